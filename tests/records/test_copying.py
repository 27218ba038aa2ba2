"""Copying chosen records, without Beam: each output is what a filter by hand would give."""

import bz2
import gzip
import io
import json
import random
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pysam
import pytest
from loops import by_sequence, in_turn, looped
from record_files import COMPRESSIONS, compressed, decompressed, samples

from sketchbound.errors import InputError
from sketchbound.files.compression import recognise, zstd
from sketchbound.files.compressors import compressing
from sketchbound.records import read_lines
from sketchbound.records.parcels import Selection

SAMPLES = samples()
TEXT = {"ngram": 2, "column": "text"}


def split_and_count(folder, data, chosen, options, per="file", shard_size=None):
    def select(files):
        return [Selection([0], matching, files[0].compression) for matching in (True, False)]

    how = {"per": per, "shard_size": shard_size}
    outputs, parcels = looped(folder, {"input": data}, in_turn(chosen), select, options, **how)
    return tuple(outputs), parcels


def split(folder, data, chosen, options, per="file", shard_size=None):
    """The bytes of the two outputs."""
    outputs, parcels = split_and_count(folder, data, chosen, options, per, shard_size)
    assert sum(parcel.inputs[0].totals.records for parcel in parcels) == len(chosen)
    return outputs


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


@pytest.mark.parametrize("kind", ["bzip2", "zstd"])
@pytest.mark.parametrize("threads", [1, 3])
def test_readers_that_stop_after_one_stream_get_everything(kind, threads, tmp_path):
    data = b"".join(b"%d\n" % (n % 999) for n in range(1000)) * 1200
    with open(tmp_path / "out", "wb") as stream, compressing(stream, kind, threads) as compressor:
        for at in range(0, len(data), 700_000):
            compressor.write(data[at : at + 700_000])
    written = (tmp_path / "out").read_bytes()
    decoder = bz2.BZ2Decompressor() if kind == "bzip2" else zstd.ZstdDecompressor()
    assert decoder.decompress(written) == data and not decoder.unused_data
    assert kind == "bzip2" or zstd.get_frame_info(written).decompressed_size == len(data)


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


def alignment(name, flag):
    return f"{name}\t{flag}\tchr\t1\t9\t8M\t*\t0\t0\tACGTACGT\tIIIIIIII\tXA:Z:{name}{flag}\n"


def as_form(folder, text, form):
    (path := folder / "in.sam").write_text(text)
    if form == "bam":
        pysam.view("-b", "--no-PG", "-o", f"{path}.bam", str(path), catch_stdout=False)
    return (folder / ("in.sam.bam" if form == "bam" else "in.sam")).read_bytes()


def lines_of(folder, output, form, header):
    (folder / "out").write_bytes(output)
    with pysam.AlignmentFile(folder / "out") as found:
        assert (found.is_bam, str(found.header)) == (form == "bam", header)
        return [record.to_string() + "\n" for record in found]


@pytest.mark.parametrize("form", ["sam", "bam"])
def test_all_alignments_of_a_name_go_together(form, tmp_path):
    header = "@HD\tVN:1.6\n@SQ\tSN:chr\tLN:99\n@CO\ta remark\n"
    rows = [("a", 256), ("b", 65), ("a", 65), ("*", 0), ("*", 0), ("*", 256), ("b", 129)]
    rows += [("c", 0), ("c", 0), ("a", 129), ("b", 2113), ("lone", 256), ("lone", 2048)]
    matching = {3, 7, 9, 10, 12}  # of which line 10 has no say, since its primary is there
    data = as_form(tmp_path, header + "".join(alignment(*row) for row in rows), form)
    verdicts = [at in matching for at in range(len(rows))]
    outputs, [parcel] = split_and_count(tmp_path, data, verdicts, {"k": 5})
    kept = {0, 2, 3, 7, 8, 9, 11, 12}
    for output, is_kept in zip(outputs, (1, 0), strict=True):
        wanted = [alignment(*row) for at, row in enumerate(rows) if (at in kept) == is_kept]
        assert lines_of(tmp_path, output, form, header) == wanted
    assert parcel.inputs[0].totals.by_marks == {1: 6, 0: 4}


@pytest.mark.parametrize("form", ["sam", "bam"])
@pytest.mark.parametrize("order", ["SO:queryname", "SO:unsorted\tGO:query", "SO:coordinate"])
def test_lines_share_their_verdict_across_blocks_and_bins(order, form, tmp_path, monkeypatch):
    monkeypatch.setattr(read_lines, "_LINES_PER_BIN", 64)
    monkeypatch.setattr(read_lines, "_LINES_HELD", 100)
    rng, header = random.Random(1), f"@HD\tVN:1.6\t{order}\n@SQ\tSN:chr\tLN:99\n"
    flags = [[0], [65, 129], [65, 321, 2113, 129], [0, 256], [2048], [65, 129, 385]]
    rows = [(f"r{n}", flag, rng.random() < 0.2) for n in range(300) for flag in rng.choice(flags)]
    if "coordinate" in order:
        rng.shuffle(rows)
    has_primary = {name for name, flag, _ in rows if flag < 256}
    matching = {n for n, flag, own in rows if own and (flag < 256 or n not in has_primary)}
    lines = [
        alignment(n, flag).replace("ACGTA", "TCGTA" if own else "ACGTA") for n, flag, own in rows
    ]
    data = as_form(tmp_path, header + "".join(lines), form)

    def select(files):
        return [Selection([0], True, files[0].compression)]

    [output], [parcel] = looped(
        tmp_path, {"in": data}, by_sequence, select, {"k": 5}, block_size=700, threads=3
    )
    wanted = [line for line, row in zip(lines, rows, strict=True) if row[0] in matching]
    assert lines_of(tmp_path, output, form, header) == wanted
    assert parcel.inputs[0].totals.records == sum(flag < 256 or flag == 2048 for _, flag, _ in rows)


@pytest.mark.parametrize("form", ["sam", "bam"])
def test_bases_that_are_written_as_the_references_are_refused(form, tmp_path):
    text = "@SQ\tSN:chr\tLN:99\n" + alignment("a", 0) + alignment("b", 0).replace("CGTA", "====")
    with pytest.raises(InputError, match="'=' for the bases that equal the reference's"):
        split(tmp_path, as_form(tmp_path, text, form), [True, False], {"k": 5})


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
