"""`deplete`, against a naive twin of its rule on exact sets of k-mers."""

import gzip
import io
import json
import math
import os
import random
from collections import Counter
from fractions import Fraction

import pyarrow.csv as csv
import pyarrow.parquet as pq
import pysam
import pytest
from naive import COMPLEMENT
from record_files import fastq
from support import random_dna

import sketchbound
from sketchbound.depletion.simple_repeats import highest_plain_score
from sketchbound.pipelines import build, deplete, index
from sketchbound.tokens import kmers

RNG = random.Random(0)
SHARED = random_dna(RNG, 600)
REPEATS = ["A" * 90, "CA" * 45, "TTAGGG" * 15, "AAAT" * 8 + random_dna(RNG, 12) + "AAAT" * 8]
GENOMES = {
    "cat": "".join(random_dna(RNG, 1500) + repeat for repeat in REPEATS) + SHARED,
    "dog": random_dna(RNG, 4000) + SHARED,
}


def canonical(kmer):
    return min(kmer, kmer.translate(COMPLEMENT)[::-1])


def kmers_of(sequence, k):
    return [canonical(sequence[at : at + k]) for at in range(len(sequence) - k + 1)]


def dust(kmer):
    triplets = Counter(kmer[at : at + 3] for at in range(len(kmer) - 2))
    return sum(math.comb(count, 2) for count in triplets.values())


def naive_evidence(read, known, run, k=31, highest=50):
    """The bases under runs of `run` distinct known k-mers that are not simple."""
    covered, row = set(), []
    for at, kmer in enumerate([*kmers_of(read.upper(), k), None]):
        if kmer in known and dust(kmer) <= highest:
            row.append(kmer)
            continue
        if len(set(row)) >= run:
            covered.update(range(at - len(row), at + k - 1))
        row = []
    return len(covered)


def is_enough(bases, length, min_bases=50):
    return bases >= max(1, min(min_bases, Fraction(7, 10) * length), Fraction(3, 100) * length)


def mosaics(count, seed):
    """Reads that are put together from both genomes, repeats and noise, with some errors."""
    rng, reads = random.Random(seed), []
    for _ in range(count):
        read = ""
        for _ in range(rng.choice([1, 1, 2, 3, 12])):
            source = rng.choice([*GENOMES.values(), GENOMES["cat"], "".join(REPEATS), None, None])
            size = rng.choice([20, 33, 35, 49, 50, 60, 150] if source else [1, 30, 100, 900])
            start = rng.randrange(len(source) - size) if source else 0
            read += source[start : start + size] if source else random_dna(rng, size)
        letters = [rng.choice("ACGTN") if rng.random() < 0.01 else base for base in read]
        read = "".join(letters)
        reads.append(rng.choice([read, read.lower(), read.translate(COMPLEMENT)[::-1]]))
    return reads


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    """Their tables hold most of the k-mers, and next to no chance hits."""
    folder = tmp_path_factory.mktemp("hosts")
    for name, genome in GENOMES.items():
        (folder / f"{name}.fa").write_text(f">{name}\n{genome}\n")
        sizes = {"error_rate": 1e-7, "vocabulary_sample": 300, "warmup": 300}
        build(folder / f"{name}.fa", folder / name, k=31, canonical=True, **sizes)
    index(folder / "dog")
    return folder


def written(path, reads):
    path.write_bytes(b"".join(fastq(f"r{number}", read) for number, read in enumerate(reads)))
    return path


def names_in(data):
    return [int(line[2:]) for line in data.splitlines()[::4]]


RUNS = {"false_rate": 1e-16}
"""With those tables, a run of 3 is too long for chance at this rate, and one of 2 is not."""


@pytest.mark.parametrize("how", [{}, {"count_simple": True}, {"min_bases": 90}, {"spare": "dog"}])
def test_the_verdicts_are_the_naive_twins(how, hosts, tmp_path):
    reads = mosaics(500, 1)
    path, options = written(tmp_path / "reads.fq", reads), RUNS | how
    known = set(kmers_of(GENOMES["cat"], 31))
    if "spare" in how:
        known, options["spare"] = known - set(kmers_of(GENOMES["dog"], 31)), hosts / "dog"
    highest = math.inf if "count_simple" in how else 50
    bases = [naive_evidence(read, known, 3, 31, highest) for read in reads]
    wanted = [
        (f"r{n}", "cat", own, len(read))
        for n, (read, own) in enumerate(zip(reads, bases, strict=True))
        if is_enough(own, len(read), how.get("min_bases", 50))
    ]
    assert 50 < len(wanted) < 400
    for verdicts in (None, tmp_path / "verdicts.parquet"):  # the second looks for all the evidence
        kept, gone = io.BytesIO(), io.BytesIO()
        deplete(hosts / "cat", path, kept, removed=gone, verdicts=verdicts, **options)
        assert [f"r{n}" for n in names_in(gone.getvalue())] == [row[0] for row in wanted]
        assert len(names_in(kept.getvalue())) == len(reads) - len(wanted)
    assert [tuple(row.values()) for row in pq.read_table(verdicts).to_pylist()] == wanted


def test_a_sequence_in_parts_is_judged_as_a_whole(hosts, tmp_path, monkeypatch):
    monkeypatch.setattr(kmers, "BATCH", 300)
    rng, cat = random.Random(2), GENOMES["cat"]
    reads = [random_dna(rng, 5000) + cat[:size] + random_dna(rng, 4000) for size in (200, 400)]
    path = written(tmp_path / "reads.fq", [reads[0], cat[:99], reads[1], "A" * 4000])
    deplete(hosts / "cat", path, kept := io.BytesIO(), **RUNS)
    assert names_in(kept.getvalue()) == [0, 3]


def test_which_kmers_are_simple():
    assert highest_plain_score(31) == 50
    for k in (21, 25, 31, 41):
        assert dust(("TTAGGG" * 9)[:k]) > highest_plain_score(k) > 3 * math.comb(k - 2, 2) / 64


@pytest.mark.parametrize("flags", [[], ["--shard-size", "2K"]], ids=["directly", "on Beam"])
def test_several_hosts_claim_pairs(flags, cli, hosts, tmp_path):
    rng, cat, dog = random.Random(3), GENOMES["cat"][:100], GENOMES["dog"][:100]
    kinds = [(cat, None)] * 5 + [(None, dog)] * 3 + [(cat, dog), (SHARED[:99], None)]
    pairs = [[read or random_dna(rng, 80) for read in pair] for pair in kinds + [(None, None)] * 7]
    rng.shuffle(pairs)
    for mate in (0, 1):
        written(tmp_path / f"{mate + 1}.fq", [pair[mate] for pair in pairs])
    outputs = ["-o", "a.fq.gz", "-O", "b.fq", "--removed", "gone/", "--summary", "s.json"]
    told = cli(
        "deplete",
        hosts / "cat",
        hosts / "dog",
        "1.fq",
        "2.fq",
        *outputs,
        "--verdicts",
        "v.csv",
        *flags,
    ).ok()

    clean = [n for n, pair in enumerate(pairs) if sum(map(len, pair)) == 160]
    assert names_in(gzip.decompress((tmp_path / "a.fq.gz").read_bytes())) == clean
    assert names_in((tmp_path / "b.fq").read_bytes()) == clean
    assert sorted(os.listdir("gone")) == ["1.fq", "2.fq"]
    summary = json.loads((tmp_path / "s.json").read_text())
    assert summary["hosts"] == [
        {"name": "cat", "records": 14, "only": 10},
        {"name": "dog", "records": 10, "only": 6},
    ]
    counts = [summary[key] for key in ("records_in", "records_out", "bases_in", "bases_out")]
    assert counts == [34, 14, sum(len(read) for pair in pairs for read in pair), 14 * 80]
    assert Counter(csv.read_csv("v.csv")["host"].to_pylist()) == {"cat": 7, "dog": 5}
    [row, _] = json.loads((tmp_path / "s_mqc.json").read_text())["data"].values()
    assert row["host dog"] == pytest.approx(100 * 10 / 34)
    assert "cat claims 14, and 10 alone" in told.err and "depleting: 100%" in told.err


def test_two_files_are_mates_unless_single_or_found_in_a_folder(cli, hosts, tmp_path):
    (tmp_path / "in").mkdir()
    one = written(tmp_path / "in" / "1.fq", [GENOMES["cat"][:99], "ACGT" * 20])
    two = written(tmp_path / "in" / "2.fq", ["ACGT" * 20] * 2)

    def kept(*arguments):
        told = cli("deplete", hosts / "cat", *arguments, "-o", "-", "-q").ok()
        return names_in(told.out.encode()), "--paired" in told.err

    assert kept(one, two) == kept("in", "--paired") == ([1, 1], False)
    assert kept(one, two, "--single") == ([1, 0, 1], False)
    assert kept("in") == ([1, 0, 1], True)


def test_bam_stays_bam(cli, hosts, tmp_path):
    reads = {"a": (GENOMES["cat"][:99], "ACGT" * 20), "b": ("A" * 80, "ACGT" * 20)}
    with pysam.AlignmentFile(tmp_path / "in.bam", "wb", header={"HD": {"VN": "1.6"}}) as target:
        for name, pair in reads.items():
            for flag, read in zip((77, 141), pair, strict=True):
                line = f"{name}\t{flag}\t*\t0\t0\t*\t*\t0\t0\t{read}\t*"
                target.write(pysam.AlignedSegment.fromstring(line, target.header))
    cli("deplete", hosts / "cat", "in.bam", "-o", "out.fq.gz").refused("end the name in .bam")
    cli("deplete", hosts / "cat", "in.bam", "-o", "out.bam").ok()
    with pysam.AlignmentFile(tmp_path / "out.bam", check_sq=False) as found:
        assert [record.query_name for record in found] == ["b", "b"]


def test_reads_that_are_too_short_get_a_warning(hosts, tmp_path):
    path = written(tmp_path / "reads.fq", ["ACGT" * 7, "ACGTN" * 20, "ACGT" * 20])
    with pytest.warns(sketchbound.SketchboundWarning, match="2 of 3 reads are too short"):
        assert deplete(hosts / "cat", path, io.BytesIO())["records_too_short"] == 2


@pytest.mark.parametrize(
    "options, problem",
    [
        ({"lines": True}, "holds text"),
        ({"k": 9, "alphabet": "protein"}, "holds protein"),
        ({"k": 31}, "one strand only"),
        ({"k": 31, "canonical": True, "min_count": 2, "vocabulary_sample": 99}, "has dropped"),
        ({"k": 7, "canonical": True}, "any read shares some"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_host_that_cannot_serve_is_refused_with_the_build_that_would(
    options, problem, cli, hosts, tmp_path
):
    build(hosts / "cat.fa", tmp_path / "bad", **options)
    written(tmp_path / "reads.fq", ["ACGT" * 20])
    cli("deplete", "bad", "reads.fq", "-o", "out.fq").refused(
        problem, "sketchbound build", "-k 31 -C"
    )
    cli("deplete", hosts / "cat", "reads.fq", "-o", "out.fq", "--spare", "bad").refused("--spare")


@pytest.mark.parametrize("k", [21, 41])
def test_another_k_works_with_a_warning(k, hosts, tmp_path):
    build(hosts / "cat.fa", tmp_path / "host", k=k, canonical=True)
    path = written(tmp_path / "reads.fq", [GENOMES["cat"][:99], *REPEATS[:3], GENOMES["dog"][:99]])
    with pytest.warns(sketchbound.SketchboundWarning, match="measured at k = 31"):
        deplete(tmp_path / "host", path, kept := io.BytesIO())
    assert names_in(kept.getvalue()) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "arguments, problem",
    [
        ("CAT.fa r.fq -o a.fq", "sketchbound build"),
        ("CAT CAT -o a.fq", "name the reads"),
        ("CAT CAT r.fq -o a.fq", "named twice"),
        ("CAT r.fq -o a.fq -O b.fq", "not read as pairs"),
        ("CAT r.fq -o - --removed -", "only one of -o and --removed"),
        ("CAT r.fq -o a/ -O b.fq", "name files"),
        ("CAT r.fq -o a.fq --removed2 b.fq", "--removed2 goes with --removed"),
        ("CAT r.fq -o a.fq --single --paired", "only one of"),
        ("CAT r.fq -o a.fq --verdicts v.txt", ".tsv"),
        ("CAT r.fq -o r.fq", "would be written over"),
        ("CAT r.fq -o .", "is a folder"),
    ],
)
def test_wrong_calls_are_refused(arguments, problem, cli, hosts, tmp_path):
    written(tmp_path / "r.fq", ["ACGT" * 20])
    cli("deplete", *arguments.replace("CAT", str(hosts / "cat")).split()).refused(problem)
    assert os.listdir(tmp_path) == ["r.fq"]


@pytest.mark.slow
def test_chance_hits_stay_within_the_false_rate(tmp_path):
    """On a crowded table, where any run is enough. The bound is 200 claims, and more than 260
    would come by chance less than once in 10,000 tries."""
    rng = random.Random(4)
    (tmp_path / "host.fa").write_text(f">host\n{random_dna(rng, 200_000)}\n")
    options = {"k": 31, "canonical": True, "error_rate": 0.04, "vocabulary_sample": 100}
    build(tmp_path / "host.fa", tmp_path / "host", **options)
    path = written(tmp_path / "reads.fq", [random_dna(rng, 150) for _ in range(20_000)])
    summary = deplete(tmp_path / "host", path, io.BytesIO(), min_bases=1, false_rate=0.01)
    assert 0 < summary["hosts"][0]["records"] <= 260


@pytest.mark.slow
def test_simple_tails_are_no_evidence(shared, cli):
    folder = shared / "faults" / "reads" / "simple-tails"
    cli("build", folder / "host.fa", "-k", 31, "-C", "-o", "host").ok()
    told = cli("deplete", "host", folder / "reads.fq", "-o", "clean.fq", "--removed", "-").ok()
    assert told.out.splitlines()[::4] == ["@soft_masked_host"]
