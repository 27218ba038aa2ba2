"""What a word is, in each version of the rules and each way of splitting."""

import json
import shutil
import sys
import unicodedata
from pathlib import Path

import naive
import pytest
from generated import BOUNDARIES, runs_of
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, read_tokens

import sketchbound
from sketchbound.pipelines import build, evaluate
from sketchbound.tokens.characters import WordRules

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
TEXT = "co\u00adop\u2060er\u200bate \u2764\ufe0fit \u200fdon\u200d'\u00adt \u0130zmir I\u0307zmir"
PIECES = [
    *"aZ9+'’  \n\n\t\r\x01", "é", "e\u0301", "ß", "İ", "红", "ก", "กิ", "\u00a0", "\u00ad", "😀",
    "word " * 8,
]  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "input").write_text(text, newline="")
        return read_tokens(tmp_path / "input", **options).tokens

    return read


def test_invisible_characters_neither_split_nor_change_a_word(read):
    assert read(TEXT, ngram=1) == ["cooperate", "it", "don't", "izmir", "izmir"]
    assert read(TEXT, ngram=1, token_rules=1)[:5] == ["co", "op", "er", "ate", "\ufe0fit"]


def test_the_list_of_invisible_characters_is_unicodes():
    rules = WordRules(True, "words", 2)
    assigned = filter(
        lambda c: unicodedata.category(c) not in ("Cn", "Cs", "Co"), map(chr, range(sys.maxunicode))
    )
    assert [c for c in assigned if bool(rules.normalise(c)) != bool(naive.visible(c))] == []


@pytest.mark.parametrize("split", ["whitespace", "characters"])
@settings(max_examples=30)
@given(
    runs_of(PIECES, st.just(60)).map("x".__add__),
    st.integers(1, 3),
    BOUNDARIES,
    st.sampled_from([1] * 12 + [*range(2, 41)]),
)
def test_any_shard_size_gives_the_naive_tokens(read, split, text, n, boundary, shard_size):
    for size in (None, shard_size):
        found = read(text, ngram=n, split=split, boundary=boundary, shard_size=size)
        assert found == list(naive.ngrams(text, n, boundary, split=split)), size


@pytest.mark.parametrize("text", ["ພາສາລາວເປັນພາສາທາງການ", "ខ្ញុំស្រលាញ់ភាសាខ្មែរ"])
def test_a_script_without_spaces_is_warned_of(cli, text):
    Path("in.jsonl").write_text(json.dumps({"text": f"{text} and more"}))
    flags = ("in.jsonl", "--column", "text", "--overwrite", "-o", "out")
    assert "--split characters" in cli("build", *flags).ok().err
    assert "warning" not in cli("build", *flags, "--split", "characters", "--ngram", 3).ok().err
    assert cli("query", "out", text[6:9]).rows()[0]["lower"] == str(text.count(text[6:9]))


def test_a_result_of_format_1_keeps_its_rules(tmp_path):
    old = ROOT / "tests" / "released" / "format-1" / "words"
    result = sketchbound.open(old)
    assert result.info()["token_rules_version"] == 1
    corpus = old.with_suffix(".txt")
    copy = sketchbound.open(shutil.copytree(old, tmp_path / "old"))
    assert "holds" in evaluate(tmp_path / "old", inputs=corpus).schema.metadata[b"verdict"].decode()
    new = build(corpus, tmp_path / "new", ngram=2)
    asked = ["inter\u00adnational", "the international"]
    assert [[bool(n) for n in one.query(asked)["lower"].to_pylist()] for one in (copy, new)] == [
        [True, False],
        [False, True],
    ]
    with pytest.raises(sketchbound.InputError, match="--token-rules is 1"):
        sketchbound.pipelines.merge([old, tmp_path / "new"], tmp_path / "sum")
