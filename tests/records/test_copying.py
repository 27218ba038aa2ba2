"""Copying chosen records, without Beam: each output is what a filter by hand would give."""

import gzip
import io
import json
import random
import zlib
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pysam
import pytest
from record_files import COMPRESSIONS, compressed, decompressed, samples

from sketchbound.errors import InputError, SketchboundError
from sketchbound.files.compressing import compressing
from sketchbound.files.compression import recognise
from sketchbound.files.finding import SourceFinder
from sketchbound.files.inputs import Tally
from sketchbound.files.scratch import Scratch
from sketchbound.formats.corpus import plan_corpus
from sketchbound.formats.fasta import whole_records
from sketchbound.formats.plain_text import passages
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.formats.sequences import named
from sketchbound.kernels.arrays import Workspace
from sketchbound.records.copying import Copier, deal_portions
from sketchbound.records.ledger import Judged, Ledger, needs_names
from sketchbound.records.mates import Pairing
from sketchbound.records.routing import MATCHING, OTHERS
from sketchbound.settings.options import TokenOptions

SAMPLES = samples()
TEXT = {"ngram": 2, "column": "text"}


def judged_names(piece, options, per):
    """One for each record of the piece, as the readers that judge it find them."""
    form, tally, space = FORMATS[piece.file.format], Tally(), Workspace()
    if form.letters:
        parts = form.letters(piece, options, tally, space)
        parts = whole_records(piece, tally, space) if form.name == "fasta" else parts
        return [name for _, names in named(parts) for name in names.to_pylist()]
    if not form.documents and per == "file":
        return [""]
    read = form.documents(piece, tally, space) if form.documents else passages(piece, tally, per)
    return [""] * sum(map(len, read))


def split(folder, data, chosen, options, per="file", shard_size=None, tasks=3, surplus=0):
    """The bytes of the two outputs."""
    (path := folder / "input").write_bytes(data)

    def recognise(source, options):
        file, notes = sniff(source, options)
        return replace(file, splittable=False) if (file.format, per) == (
            "text",
            "file",
        ) else file, notes

    corpus = plan_corpus(
        [str(path)], TokenOptions(**options), SourceFinder(None), shard_size, recognise
    )
    [file], judged, left = corpus.files, [], list(chosen)
    for piece in (piece for shard in corpus.shards for piece in shard.pieces):
        names = judged_names(piece, corpus.tokens, per)
        count = len(names) + surplus
        matches, left = np.array(left[:count], bool), left[count:]
        names = pa.array(names, pa.large_string()) if needs_names(file, Pairing.SINGLE) else None
        judged.append(Judged.of(piece, matches, names, 0, Scratch(str(folder / "scratch"))))
    ledger = Ledger([file.source.name], judged, Pairing.SINGLE)
    assert ledger.files[0].records == len(chosen)
    streams = {MATCHING: io.BytesIO(), OTHERS: io.BytesIO()}
    for [portion] in deal_portions(corpus.files, corpus.shards, tasks):
        copier, kinds = Copier(ledger.router_for, per, 2), dict.fromkeys(streams, file.compression)
        copier.copy(portion, streams, kinds, lambda _: None)
    return streams[MATCHING].getvalue(), streams[OTHERS].getvalue()


def coins(count, seed=0):
    return np.random.default_rng(seed).random(count) < 0.5


@pytest.mark.parametrize("name", SAMPLES)
def test_records_come_out_as_they_went_in_however_the_file_is_cut(name, tmp_path):
    sample = SAMPLES[name]
    cuts = [(None, None), (None, 37), (None, 500), ("bgzip", 400)]
    for seed, (kind, shard_size) in enumerate(cuts):
        chosen, data = coins(len(sample.records), seed), compressed(sample.whole, kind)
        outputs = split(tmp_path, data, chosen, sample.options, sample.per, shard_size)
        found = [decompressed(output, kind) for output in outputs]
        assert found == [sample.of(chosen), sample.of(~chosen)]


@pytest.mark.parametrize("name", SAMPLES)
def test_records_may_lie_across_the_chunks_that_are_read(name, tmp_path, monkeypatch):
    from sketchbound.files import streams

    whole = streams.stored_bytes

    def crumbs(source, start, end, size, tally):
        return whole(source, start, end, min(size, 13), tally)

    sample = SAMPLES[name]
    monkeypatch.setattr(streams, "stored_bytes", crumbs)
    chosen = coins(len(sample.records))
    found = split(tmp_path, sample.whole, chosen, sample.options, sample.per)
    assert found == (sample.of(chosen), sample.of(~chosen))


@pytest.mark.parametrize("kind", COMPRESSIONS[1:])
def test_an_output_has_its_inputs_compression_even_when_empty(kind, tmp_path):
    sample = SAMPLES["fastq"]
    chosen = np.ones(len(sample.records), bool)
    outputs = split(tmp_path, compressed(sample.whole, kind), chosen, sample.options)
    assert [recognise(output) for output in outputs] == [kind, kind]
    assert [decompressed(output, kind) for output in outputs] == [sample.whole, b""]


@pytest.mark.parametrize("kind", ["gzip", "bgzip", "zstd"])
def test_threads_compress_in_order_what_cannot_be_compressed(kind):
    data, stream = random.Random(0).randbytes(9 << 20), io.BytesIO()
    with compressing(stream, kind, threads=3) as compressor:
        for at in range(0, len(data), 700_000):
            compressor.write(data[at : at + 700_000])
    assert decompressed(stream.getvalue(), kind) == data


def test_a_title_is_not_left_without_records(tmp_path):
    sample = SAMPLES["fasta with a title"]
    chosen = np.ones(len(sample.records), bool)
    assert split(tmp_path, sample.whole, chosen, sample.options) == (sample.whole, b"")


def test_each_page_of_an_archive_is_a_gzip_member(tmp_path):
    sample = SAMPLES["wet"]
    chosen, members = coins(len(sample.records)), []
    data = split(tmp_path, gzip.compress(sample.whole), chosen, sample.options)[0]
    while data:
        members.append((decoder := zlib.decompressobj(31)).decompress(data))
        data = decoder.unused_data
    assert members == [sample.head, *np.array(sample.records, object)[chosen]]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("chosen", ["0000", "1000", "0110", "0101"])
def test_a_json_array_stays_one(chosen, indent, tmp_path):
    rows = [{"text": 'a ] "b'}, None, {"text": "c \\", "n": [[1], {"x": "}"}]}, {"text": "d"}]
    chosen = np.array([digit == "1" for digit in chosen])
    outputs = split(tmp_path, json.dumps(rows, indent=indent).encode(), chosen, TEXT)
    for output, own in zip(outputs, (chosen, ~chosen), strict=True):
        wanted = [row for row, is_own in zip(rows, own, strict=True) if is_own]
        assert json.loads(output) == wanted
        assert not wanted or output == json.dumps(wanted, indent=indent).encode()


def test_rows_that_share_a_line_each_keep_its_end(tmp_path):
    a, b, c, d = (b'{"text":"%c"}' % letter for letter in b"abcd")
    data = a + b"\n" + b + b" " + c + b"\r\n" + d + b"\n"
    found = split(tmp_path, data, [False, True, False, True], TEXT)
    assert found == (b + b" \r\n" + d + b"\n", a + b"\n" + c + b"\r\n")


@pytest.mark.parametrize("surplus", [-1, 1])
def test_another_number_of_records_is_an_error(surplus, tmp_path):
    sample = SAMPLES["fastq"]
    chosen = coins(len(sample.records) + surplus)
    with pytest.raises(SketchboundError, match=f"{chosen.size} records were judged"):
        split(tmp_path, sample.whole, chosen, sample.options, surplus=surplus)


def alignment(name, flag):
    return f"{name}\t{flag}\tchr\t1\t9\t8M\t*\t0\t0\tACGTACGT\tIIIIIIII\tXA:Z:{name}{flag}\n"


@pytest.mark.parametrize("form", ["sam", "bam"])
def test_all_alignments_of_a_name_go_together(form, tmp_path):
    header = "@HD\tVN:1.6\n@SQ\tSN:chr\tLN:99\n@CO\ta remark\n"
    rows = [("a", 256), ("b", 65), ("a", 65), ("*", 0), ("*", 0), ("*", 256), ("b", 129)]
    rows += [("c", 0), ("c", 0), ("a", 129), ("b", 2113), ("lone", 256)]
    reads = [False, False, True, False, False, True, True]  # b, a, *, *, b, c, a
    (path := tmp_path / "in.sam").write_text(header + "".join(alignment(*row) for row in rows))
    if form == "bam":
        pysam.view("-b", "--no-PG", "-o", f"{path}.bam", str(path), catch_stdout=False)
        path = tmp_path / "in.sam.bam"
    kept = {0, 2, 3, 7, 8, 9}
    for output, is_kept in zip(
        split(tmp_path, path.read_bytes(), reads, {"k": 5}), (1, 0), strict=True
    ):
        wanted = [alignment(*row) for at, row in enumerate(rows) if (at in kept) == is_kept]
        (tmp_path / "out").write_bytes(output)
        with pysam.AlignmentFile(tmp_path / "out") as found:
            assert (found.is_bam, str(found.header)) == (form == "bam", header)
            assert [record.to_string() + "\n" for record in found] == wanted


def test_read_names_that_cannot_be_told_apart_are_refused(tmp_path):
    data = "@HD\tVN:1.6\n" + alignment("read 1", 0) + alignment("read 2", 0)
    with pytest.raises(InputError, match="name holds a space"):
        split(tmp_path, data.encode(), [True, False], {"k": 5})


def table_of_many_types(rows=60):
    columns = {
        "text": [f"row {n}" for n in range(rows)],
        "view": pa.array([f"a text that is not short {n}" for n in range(rows)], pa.string_view()),
        "kind": pa.array(["x", "y", None] * (rows // 3)).dictionary_encode(),
        "nested": [{"ids": [n, None]} for n in range(rows)],
        "when": pa.array(range(rows), pa.timestamp("ns", "UTC")),
    }
    return pa.table(columns, metadata={"origin": "a test"})


def assert_rows(found, table, chosen):
    assert found.schema.equals(table.schema, check_metadata=True)
    rows = table.drop_columns("when").to_pylist()
    assert found.drop_columns("when").to_pylist() == [rows[at] for at in np.flatnonzero(chosen)]
    assert found["when"].cast(pa.int64()).to_pylist() == np.flatnonzero(chosen).tolist()


@pytest.mark.parametrize("codec", ["none", "zstd", "lz4", {"text": "gzip", "kind": "brotli"}])
def test_parquet_keeps_its_schema_and_compression(codec, tmp_path):
    def codecs(data):
        group = pq.read_metadata(io.BytesIO(data)).row_group(0)
        return [(c.path_in_schema, c.compression) for c in map(group.column, range(5))]

    pq.write_table(table_of_many_types(), sink := io.BytesIO(), row_group_size=7, compression=codec)
    data = sink.getvalue()
    for chosen in (coins(60), np.ones(60, bool)):
        outputs = split(tmp_path, data, chosen, TEXT, shard_size=900)
        for output, own in zip(outputs, (chosen, ~chosen), strict=True):
            assert_rows(pq.read_table(io.BytesIO(output)), pq.read_table(io.BytesIO(data)), own)
        assert codecs(outputs[0]) == codecs(data)


@pytest.mark.parametrize(
    "codec, magic", [(None, b""), ("lz4", b'\4"M\x18'), ("zstd", b"(\xb5/\xfd")]
)
@pytest.mark.parametrize("form", ["file", "stream"])
def test_arrow_keeps_its_form_and_compression(form, codec, magic, tmp_path):
    table, sink, options = (
        table_of_many_types(),
        io.BytesIO(),
        pa.ipc.IpcWriteOptions(compression=codec),
    )
    with getattr(pa.ipc, f"new_{form}")(sink, table.schema, options=options) as writer:
        writer.write_table(table, 25)
    for chosen in (coins(60), np.ones(60, bool)):
        outputs = split(tmp_path, sink.getvalue(), chosen, TEXT)
        for output, own in zip(outputs, (chosen, ~chosen), strict=True):
            assert_rows(getattr(pa.ipc, f"open_{form}")(output).read_all(), table, own)
        assert magic in outputs[0] if codec else b"row 58row 59" in outputs[0] or not chosen.all()
