"""Words, n-grams and lines, in any script and encoding."""

import json
import sys
import unicodedata

import naive
import pytest
from support import read_tokens

from sketchbound import InputError
from sketchbound.files import inputs as model
from sketchbound.tokens import ngrams

TEXT = "Où est l’été?\nIci, Straße\n\nfin du 2e"
BIGRAMS = ["où est", "est l'été", "l'été ici", "ici strasse", "fin du", "du 2e"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_tokens(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n\n", "\n \t\n"),
        unicodedata.normalize("NFD", TEXT),
        *(
            ("\ufeff" + TEXT).encode(f"utf-{form}")
            for form in ("8", "16-le", "16-be", "32-le", "32-be")
        ),
        TEXT.encode("cp1252"),
    ],
)
def test_twins_at_every_shard_size(read, content):
    for shard_size in (None, *range(1, 12)):
        assert read(content, ngram=2, shard_size=shard_size).tokens == BIGRAMS


@pytest.mark.parametrize(
    "options",
    [
        {"ngram": 1},
        {"ngram": 3},
        {"ngram": 2, "boundary": "line"},
        {"ngram": 2, "boundary": "file"},
        {"ngram": 2, "split": "whitespace"},
        {"ngram": 3, "split": "characters"},
        {"ngram": 2, "words": ("est", "ici", "du", "楼")},
    ],
)
def test_documents_split_in_steps_of_any_size_equal_their_text_files(read, monkeypatch, options):
    texts = [
        TEXT,
        "",
        TEXT.replace("\n", "\r\n"),
        "x",
        unicodedata.normalize("NFD", TEXT) + "红楼梦",
    ]
    expected = [token for text in texts if text for token in read(text, **options).tokens]
    rows = "".join(json.dumps({"text": text}) + "\n" for text in texts)
    for step in range(1, 12):
        monkeypatch.setattr(ngrams, "_STEP", step)
        assert read(rows, column="text", **options).tokens == expected != []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("'tis rock'n'roll, dogs' it''s", ["tis", "rock'n'roll", "dogs", "it", "s"]),
        ("a_b c-d 3.14", ["a", "b", "c", "d", "3", "14"]),
        ("红楼梦abcひらカナ", ["红", "楼", "梦", "abc", "ひ", "ら", "カ", "ナ"]),
        ("ΟΔΟΣ οδος Привет", ["οδοσ", "οδοσ", "привет"]),
        ("हिन्दी 한국어", ["हिन्दी", "한국어"]),
        ("a😀b", ["a", "b"]),
    ],
)
def test_what_a_word_is(read, text, words):
    assert read(text, ngram=1).tokens == words


@pytest.mark.parametrize("keep_case", [False, True])
def test_every_cased_or_composable_character_matches_pythons_own_rules(read, keep_case):
    characters = [
        c
        for c in map(chr, range(128, sys.maxunicode + 1))
        if c.casefold() != c or unicodedata.combining(c) or unicodedata.normalize("NFD", c) != c
    ]
    # Characters that are in NFC take the kernel's own path; the others take Python's.
    plain = [c for c in characters if unicodedata.is_normalized("NFC", c) and c.isalpha()]
    for chosen in ([c for c in plain if ord(c) < 0x3000 or ord(c) > 0xFF00], characters):
        text = " ".join(f"x{c}" for c in chosen)
        assert read(text, ngram=1, keep_case=keep_case).tokens == naive.words(text, keep_case)


@pytest.mark.parametrize(
    ("boundary", "expected"),
    [("line", ["a b"]), ("paragraph", ["a b", "b c"]), ("file", ["a b", "b c", "c d"])],
)
def test_boundary(read, boundary, expected):
    assert read("a b\nc\n\nd", ngram=2, boundary=boundary).tokens == expected


def test_ngrams_never_cross_files(tmp_path):
    (tmp_path / "1").write_text("a b")
    (tmp_path / "2").write_text("c d")
    assert read_tokens(tmp_path, ngram=2, boundary="file").tokens == ["a b", "c d"]


def test_keep_case(read):
    assert read("The THE Éa", ngram=1, keep_case=True).tokens == ["The", "THE", "Éa"]


def test_a_dictionary_closes_up_the_words_it_lacks(read):
    for shard_size in (None, 1, 4):
        found = read(
            "very uncommon for odd\n\nus",
            ngram=2,
            words=("Very", "for", "us"),
            shard_size=shard_size,
        )
        assert found.tokens == ["very for"]


def test_lines_are_trimmed_and_keep_their_case(read):
    text = " Id 7\t\r\n\r\n\u00a0e\u0301\u3000\nhttp://x/?A=1"
    assert read(text, lines=True, shard_size=2).tokens == ["Id 7", "é", "http://x/?A=1"]


def test_stray_bytes_are_counted_for_the_warning(read):
    found = read("naïve ".encode() + b"caf\xe9 \x93quoted\x94", ngram=1)
    assert found.tokens == ["naïve", "café", "quoted"]
    assert list(found.tally.oddities.values()) == [3]


def test_a_byte_that_windows_1252_lacks_parts_words_like_any_symbol(read):
    found = read(b"one\x81two \x80\x9d three", ngram=1)
    assert (found.tokens, sum(found.tally.oddities.values())) == (["one", "two", "three"], 3)


def test_windows_1252_that_is_utf8_by_accident(read):
    text = "schön grün Müller „Fuß“ B\u00a0Ü\u00a0C, été\u00a0» fin"
    assert read(text.encode("cp1252"), ngram=1).tokens == naive.words(text)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Капитанская дочка, повесть", "cp1251"),
        ("Капитанская дочка, повесть", "koi8-r"),
        ("此开卷第一回也作者自云因曾历过一番梦幻之后", "gbk"),
        ("吾輩は猫である。名前はまだ無い。", "shift_jis"),
        ("some plain words and 啊阿埃挨 here", "gbk"),
        ("plain words", "utf-16-le"),
    ],
)
def test_another_code_page_is_refused_until_named(read, text, encoding):
    with pytest.raises(InputError, match=r"input, line 1: .*--encoding"):
        read(text.encode(encoding), ngram=1)
    assert read(text.encode(encoding), ngram=1, encoding=encoding).tokens == naive.words(text)


@pytest.mark.parametrize("kind", [{"ngram": 1}, {"lines": True}])
@pytest.mark.parametrize("late", [b"\0", "Капитанская".encode("cp1251")])
def test_binary_or_another_code_page_late_in_a_file(read, kind, late):
    with pytest.raises(InputError, match=r"line 5001: .*--encoding"):
        read(b"some words\n" * 5000 + late, shard_size=20_000, **kind)


def test_a_wrong_or_unknown_encoding(read):
    with pytest.raises(InputError, match="not valid utf-8 near byte 3"):
        read(b"caf\xe9 au lait", ngram=1, encoding="utf8")
    with pytest.raises(InputError, match="'klingon' is not a known"):
        read("words", ngram=1, encoding="klingon")


@pytest.mark.parametrize("kind", [{"ngram": 1}, {"lines": True}])
@pytest.mark.parametrize("megabytes", [1, 9])
def test_a_token_over_the_limit_is_refused(read, kind, megabytes):
    with pytest.raises(InputError, match=r"line 2: .* longer than the limit"):
        read("ok\n" + "x" * (megabytes * model.MAX_LINE + 1), shard_size=1 << 30, **kind)


def test_one_huge_line_without_spaces_splits_between_shards(read):
    text = "此开卷第一回也" * 30_000
    found = read(text, ngram=2, shard_size=100_000)
    assert found.tokens == [f"{text[i]} {text[i + 1]}" for i in range(len(text) - 1)]


@pytest.mark.parametrize("book", ["kafka-verwandlung", "flaubert-madame-bovary"])
def test_latin1_and_utf8_twins(shared, book):
    twins = [shared / "data" / "languages" / f"{book}.{form}.txt" for form in ("latin1", "utf8")]
    expected = list(naive.ngrams(twins[1].read_text("utf-8-sig"), 2))
    assert [read_tokens(path, ngram=2).tokens for path in twins] == [expected, expected]
