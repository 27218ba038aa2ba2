"""The whole of `filter`, against a filter by hand on records that plainly match or do not."""

import gzip
import io
import json
import os
import random
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq
import pysam
import pytest
from record_files import COMPRESSIONS, compressed, decompressed, fastq
from support import COMMAND, random_dna, run_command

from sketchbound import InputError
from sketchbound.pipelines import build, filter_records, scan

PHRASE = "call me ishmael some years ago never mind how long precisely"

MULTIQC = "sketchbound_filter_mqc.json"


class Host:
    def __init__(self, folder):
        self.genome, self.result = random_dna(random.Random(0), 3000), folder / "host"
        (folder / "host.fa").write_text(f">host\n{self.genome}\n")
        build(folder / "host.fa", self.result, k=21, canonical=True)

    def reads(self, count, seed, mate=""):
        """Each with whether it is the host's."""
        rng, found = random.Random(seed), []
        for number in range(count):
            start, size, is_host = rng.randrange(2800), rng.randrange(60, 200), rng.random() < 0.3
            read = self.genome[start : start + size] if is_host else random_dna(rng, size)
            found.append((fastq(f"r{number}{mate} x", read), is_host))
        return found


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return Host(tmp_path_factory.mktemp("host"))


@pytest.fixture(scope="module")
def phrases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("phrases")
    (folder / "book.txt").write_text(PHRASE)
    build(folder / "book.txt", folder / "out", ngram=4)
    return folder / "out"


def those(records, *wanted):
    return b"".join(record for record, matches in records if matches in (wanted or (True, False)))


def held(folder):
    """Hidden files too."""
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_folder_is_split_in_two_with_names_and_compressions_kept(cli, host, tmp_path):
    (tmp_path / "in" / "deep").mkdir(parents=True)
    files = {f"deep/{kind}.fq": (kind, host.reads(150, str(kind))) for kind in COMPRESSIONS}
    files |= {"empty.fq.gz": ("gzip", []), "short.fq": (None, [(fastq("r", "ACGT"), False)])}
    for name, (kind, records) in files.items():
        (tmp_path / "in" / name).write_bytes(compressed(those(records), kind))
    flags = ["--drop", "-o", "clean", "--rest", "host", "--shard-size", "4K", "-t", 3]
    told = cli("filter", host.result, "in", *flags).ok()

    for folder, wanted in (("clean", False), ("host", True)):
        found = held(tmp_path / folder)
        summary = json.loads(found.pop("summary.json"))
        assert (found.pop(MULTIQC, None) is None) == (folder == "host")
        assert found.keys() == files.keys()
        for name, (kind, records) in files.items():
            assert decompressed(found[name], kind) == those(records, wanted)
        counts = {n: (len(own), [m for _, m in own].count(wanted)) for n, (_, own) in files.items()}
        assert {
            f["output"]: (f["records_in"], f["records_out"]) for f in summary["files"]
        } == counts
        assert summary["records_out"] == sum(written for _, written in counts.values())
        assert (summary["records_in"], summary["records_without_tokens"]) == (901, 1)
    assert f"{summary['records_out']} of 901 records matched" in told.err
    assert "filtering: 100%" in told.err


@pytest.mark.parametrize("layout", ["paired", "interleaved"])
def test_mates_stay_together(layout, host, tmp_path):
    one, two = host.reads(300, 1, "/1"), host.reads(300, 2, "/2")
    either = [a or b for (_, a), (_, b) in zip(one, two, strict=True)]
    one, two = ([(r, m) for (r, _), m in zip(own, either, strict=True)] for own in (one, two))
    both = [record for pair in zip(one, two, strict=True) for record in pair]
    files = {"1.fq": one, "2.fq": two} if layout == "paired" else {"both.fq": both}
    for name, records in files.items():
        (tmp_path / name).write_bytes(those(records))
    options = {layout: True, "keep": True, "rest": tmp_path / "rest", "shard_size": "5K"}
    stream = io.BytesIO()
    summary = filter_records(host.result, [tmp_path / n for n in files], stream, **options)
    assert stream.getvalue() == those(both, True)
    assert (summary["records_in"], summary["records_out"]) == (600, 2 * sum(either))
    for name, records in files.items():
        assert (tmp_path / "rest" / name).read_bytes() == those(records, False)


def test_a_failure_leaves_an_earlier_output_and_nothing_else(cli, host, tmp_path):
    one, two = host.reads(50, 1), host.reads(50, 2)
    (tmp_path / "1.fq").write_bytes(those(one))
    (tmp_path / "2.fq").write_bytes(those(two[:20] + two[21:]))
    (tmp_path / "cut.fq").write_bytes(those(one)[:-9])
    run = ["filter", host.result, "--drop", "-o", "out", "--scratch", "scratch", "-q"]
    cli(*run, "1.fq").ok()
    before = held(tmp_path)

    again = [*run, "--overwrite", "--rest", "new/rest"]
    cli(*again, "1.fq", "2.fq", "--paired").refused("record 21 of", "1.fq ('r20')", "2.fq ('r21')")
    cli(*again, "cut.fq").refused("cut.fq", "line 197")
    cli(*run, "2.fq").refused("--overwrite")
    cli(*again, "out/1.fq").refused("would be written over")
    cli(*again, "1.fq", "--paired").refused("in twos")
    assert held(tmp_path) == before and not (tmp_path / "new").exists()

    (tmp_path / "out" / "cut.fq").write_text("mine")
    cli(*again, "cut.fq").refused("out/cut.fq", "left alone")
    cli(*again, "2.fq").ok()
    assert sorted(os.listdir("out")) == ["2.fq", "cut.fq", MULTIQC, "summary.json"]


@pytest.mark.parametrize(
    "flags, problem",
    [
        ("-o out", "either --keep"),
        ("--keep --drop -o out", "either --keep"),
        ("--keep -o out --paired --interleaved", "only one"),
        ("--keep -o . --overwrite", "left alone"),
        ("--keep -o RESULT --overwrite", "left alone"),
        ("--keep -o RESULT/sketch/out", "part of a result"),
        ("--keep -o r.fq", "is a file"),
        ("--keep -o r.fq/out", "cannot be written"),
        ("--keep -o out --rest out/rest", "two folders"),
        ("--keep -o out --rest -", "names a folder"),
    ],
)
def test_wrong_calls_are_refused(flags, problem, cli, host, tmp_path):
    (tmp_path / "r.fq").write_bytes(fastq("r", "ACGT"))
    flags = [word.replace("RESULT", str(host.result)) for word in flags.split()]
    cli("filter", host.result, "r.fq", *flags).refused(problem)
    assert os.listdir(tmp_path) == ["r.fq"]


def test_an_empty_output_can_be_filtered_again(host, tmp_path):
    paths = [tmp_path / "1.fq.gz", tmp_path / "2.fq"]
    paths[0].write_bytes(gzip.compress(b""))
    paths[1].write_bytes(b"")
    summary = filter_records(host.result, paths, tmp_path / "out", drop=True, paired=True)
    found = held(tmp_path / "out")
    assert decompressed(found["1.fq.gz"], "gzip") == found["2.fq"] == b""
    assert json.loads(found["summary.json"]) == summary and summary["records_in"] == 0


def test_a_stream_must_take_bytes(host):
    with pytest.raises(InputError, match="open for bytes"):
        filter_records(host.result, "r.fq", io.StringIO(), keep=True)


def documents(count=200):
    rng = random.Random(3)
    wanted = [rng.random() < 0.4 for _ in range(count)]
    return [
        (f"page {n} {PHRASE if own else 'has other words'}", own) for n, own in enumerate(wanted)
    ]


def test_documents_of_several_formats_in_one_job(phrases, tmp_path):
    rows = documents()
    lines = [(json.dumps({"text": text}).encode() + b"\r\n", own) for text, own in rows]
    cells = [(f'"{text}\n",1\n'.encode("utf-16-le"), own) for text, own in rows]
    header = "\ufefftext,n\n".encode("utf-16-le")
    (tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(b"\xef\xbb\xbf" + those(lines)))
    (tmp_path / "b.csv").write_bytes(header + those(cells))
    (tmp_path / "c.json").write_text(json.dumps([{"text": text} for text, _ in rows]))
    pq.write_table(pa.table({"text": [t for t, _ in rows]}), tmp_path / "d.parquet", 30)
    out, clean = tmp_path / "out", [{"text": text} for text, own in rows if not own]
    filter_records(phrases, tmp_path / "*.*", out, drop=True, column="text", shard_size=600)
    found = held(out)
    assert gzip.decompress(found["a.jsonl.gz"]) == b"\xef\xbb\xbf" + those(lines, False)
    assert found["b.csv"] == header + those(cells, False)
    assert json.loads(found["c.json"]) == pq.read_table(out / "d.parquet").to_pylist() == clean


@pytest.mark.parametrize("per, end", [("file", "\n"), ("line", "\n"), ("paragraph", "\n\n")])
def test_large_compressed_text(per, end, phrases, tmp_path):
    records = [((text + end).encode(), own or per == "file") for text, own in documents()]
    (path := tmp_path / "text.gz").write_bytes(gzip.compress(those(records)))
    options = {"per": per, "shard_size": 300}
    summary = filter_records(phrases, path, tmp_path / "out", keep=True, **options)
    assert gzip.decompress(held(tmp_path / "out")["text.gz"]) == those(records, True)
    assert summary["records_in"] == (1 if per == "file" else len(records))


@pytest.mark.slow
def test_the_verdicts_are_those_of_scan_when_the_table_is_crowded(tmp_path):
    rng = random.Random(5)
    genome = random_dna(rng, 40_000)
    (tmp_path / "host.fa").write_text(f">host\n{genome}\n")
    build(
        tmp_path / "host.fa",
        tmp_path / "host",
        canonical=True,
        error_rate=0.2,
        vocabulary_sample=100,
    )
    starts = [rng.randrange(39_000) for _ in range(2000)]
    reads = [genome[at : at + rng.randrange(15, 40)] + random_dna(rng, 80) for at in starts]
    records = [fastq(f"r{number}", read) for number, read in enumerate(reads)]
    (path := tmp_path / "r.fq").write_bytes(b"".join(records))
    matches = scan(tmp_path / "host", path, false_rate=0.01)["match"].to_pylist()
    assert 200 < sum(matches) < 1800
    stream = io.BytesIO()
    filter_records(
        tmp_path / "host",
        path,
        stream,
        keep=True,
        false_rate=0.01,
        task_size="40K",
        shard_size="20K",
    )
    assert stream.getvalue() == those(zip(records, matches, strict=True), True)


@pytest.mark.slow
def test_a_sorted_bam_through_pipes(host, tmp_path):
    rng, header = random.Random(6), {"SQ": [{"SN": "chr", "LN": 10**6}]}
    lines, dropped = [], set()
    for number in range(3000):
        for flag in (65, 129, 321):
            is_host = flag != 321 and rng.random() < 0.2
            read = host.genome[:80] if is_host else random_dna(rng, 80)
            lines.append(
                f"r{number}\t{flag}\tchr\t{rng.randrange(1, 9999)}\t9\t80M\t*\t0\t0\t{read}\t*"
            )
            dropped |= {f"r{number}"} if is_host else set()
    lines.sort(key=lambda line: int(line.split("\t")[3]))
    with pysam.AlignmentFile(tmp_path / "in.bam", "wb", header=header) as target:
        for line in lines:
            target.write(pysam.AlignedSegment.fromstring(line, target.header))
    command = [
        COMMAND,
        "filter",
        host.result,
        "-",
        "--drop",
        "-o",
        "-",
        "--rest",
        tmp_path / "rest",
    ]
    done = subprocess.run(command, input=(tmp_path / "in.bam").read_bytes(), capture_output=True)
    assert done.returncode == 0, done.stderr
    (tmp_path / "out.bam").write_bytes(done.stdout)
    for path, is_dropped in ((tmp_path / "out.bam", False), (tmp_path / "rest/stdin.bam", True)):
        pysam.index(str(path))
        with pysam.AlignmentFile(path) as found:
            wanted = [line for line in lines if (line.split("\t")[0] in dropped) == is_dropped]
            assert [record.to_string() for record in found.fetch("chr")] == wanted


@pytest.mark.slow
def test_from_s3_to_s3(s3, host):
    environment, client = s3
    large, small = host.reads(400, 1), host.reads(5, 2)
    files = {"in/a b/large.fq.gz": gzip.compress(those(large)), "in/small.fq": those(small)}
    client.pipe({f"bucket/filter/{name}": data for name, data in files.items()})
    home = "s3://bucket/filter"
    run = ["filter", host.result, f"{home}/in", "-o", f"{home}/out", "--shard-size", "9K", "-t", 3]
    run_command(*run, "--keep", env=environment).ok()
    run_command(*run, "--drop", env=environment).refused("--overwrite")
    run_command(*run, "--drop", "--overwrite", "--scratch", f"{home}/tmp", env=environment).ok()
    written = ["out/a b/large.fq.gz", "out/small.fq", "out/summary.json", f"out/{MULTIQC}"]
    assert client.find(home) == sorted(f"bucket/filter/{name}" for name in (*files, *written))
    assert gzip.decompress(client.cat_file(f"{home}/{written[0]}")) == those(large, False)
    assert client.cat_file(f"{home}/{written[1]}") == those(small, False)
