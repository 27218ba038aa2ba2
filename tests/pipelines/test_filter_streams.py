"""`filter` in a pipe, on named pipes, and with named output files."""

import contextlib
import gzip
import io
import json
import os
import random
import select
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from record_files import bgzip, decompressed, fastq
from support import COMMAND, random_dna

import sketchbound
from sketchbound.files import pipes
from sketchbound.files.compression import recognise
from sketchbound.files.in_order import in_order
from sketchbound.pipelines import build, filter_records

GENOME = random_dna(random.Random(0), 3000)


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    folder = tmp_path_factory.mktemp("host")
    (folder / "host.fa").write_text(f">host\n{GENOME}\n")
    build(folder / "host.fa", folder / "host", k=21, canonical=True)
    return folder / "host"


def pairs(count):
    """Each mate's records, and which pairs have a mate from the host."""
    rng, mates, is_host = random.Random(1), ([], []), []
    for number in range(count):
        own = [rng.random() < 0.2 for _ in mates]
        for mate, records in enumerate(mates):
            read = GENOME[number % 2000 :][:80] if own[mate] else random_dna(rng, 80)
            records.append(fastq(f"r{number}/{mate + 1}", read))
        is_host.append(any(own))
    return *mates, is_host


def clean(is_host, *mates):
    return b"".join(b"".join(own) for flag, *own in zip(is_host, *mates, strict=True) if not flag)


def written_to_pipes(folder, write, *names):
    """Makes named pipes, which one thread opens in turn and hands to `write`."""

    def feed():
        with contextlib.suppress(BrokenPipeError), contextlib.ExitStack() as stack:
            write(*(stack.enter_context(open(path, "wb", buffering=0)) for path in paths))

    paths = [folder / name for name in names]
    for path in paths:
        os.mkfifo(path)
    threading.Thread(target=feed, daemon=True).start()
    return paths


@pytest.mark.parametrize("endings", [("fq", "fq.gz"), ("fq.zst", "fastq.bz2"), ("fq.xz", "fq.bgz")])
def test_named_files_are_compressed_as_their_names_say(endings, cli, host, tmp_path):
    one, two, is_host = pairs(200)
    (tmp_path / "1.fq.gz").write_bytes(gzip.compress(b"".join(one)))
    (tmp_path / "2.fq").write_bytes(b"".join(two))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "other.fq").write_text("another sample's")
    names = [f"out/{mate}.{ending}" for mate, ending in enumerate(endings)]
    (tmp_path / names[0]).write_text("an earlier run's")
    flags = ["--paired", "--drop", "--out1", names[0], "--out2", names[1]]
    cli("filter", host, "1.fq.gz", "2.fq", *flags).ok()
    assert sorted(os.listdir("out")) == sorted([*map(os.path.basename, names), "other.fq"])
    kinds = {"fq": None, "gz": "gzip", "zst": "zstd", "bz2": "bzip2", "xz": "xz", "bgz": "bgzip"}
    for name, records in zip(names, (one, two), strict=True):
        data, kind = (tmp_path / name).read_bytes(), kinds[name.rpartition(".")[2]]
        assert recognise(data) == kind
        assert decompressed(data, kind) == clean(is_host, records)


@pytest.mark.parametrize("how", [{}, {"shard_size": "4K"}], ids=["directly", "on Beam"])
def test_mates_are_interleaved_into_one_file_and_parted_into_two(how, host, tmp_path):
    one, two, is_host = pairs(200)
    lanes = {"a1": one[:50], "a2": two[:50], "b1": one[50:], "b2": two[50:]}
    for name, records in lanes.items():
        (tmp_path / name).write_bytes(b"".join(records))
    inputs, both = [tmp_path / name for name in lanes], tmp_path / "both.fq.gz"
    summary = filter_records(host, inputs, drop=True, paired=True, out1=both, **how)
    assert gzip.decompress(both.read_bytes()) == clean(is_host, one, two)
    assert summary["records_out"] == 2 * is_host.count(False)
    apart = {"out1": tmp_path / "1.fq", "out2": tmp_path / "2.fq"}
    filter_records(host, both, drop=True, interleaved=True, **apart, **how)
    assert [path.read_bytes() for path in apart.values()] == [clean(is_host, m) for m in (one, two)]


@pytest.mark.parametrize(
    "flags, problem",
    [
        ("", "give either -o"),
        ("-o out --out1 a.fq", "give either -o"),
        ("-o out --out2 a.fq", "--out2 goes with --out1"),
        ("--out1 a.fq --out2 b.fq", "give --paired"),
        ("--out1 a.fq --out2 a.fq --interleaved", "two folders or files"),
        ("--out1 r.fq", "would be written over"),
        ("--out1 a.bam", "end the name in .fastq"),
        ("--out1 a.fa.gz", "end the name in .fastq"),
        ("--out1 -", "-o -"),
        ("--out1 a.fq --out2 b.fq --interleaved", "record 3 of"),
    ],
)
def test_wrong_files_are_refused(flags, problem, cli, host, tmp_path):
    (tmp_path / "r.fq").write_bytes(b"".join(fastq(name, "ACGT") for name in "aab"))
    cli("filter", host, "r.fq", "--drop", "-q", *flags.split()).refused(problem)
    assert os.listdir(tmp_path) == ["r.fq"]


def test_mates_that_are_judged_singly_and_a_folder_named_as_a_file_get_warnings(
    cli, host, tmp_path
):
    one, two, _ = pairs(20)
    files = {"1.fq": one, "2.fq": two, "both.fq": [a + b for a, b in zip(one, two, strict=True)]}
    for name, records in files.items():
        (tmp_path / name).write_bytes(b"".join(records))
    run = ["filter", host, "--drop", "-q", "-o"]
    assert "give --paired" in cli(*run, "a", "1.fq", "2.fq").ok().err
    assert "give --interleaved" in cli(*run, "b", "both.fq").ok().err
    assert "--out1 names a file" in cli(*run, "c.fq.gz", "1.fq").ok().err
    assert cli(*run, "d", "1.fq").ok().err == ""
    assert (tmp_path / "c.fq.gz" / "1.fq").exists()


@pytest.mark.parametrize("in_turn", [True, False], ids=["a record each", "one after the other"])
@pytest.mark.slow
def test_one_writer_may_feed_two_pipes(in_turn, host, tmp_path, monkeypatch):
    monkeypatch.setattr(pipes, "_HELD", 5000)
    monkeypatch.setattr(pipes, "_READ", 4096)
    monkeypatch.setattr(pipes, "_SECONDS_TO_STALL", 0.1)
    one, two, is_host = pairs(1500)

    def write(first, second):
        writes = [(first, one), (second, two)]
        order = [(at, mate) for at in range(len(one)) for mate in (0, 1)]
        for at, mate in order if in_turn else sorted(order, key=lambda each: -each[1]):
            writes[mate][0].write(writes[mate][1][at])

    stream = io.BytesIO()
    filter_records(
        host, written_to_pipes(tmp_path, write, "a", "b"), stream, drop=True, paired=True
    )
    assert stream.getvalue() == clean(is_host, one, two)
    result = build(written_to_pipes(tmp_path, write, "c", "d"), tmp_path / "counts", k=21)
    assert result.info()["tokens"] == 2 * 1500 * 60


def test_one_reader_may_take_two_pipes_in_step(host, tmp_path):
    one, two, is_host = pairs(3000)
    for name, records in (("1.fq", one), ("2.fq", two)):
        (tmp_path / name).write_bytes(b"".join(records))
        os.mkfifo(tmp_path / f"clean_{name}")

    def read():
        with (
            open(tmp_path / "clean_2.fq", "rb") as second,
            open(tmp_path / "clean_1.fq", "rb") as first,
        ):
            return b"".join(map(b"".join, zip(*[first] * 4, *[second] * 4, strict=True)))

    with ThreadPoolExecutor(1) as pool:
        found, outputs = pool.submit(read), {f"out{n}": tmp_path / f"clean_{n}.fq" for n in (1, 2)}
        filter_records(
            host, [tmp_path / "1.fq", tmp_path / "2.fq"], drop=True, paired=True, **outputs
        )
    assert found.result() == clean(is_host, one, two)


def test_a_pipe_that_is_cut_short_fails_and_publishes_nothing(host, tmp_path):
    data = b"".join(pairs(200)[0])
    for name, cut in {
        "a": data[:-9],
        "b": bgzip(data)[:-28],
        "c": gzip.compress(data)[:-9],
    }.items():
        paths = written_to_pipes(tmp_path, lambda pipe, cut=cut: pipe.write(cut), name)
        with pytest.raises(sketchbound.InputError, match=r"truncated|cut short|not as long"):
            filter_records(host, paths, drop=True, out1=tmp_path / "out.fq")
    assert sorted(os.listdir(tmp_path)) == ["a", "b", "c"]


def test_what_cannot_be_read_in_one_pass_is_saved_from_a_pipe_first(tmp_path):
    (tmp_path / "book.txt").write_text("call me ishmael some years ago")
    build(tmp_path / "book.txt", tmp_path / "words", ngram=3)
    texts = ["call me ishmael", "other words here"]
    pq.write_table(pa.table({"text": texts}), table := io.BytesIO())
    cases = {
        "parquet": (table.getvalue(), {"column": "text"}),
        "utf16": ("\n".join(texts).encode("utf-16"), {"per": "line"}),
        "whole": (texts[1].encode(), {}),
    }
    found = {}
    for name, (data, options) in cases.items():
        paths = written_to_pipes(tmp_path, lambda pipe, data=data: pipe.write(data), name)
        filter_records(tmp_path / "words", paths, stream := io.BytesIO(), drop=True, **options)
        found[name] = stream.getvalue()
    assert pq.read_table(io.BytesIO(found["parquet"]))["text"].to_pylist() == texts[1:]
    assert found["utf16"].decode("utf-16") == found["whole"].decode() == texts[1]


def test_results_keep_their_order_and_an_error_its_place():
    def work(number):
        threading.Event().wait(number % 3 / 500)
        return 1 // (50 - number) * 0 + number

    found = []
    with pytest.raises(ZeroDivisionError):
        found.extend(in_order(work, iter(range(99)), 4))
    assert found == list(range(50))


@pytest.mark.slow
def test_output_flows_while_the_input_arrives_without_beam_or_scratch(host, tmp_path):
    one, _, _ = pairs(400)
    wanted = b"".join(record for record in one if record.split()[1].decode() not in GENOME)
    command = [
        sys.executable,
        "-X",
        "importtime",
        COMMAND,
        "filter",
        host,
        "-",
        "--drop",
        "-o",
        "-",
    ]
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    (scratch := tmp_path / "tmp").mkdir()
    with (
        open(tmp_path / "log", "w") as log,
        subprocess.Popen(
            command, stderr=log, env=os.environ | {"TMPDIR": str(scratch)}, bufsize=0, **streams
        ) as running,
    ):
        running.stdin.write(b"".join(one))
        found = b""
        while len(found) < len(wanted):  # with the input still open
            assert select.select([running.stdout], [], [], 600)[0]
            found += (more := running.stdout.read(1 << 20))
            assert more
        assert not [path for path in scratch.rglob("*") if path.is_file()]
        running.stdin.write(b"@broken\nACGT\n+\nI\n")
        running.stdin.close()
    assert (found, running.returncode) == (wanted, 2)
    imported = (tmp_path / "log").read_text()
    assert "numba" in imported and "apache_beam" not in imported


@pytest.mark.slow
def test_a_reader_that_leaves_early_does_not_cut_the_files_short(host, tmp_path):
    one, _, _ = pairs(20_000)
    (tmp_path / "in.fq").write_bytes(b"".join(one))
    script = f"set -o pipefail; {COMMAND} filter {host} in.fq --drop -o - --rest rest | head -1"
    subprocess.run(["bash", "-c", script], cwd=tmp_path, check=True, capture_output=True)
    wanted = b"".join(record for record in one if record.split()[1].decode() in GENOME)
    assert (tmp_path / "rest" / "in.fq").read_bytes() == wanted


@pytest.mark.slow
def test_the_shared_faults_of_mates_and_alignments(shared, cli, tmp_path):
    reads = shared / "faults" / "reads"
    cli("build", reads / "host.fa", "-k", 31, "-C", "-o", "host").ok()

    def left(*arguments):
        told = cli("filter", "host", *arguments, "--drop", "-o", "-", "-q").ok()
        return told.out.splitlines(), told.err

    for stem in ("semicolon", "umi_after"):
        lines, warned = left(*(reads / f"{stem}_{mate}.fq" for mate in (1, 2)), "--paired")
        assert (len(lines), warned) == (3 * 2 * 4, "")
    assert "judged alone" in left(reads / "orphan.fq", "--interleaved")[1]
    assert [line.split()[0] for line in left(reads / "region.sam")[0]] == ["@HD", "@SQ", "clean"]
    cli("filter", "host", reads / "comment-only.fa", "--drop", "-o", "none").ok()
    assert json.loads((tmp_path / "none" / "summary.json").read_text())["records_in"] == 0
    paths = [tmp_path / "p1", tmp_path / "p2"]
    for path in paths:
        os.mkfifo(path)
    script = "import pysam, sys; pysam.fastq('-1', sys.argv[1], '-2', *sys.argv[2:])"
    with subprocess.Popen([sys.executable, "-c", script, *paths, reads / "pairs.bam"]):
        assert len(left(*paths, "--paired")[0]) == 2 * 4
