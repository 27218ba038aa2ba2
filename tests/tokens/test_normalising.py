"""Normalising cluster by cluster, against Python's functions on the whole text."""

import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchbound.kernels.strings import as_bytes
from sketchbound.tokens import normal_forms
from sketchbound.tokens.characters import WordRules, characters

DOUBTFUL = [
    character
    for character in map(chr, [*range(0xD800), *range(0xF900, 0x1F000), 0x2F800, 0xE0100])
    if unicodedata.combining(character)
    or unicodedata.normalize("NFD", character) != character[: 1 + (character < "가")]
    or unicodedata.category(character) in ("Cf", "Mc")
    or len(character.casefold()) > 1
    if not "각" < character <= "힣"
]
COMMON = "aiIİıe \r\n<=ßǰΐᾳ\u0301\u0307\u0323\u0338\u0345\u200d\u1100\u1161\u11a8가か\u3099"


def mixed(picks):
    """Three bytes choose a character, and whether it is composed."""
    for high, low, how in zip(picks[::3], picks[1::3], picks[2::3], strict=False):
        among = COMMON if how & 1 else DOUBTFUL
        character = among[(high << 8 | low) % len(among)]
        yield unicodedata.normalize("NFC" if how & 2 else "NFD", character)


TEXTS = st.builds(
    lambda start, picks: "".join([*start, *mixed(picks)]),
    st.lists(st.sampled_from(DOUBTFUL), min_size=2, max_size=2),
    st.binary(max_size=30) | st.binary(min_size=1500, max_size=1500),
)


def by_clusters(text, rules):
    known = characters(rules)
    data, strays = normal_forms.as_utf8(as_bytes(text.encode()), known)
    assert not strays
    return normal_forms.normalised(data, known).tobytes().decode()


@pytest.mark.parametrize(
    "rules", [WordRules(True, "words", 1), WordRules(False, "words", 2)], ids=["NFC", "folded"]
)
@settings(max_examples=180)
@given(TEXTS)
def test_any_text_comes_out_as_if_it_were_normalised_whole(rules, text):
    found, expected = by_clusters(text, rules), rules.normalise(text)
    if not rules.keep_case:  # the word kernel folds the rest, a character at a time
        found, expected = ("".join(map(rules.normalise, each)) for each in (found, expected))
    assert found == expected, ascii(text)


def test_python_sees_each_distinct_cluster_once(monkeypatch):
    rules, seen = WordRules(True, "words", 1), []
    monkeypatch.setattr(normal_forms, "_remembered", lambda _, one: seen.append(one) or "?")
    found = by_clusters("cafe\u0301 ne\u0301e n\u0303 " * 999, rules)
    assert (found, seen) == ("caf? n?e ? " * 999, ["e\u0301", "n\u0303"])
