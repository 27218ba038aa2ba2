"""Corpora in a column: one document a row."""

import csv
import gzip
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import read_tokens

from sketchbound import InputError
from sketchbound.files import as_text
from sketchbound.formats import documents, jsonl

DOCUMENTS = ['One, "two"\nthree', None, "", "Café; four", "five"] * 20
EXPECTED = ["one two", "two three", "café four"] * 20
ROWS = [{"id": number, "text": text} for number, text in enumerate(DOCUMENTS)]


def as_csv(delimiter=",", encoding="utf-8", title=""):
    out = io.StringIO(title, newline="")
    out.seek(len(title))
    writer = csv.DictWriter(out, ["id", "text"], delimiter=delimiter)
    writer.writeheader()
    writer.writerows(ROWS)
    return out.getvalue().encode(encoding)


def as_parquet(table):
    out = io.BytesIO()
    pq.write_table(table, out, row_group_size=7)
    return out.getvalue()


JSONL = "".join(json.dumps(row) + "\n" for row in ROWS).encode()
FILES = {
    "jsonl": JSONL,
    "jsonl with a mark, CRLF and blank lines": b"\xef\xbb\xbf" + JSONL.replace(b"\n", b"\r\n\r\n"),
    "jsonl in gzip": gzip.compress(JSONL),
    "jsonl in Windows-1252": JSONL.replace(b"\\u00e9", b"\xe9"),
    "csv": as_csv(),
    "csv with semicolons and a title": as_csv(";", "cp1252", "Export of today\r\n\r\n"),
    "tsv in UTF-16": as_csv("\t", "utf-16"),
    "parquet": as_parquet(pa.Table.from_pylist(ROWS)),
    "parquet of a dictionary": as_parquet(
        pa.table({"text": pa.array(DOCUMENTS).dictionary_encode()})
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "input").write_bytes(data)
        return read_tokens(tmp_path / "input", **{"ngram": 2, "column": "text"} | options)

    return read


@pytest.mark.parametrize("name", FILES)
def test_no_ngram_crosses_a_row(read, name):
    for shard_size in (None, 101):
        found = read(FILES[name], shard_size=shard_size, boundary="file")
        assert (found.tokens, found.tally.records) == (EXPECTED, len(ROWS))


def test_lines_of_a_column(read):
    assert read(JSONL, ngram=None, lines=True).tokens[:4] == [
        'One, "two"',
        "three",
        "Café; four",
        "five",
    ]


@pytest.mark.parametrize("name", ["jsonl", "parquet"])
def test_a_table_needs_its_column_named(read, name):
    with pytest.raises(InputError, match="--column"):
        read(FILES[name], column=None)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FILES["csv"].replace(b"text", b"texts"), "no column 'text'; did you mean 'texts'"),
        (as_parquet(pa.table({"Text": ["a"]})), "no column 'text'; did you mean 'Text'"),
        (as_parquet(pa.table({"text": [1.5]})), "holds double"),
        (FILES["parquet"][:-20], "damaged Parquet"),
        (b'{"text": "a"}\n{"body": "b"}\n', "line 2: has no column 'text'"),
        (b'{"text": "a"}\n{"text": 7}\n', "line 2: column 'text' holds a number"),
        (b'{"text": "a"}\n{"text": "b', "line 2: .*truncated"),
        (b'[\n {"text": "a"}\n {"text": "b"}]', "line 3: .*lacks a comma"),
        (b"id,text\n1,a\n2,b, unquoted\n", "line 3: 3 cell"),
        (b'id,text\n1,"never closed\n2,b\n', "line 3: unexpected end"),
    ],
)
def test_faults_are_named(read, data, message):
    with pytest.raises(InputError, match="input.*" + message):
        read(data)


@pytest.mark.parametrize("name", ["jsonl", "csv", "parquet"])
def test_a_document_over_the_limit_is_refused(read, name, monkeypatch):
    for module in (documents, jsonl, as_text):
        monkeypatch.setattr(module, "MAX_DOCUMENT", 1000)
    text = "word " * 1000
    files = {"jsonl": json.dumps({"text": text}).encode(), "csv": f"text\n{text}".encode()}
    with pytest.raises(InputError, match="a row is longer than the limit"):
        read(files.get(name) or as_parquet(pa.table({"text": [text]})))
