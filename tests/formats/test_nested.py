"""Documents as data sets deliver them: nested, in several columns, as ids, and in archives."""

import gzip
import io
import itertools
import json
import re
from collections import Counter

import naive
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from generated import damaged, runs_of
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import read_tokens

from sketchbound import InputError
from sketchbound.files import cuts, streams
from sketchbound.files.input_names import look_up
from sketchbound.files.inputs import Piece, Tally
from sketchbound.formats import arrow, json_values, jsonl, parquet
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

WORDS = ["red", "boat", "café", '"', "\\", "\n", "😀", "{", "]", ",", "\t"]


TEXTS = runs_of([f"{word} " for word in WORDS], st.sampled_from([3, 8, 5, 1, 0])).map(
    lambda text: text[:-1]
)


def rows_of(texts, least):
    return st.fixed_dictionaries(
        {
            "title": texts,
            "meta": st.fixed_dictionaries({"text": texts, "score": st.floats(0, 1)}),
            "turns": st.lists(st.fixed_dictionaries({"say": texts}), min_size=least, max_size=2),
            "ids": st.lists(st.integers(0, 8), min_size=least, max_size=4),
            "a.b": texts,
        }
    )


TABLES = st.builds(
    lambda first, others: [first, *others],
    rows_of(TEXTS, 1),  # which gives every column its type
    st.lists(rows_of(TEXTS | st.none(), 0), max_size=8),
)
ROWS = [
    {
        "title": text,
        "meta": {"text": text, "score": 0.25},
        "turns": [{"say": text}] * turns,
        "ids": [3, 0][:turns],
        "a.b": text,
    }
    for text, turns in ((" ".join(WORDS), 2), (None, 1), ("", 0), ("red boat", 0))
]
COLUMNS = {
    ("meta.text",): lambda row: [row["meta"]["text"]],
    ("turns[].say", "title"): lambda row: [*(turn["say"] for turn in row["turns"]), row["title"]],
    ("turns[1].say",): lambda row: [turn["say"] for turn in row["turns"][1:2]],
    ("ids",): lambda row: [" ".join(map(str, row["ids"]))],
    ("ids[]", "a.b"): lambda row: [" ".join(map(str, row["ids"])), row["a.b"]],
}


def stored(write):
    def encode(rows):
        out, table = io.BytesIO(), pa.Table.from_pylist(rows)
        write(out, table)
        return out.getvalue()

    return encode


def ipc(new):
    def write(out, table):
        with new(out, table.schema) as writer:
            writer.write_table(table, 2)

    return write


FORMS = {
    "jsonl": lambda rows: "".join(json.dumps(row) + "\n" for row in rows).encode(),
    "raw jsonl": lambda rows: "\r\n".join(json.dumps(r, ensure_ascii=False) for r in rows).encode(),
    "array": lambda rows: json.dumps(rows, ensure_ascii=False).encode(),
    "indented array": lambda rows: json.dumps(rows, indent=1).encode(),
    "indented objects": lambda rows: "\n".join(json.dumps(row, indent=1) for row in rows).encode(),
    "parquet": stored(lambda out, table: pq.write_table(table, out, 2, write_page_checksum=True)),
    "arrow file": stored(ipc(pa.ipc.new_file)),
    "arrow stream": stored(ipc(pa.ipc.new_stream)),
}


def as_wet(texts):
    def record(kind, body):
        head = f"WARC/1.0\r\nWARC-Type: {kind}\r\nContent-Length: {len(body.encode())}\r\n\r\n"
        return f"{head}{body}\r\n\r\n".encode()

    return [record("warcinfo", "software: one"), *(record("conversion", text) for text in texts)]


def bigrams(texts):
    return [gram for text in texts for gram in naive.ngrams(text or "", 2)]


@pytest.fixture(params=[5, 1 << 19], ids=["tiny chunks", "whole"])
def read(request, tmp_path, monkeypatch):
    def content(*arguments, size=None, **options):
        return streams.content(*arguments, size=request.param, **options)

    for module in (cuts, json_values):
        monkeypatch.setattr(module, "content", content)

    def read(data, **options):
        (tmp_path / "input").write_bytes(data)
        return read_tokens(tmp_path / "input", **{"ngram": 2} | options)

    return read


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=4)
@given(TABLES, st.sampled_from(range(40, 301)))
@example(ROWS, 1)
def test_any_path_at_any_shard_size(read, form, rows, shard_size):
    data = FORMS[form](rows)
    for at, (columns, texts_of) in enumerate(COLUMNS.items()):
        expected = bigrams(text for row in rows for text in texts_of(row))
        # A boundary at every byte is slow, and only lines can be cut there.
        for size in (None, shard_size if "jsonl" in form and not at else max(40, shard_size)):
            found = read(data, column=columns, shard_size=size)
            assert (found.tokens, found.tally.records) == (expected, len(rows)), (columns, size)


@st.composite
def mutated_files(draw, form):
    """One file, damaged in six ways."""
    titles = [draw(TEXTS) for _ in range(draw(st.sampled_from([3, 9, 5, 2, 1])))]
    if form == "wet":
        whole = b"".join(as_wet(titles)) + b" "
        kept, rest = whole[:40], whole[40:]
    else:
        kept, rest = b"", FORMS[form]([{"title": title} for title in titles])
    return [kept + draw(damaged(rest, b'\n"\\,]}1')) for _ in range(6)]


def naive_texts(form, data):
    if form == "wet":
        texts = []
        while data.strip():
            head, data = re.split(rb"\r?\n\r?\n", data.lstrip(), maxsplit=1)
            length = int(head.lower().rpartition(b"length:")[2].split()[0])
            texts += [naive.decode(data[:length])] * (b"conversion" in head)
            data = data[length:]
        return texts
    if form in ("parquet", "arrow stream"):
        table = (
            pq.read_table(io.BytesIO(data))
            if form == "parquet"
            else pa.ipc.open_stream(data).read_all()
        )
        return table["title"].to_pylist()
    text, rows = naive.decode(data), []
    while text := text.strip():
        row, end = json.JSONDecoder().raw_decode(text)
        rows, text = rows + (row if isinstance(row, list) else [row]), text[end:]
    return [(row["title"] or "").encode(errors="replace").decode() for row in rows]


@pytest.mark.parametrize("form", ["jsonl", "array", "parquet", "arrow stream", "wet"])
def test_mutated_files_give_the_right_tokens_or_a_clear_error(read, form):
    outcomes, column = Counter(), None if form == "wet" else "title"

    @settings(max_examples=20)
    @given(mutated_files(form))
    def check(files):
        for data, size in zip(files, itertools.cycle([None, 30])):
            try:
                found = read(data, column=column, shard_size=size)
            except InputError as error:
                assert "input" in str(error)
                assert "\n" not in str(error)
                outcomes["refused"] += 1
                continue
            outcomes["accepted"] += 1
            assert found.tokens == bigrams(naive_texts(form, data)), data

    check()
    assert min(outcomes["accepted"], outcomes["refused"]) > 5


def test_a_web_archive_with_a_gzip_member_for_each_record(read):
    texts = ["the red\r\n\r\nWARC/1.0\r\nboat", "", "café au lait"]
    found = read(b"".join(map(gzip.compress, as_wet(texts))))
    assert (found.tokens, found.tally.records) == (bigrams(texts), 3)
    with pytest.raises(InputError, match=r"type 'response'.*WET"):
        read(b"".join(as_wet(texts)).replace(b"conversion", b"response"))


def test_json_as_python_writes_it(read):
    rows = [
        {"text": "a b", "x": [float("nan"), float("-inf")], "n": 10**30},
        {"text": "c \ud83d d\udc00e"},
    ]
    for form in ("jsonl", "indented array"):
        found = read(FORMS[form](rows), column="text")
        assert found.tokens == ["a b", "c d", "d e"]
        assert "2 half character(s)" in found.tally.warnings()[0]


def test_clean_json_lines_never_reach_pythons_parser(read, monkeypatch):
    monkeypatch.setattr(jsonl, "_by_python", None)
    rows = [*ROWS, {"turns": [{}], "ids": [-1], "meta": None}]
    for form in ("jsonl", "raw jsonl"):
        assert read(FORMS[form](rows), column=("turns[].say", "ids", "meta.text")).tokens


def test_one_object_that_holds_the_documents_and_an_array_of_strings(read):
    squad = {"data": [{"paragraphs": [{"context": "a b"}, {"context": "c d"}]}]}
    assert read(json.dumps(squad).encode(), column="data[].paragraphs[].context").tokens == [
        "a b",
        "c d",
    ]
    assert read(b'["a b", "c d"]', column="[]").tokens == ["a b", "c d"]


@pytest.mark.parametrize("form", ["jsonl", "array", "parquet", "arrow file"])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (None, "--column"),
        ("meta.txet", "no column 'txet'.*did you mean 'text'"),
        ("turns.say", r"write \[\] before"),
        ("turns", r"write 'turns\[\]'"),
        ("title[]", "expects a list"),
        ("meta.score", "name one of text"),
    ],
)
def test_a_wrong_path_is_explained(read, form, column, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        read(FORMS[form](ROWS), column=column)


def test_what_is_passed_over_is_warned_of(read):
    found = read(
        b'{"m": [{"say": "a b"}, {"call": 1}], "ids": [-100, 4]}', column=("m[].say", "ids")
    )
    assert [
        "negative" in text or "have no 'm[].say'" in text for text in found.tally.warnings()
    ] == [True] * 2


@pytest.mark.parametrize("delimiter", "\t,")
def test_a_stray_quote_never_swallows_rows_in_silence(read, delimiter):
    data = 'id|text\n1|"a b\n2|c d\n3|e f"\n4|g h\n'.replace("|", delimiter).encode()
    assert "--quotes none" in read(data, column="text").tally.warnings()[0]
    assert read(data, column="text", quotes="none").tokens == ["a b", "c d", "e f", "g h"]
    assert not read(data, column="text", quotes="csv").tally.warnings()
    honest = 'id|text\n1|"a b\nand| c d"\n'.replace("|", ",").encode()
    assert not read(honest, column="text").tally.warnings()


@pytest.mark.parametrize("form", ["parquet", "arrow stream"])
@pytest.mark.parametrize("repeated", [False, True])
def test_batches_are_sized_by_bytes(tmp_path, monkeypatch, form, repeated):
    for module in (arrow, parquet):
        monkeypatch.setattr(module, "BULK", 2 * streams.CHUNK)
    table = pa.table({"text": [f"{0 if repeated else at} " * 50_000 for at in range(200)]})
    if form == "parquet":
        pq.write_table(table, tmp_path / "in")
    else:
        with pa.ipc.new_stream(tmp_path / "in", table.schema) as writer:
            writer.write_table(table)
    file, _ = sniff(look_up(str(tmp_path / "in")), TokenOptions(column="text"))
    batches = FORMATS[file.format].documents(Piece(file, 0, file.source.size), Tally(), Workspace())
    sizes = [each.texts.nbytes for each in batches]
    assert max(sizes) < 3 * streams.CHUNK < sum(sizes) / 5
    assert len(sizes) < 60
