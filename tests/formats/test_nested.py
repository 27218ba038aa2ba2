"""Documents as data sets deliver them: nested, in several columns, as ids, and in archives."""

import gzip
import io
import json
import random

import naive
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import read_tokens

from sketchbound import InputError
from sketchbound.files import cutting, streams
from sketchbound.files.finding import look_up
from sketchbound.files.inputs import Piece, Tally
from sketchbound.formats import arrow, json_values, jsonl, parquet
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

WORDS = ["red", "boat", "café", '"', "\\", "\n", "😀", "{", "]", ",", "\t"]


def random_rows(rng, nulls):
    def text():
        return (
            None
            if nulls and rng.random() < 0.2
            else " ".join(rng.choices(WORDS, k=rng.randrange(9)))
        )

    return [
        {
            "title": text(),
            "meta": {"text": text(), "score": rng.random()},
            "turns": [{"say": text()} for _ in range(rng.randrange(at == 0, 3))],
            "ids": rng.choices(range(9), k=rng.randrange(at == 0, 5)),
            "a.b": text(),
        }
        for at in range(rng.randint(1, 9))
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

    for module in (cutting, json_values):
        monkeypatch.setattr(module, "content", content)

    def read(data, **options):
        (tmp_path / "input").write_bytes(data)
        return read_tokens(tmp_path / "input", **{"ngram": 2} | options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_any_path_at_any_shard_size(read, form):
    for seed in range(10):
        rng = random.Random(seed)
        rows, columns = random_rows(rng, seed % 2), list(COLUMNS)[seed // 2]
        expected = bigrams(text for row in rows for text in COLUMNS[columns](row))
        for size in (None, 1 if "jsonl" in form and seed < 2 else rng.randint(40, 300)):
            found = read(FORMS[form](rows), column=columns, shard_size=size)
            assert (found.tokens, found.tally.records) == (expected, len(rows)), (seed, size)


def mutated(rng, data):
    at, byte = rng.randrange(len(data)), rng.choice([rng.randrange(256), *b'\n"\\,]}1'])
    return data[:at] + bytes([byte]) * rng.choice([0, 1, 1]) + data[at + rng.choice([0, 1, 1, 9]) :]


def naive_texts(form, data):
    if form == "wet":
        texts = []
        while data.strip():
            head, _, data = data.lstrip().partition(b"\r\n\r\n")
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
    accepted = refused = 0
    for seed in range(120):
        rng = random.Random(seed)
        rows = [{"title": row["title"]} for row in random_rows(rng, False)]
        whole = (
            b"".join(as_wet(row["title"] for row in rows)) if form == "wet" else FORMS[form](rows)
        )
        data = (
            whole[:40] + mutated(rng, whole[40:] + b" ") if form == "wet" else mutated(rng, whole)
        )
        try:
            found = read(
                data, column=None if form == "wet" else "title", shard_size=rng.choice([None, 30])
            )
        except InputError as error:
            assert "input" in str(error)
            assert "\n" not in str(error)
            refused += 1
            continue
        accepted += 1
        assert found.tokens == bigrams(naive_texts(form, data)), seed
    assert min(accepted, refused) > 5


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
    rows = [*random_rows(random.Random(3), True), {"turns": [{}], "ids": [-1], "meta": None}]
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
        read(FORMS[form](random_rows(random.Random(0), False)), column=column)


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
