"""Files in a less usual form: each is read rightly, or refused with the way to read it."""

import gzip
import io
import json

import pyarrow as pa
import pyarrow.feather as feather
import pyarrow.parquet as pq
import pysam
import pytest
from support import read_tokens

from sketchbound import InputError


@pytest.fixture
def read(tmp_path):
    def read(data, name="input", **options):
        (tmp_path / name).write_bytes(data)
        return read_tokens(tmp_path / name, **options)

    return read


def lines(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def stored(columns, write=pq.write_table):
    write(pa.table(columns), out := io.BytesIO())
    return out.getvalue()


PARTS = [{"type": "text", "text": "c d"}, {"type": "image"}, {"type": "text", "text": "e f"}]


@pytest.mark.parametrize("column", ["turns[].content", "turns[].content[].text"])
def test_a_message_is_a_string_or_a_list_of_parts(read, column):
    rows = [{"turns": [{"content": "a b"}, {"content": PARTS}]}, {"turns": [{"content": "g h"}]}]
    for data in (lines(*rows), json.dumps(rows, indent=1).encode()):
        found = read(data, column=column, ngram=2)
        assert (found.tokens, found.tally.records) == (["a b", "c d", "e f", "g h"], 2)
        assert "1 item(s) have no 'turns[].content[].text'" in found.tally.warnings()[0]
    table = stored({"turns": [[{"content": PARTS}]]})
    assert read(table, column=column, ngram=2).tokens == ["c d", "e f"]


def test_the_path_that_a_refusal_advises_can_be_read(read):
    data = lines({"turns": [{"content": "a"}, {"content": ["b", "c"]}]})
    with pytest.raises(InputError, match=r"write 'turns\[\].content\[\]'"):
        read(data, column="turns[].content")
    assert read(data, column="turns[].content[]").tokens == ["a", "b", "c"]
    with pytest.raises(InputError, match=r"such as 'turns\[\].content\[\].text'"):
        read(lines({"turns": [{"content": "a"}, {"content": PARTS}]}), column="turns[].content[]")


@pytest.mark.parametrize("write", [pq.write_table, feather.write_feather])
@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary(), pa.binary(5)], ids=str)
def test_a_column_of_bytes_is_text_if_it_is_utf8(read, write, kind):
    texts = pa.array(["café".encode(), None, b"a cup"], kind)
    for column in (texts, texts.dictionary_encode()):
        assert read(stored({"t": column}, write), column="t").tokens == ["café", "a", "cup"]
    with pytest.raises(InputError, match="input: column 't' holds bytes that are not UTF-8"):
        read(stored({"t": pa.array([b"\x89PNG."], kind)}, write), column="t")


@pytest.mark.parametrize(
    ("name", "rows", "tokens"),
    [
        ("input", ["a\nb", "c é"], ["a b", "c é"]),
        ("plain.jsonl", ["a b", "c d"], ["a b", "c d"]),
        ("long.jsonl", ["a" + " " * 200_000 + "b"], ["a b"]),
        ("ids.ndjson", [[1, 2], [], [3, 4]], ["1 2", "3 4"]),
    ],
)
def test_bare_values_are_not_taken_for_prose(read, name, rows, tokens):
    for column in (None, "text")[: 1 + ("." in name)]:
        with pytest.raises(InputError, match=r"--column '\[\]'"):
            read(lines(*rows), name, column=column)
    for size in (None, 5 if len(rows) > 1 else 50_000):
        found = read(lines(*rows), name, column="[]", ngram=2, shard_size=size)
        assert (found.tokens, found.tally.records) == (tokens, len(rows))
    assert read(lines(*rows), name, as_text=True).corpus.files[0].format == "text"


def test_quoted_prose_and_quoted_cells_are_not_taken_for_json(read):
    assert read(b'"Go."\n"No."\n').tokens == ["go", "no"]
    assert read(b'"a\\nb" he typed\n').tokens == ["a", "nb", "he", "typed"]
    assert read(b'"text"\n"a\\nb"\n', column="text").tokens == ["a", "nb"]
    assert read(b'text\n{"a": 1}\n', column="text").tokens == ["a", "1"]
    assert read(b'# Use\n{"a": 1}\nthus\n').tokens == ["use", "a", "1", "thus"]


@pytest.mark.parametrize("column", [None, "text"])
@pytest.mark.parametrize(("above", "line"), [("# text\n", 1), ("\r\n// a\r\n", 2), ("A\nB\n", 1)])
def test_what_stands_above_json_lines_is_named(read, column, above, line):
    data = above.encode() + lines({"tags": ["a", "text", "b"], "text": "c"}, {"text": "d"})
    with pytest.raises(InputError, match=f"input, line {line}: is no JSON object"):
        read(data, column=column)
    assert "tags" in read(data, as_text=True).tokens


@pytest.mark.parametrize("column", [None, "text"])
@pytest.mark.parametrize("text", ['// rows\n[\n {"text": "a"}\n]', '```json\n{"text": "a"}\n```'])
def test_what_stands_above_any_json_is_named(read, column, text):
    with pytest.raises(InputError, match=r"rows\.json, line 1: .*JSON starts at line 2"):
        read(text.encode(), "rows.json", column=column)


@pytest.mark.parametrize("name", ["1.txt.gz", "1.zst", "1.bam", "1.parquet"])
@pytest.mark.parametrize("content", [b"", b"\x1f"])
def test_a_file_too_short_for_its_ending_is_named(tmp_path, name, content):
    (tmp_path / "0.txt.gz").write_bytes(gzip.compress(b"a"))
    (tmp_path / "2.txt.gz").write_bytes(gzip.compress(b""))
    (tmp_path / "3.txt").write_bytes(b"")
    (tmp_path / name).write_bytes(content)
    [note] = read_tokens(tmp_path).corpus.notes
    assert f"{name} has {len(content)} byte" in note


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_reads_without_names_are_each_counted(tmp_path, mode):
    reads = [
        ("*", 4, "AAA"),
        ("*", 4, "CCC"),
        ("*", 260, "GGG"),
        ("*1", 4, "TTT"),
        ("*1", 4, "GGG"),
    ]
    with pysam.AlignmentFile(tmp_path / "in", mode, header={"HD": {"VN": "1.6"}}) as out:
        for fields in reads:
            read = pysam.AlignedSegment(out.header)
            read.query_name, read.flag, read.query_sequence = fields
            out.write(read)
    assert read_tokens(tmp_path / "in", k=3).tokens == ["AAA", "CCC", "TTT"]


@pytest.mark.parametrize(
    "write",
    [
        lambda rows: lines(*({"t": row} for row in rows)),
        lambda rows: json.dumps([{"t": row} for row in rows]).encode(),
        lambda rows: stored({"t": rows}),
        lambda rows: stored({"t": rows}, feather.write_feather),
    ],
    ids=["jsonl", "json", "parquet", "arrow"],
)
def test_token_ids_are_told_from_text_by_their_type(read, write):
    assert read(write([None, [], [7, 8]]), column="t").corpus.tokens.ids
    assert not read(write([None, "7 8", "a"]), column="t").corpus.tokens.ids


def test_words_among_token_ids_are_refused(read):
    with pytest.raises(InputError, match=r"input, row 2: .*the corpus holds token ids"):
        read(lines({"t": [7, 8]}, {"t": "red boat"}), column="t")
