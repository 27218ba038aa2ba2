"""SAM and BAM, held against samtools, which pysam brings."""

import gzip
import random

import naive
import pysam
import pytest
from support import random_dna, read_tokens

from sketchbound import InputError
from sketchbound.files import cuts, streams
from sketchbound.formats import alignments
from sketchbound.pipelines import build, scan

ALIGNED = [0, 16, 99, 147, 83, 163, 4, 256, 272, 2048, 2064, 512, 1024]


def write_alignments(path, mode, seed, flags=ALIGNED, reads=60):
    rng = random.Random(seed)
    header = {"HD": {"VN": "1.6"}} | ({"SQ": [{"SN": "c", "LN": 999}]} if 0 in flags else {})
    with pysam.AlignmentFile(path, mode, header=header) as out:
        for _ in range(reads):
            read = pysam.AlignedSegment(out.header)
            read.query_name, read.flag = f"r{rng.randrange(12)}", rng.choice(flags)
            size = rng.choice([1, 8, 31, 90])
            if not read.is_secondary or rng.random() < 0.5:
                read.query_sequence = random_dna(rng, size, "ACGT" * 9 + "NR")
                read.query_qualities = [rng.choice([2, 30, 30, 30, 40]) for _ in range(size)]
            if not read.is_unmapped:
                read.reference_id, read.reference_start, read.cigarstring = 0, 5, f"{size}M"
            read.set_tag("XX", "ACGT" * 3)
            out.write(read)
    return path


def samtools_fastq(path):
    paired, single = path.with_name("paired.fq"), path.with_name("single.fq")
    pysam.fastq("-o", str(paired), "-0", str(single), str(path), catch_stdout=False)
    return paired.read_text() + single.read_text()


def by_samtools(path, floor=0):
    records = naive.fastq_records(samtools_fastq(path))
    masked = (
        "".join(b if not floor or ord(q) >= 33 + floor else "N" for b, q in zip(*r, strict=True))
        for r in records
    )
    return sorted(naive.kmers(masked, 5)), len(records)


@pytest.mark.parametrize("mode", ["w", "wb"])
@pytest.mark.parametrize("flags", [ALIGNED, [4], [77, 141]], ids=["aligned", "unaligned", "pairs"])
@pytest.mark.parametrize("chunk", [7, 1 << 20])
def test_the_reads_are_those_of_samtools_fastq(tmp_path, monkeypatch, mode, flags, chunk):
    def content(*arguments, size=None, **options):
        return streams.content(*arguments, size=chunk, **options)

    for module in (cuts, alignments):
        monkeypatch.setattr(module, "content", content)
    for seed in range(4):
        path = write_alignments(tmp_path / "in", mode, seed, flags)
        for floor in (0, 20):
            found = read_tokens(path, 100, k=5, min_quality=floor)
            assert (sorted(found.tokens), found.tally.records) == by_samtools(path, floor)


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_mutated_files_give_the_right_tokens_or_a_clear_error(tmp_path, mode):
    compared = refused = 0
    for seed in range(100):
        rng, path = random.Random(seed), write_alignments(tmp_path / "input", mode, seed, reads=5)
        data = bytearray(gzip.decompress(path.read_bytes()) if "b" in mode else path.read_bytes())
        at = rng.randrange(50, len(data))
        data[at : at + rng.choice([1, 1, 4])] = rng.choice([b"", b"\t", b"A", b"7", b"\xff"])
        with pysam.BGZFile(str(path), "wb") if "b" in mode else path.open("wb") as out:
            out.write(bytes(data))
        try:
            found = read_tokens(path, k=5)
        except InputError as error:
            assert "input" in str(error)
            refused += 1
            continue
        try:
            expected = by_samtools(path)[0]
        except (pysam.SamtoolsError, UnicodeError, AssertionError, IndexError, ValueError):
            continue  # a field that holds no part of a read is broken
        assert sorted(found.tokens) == expected, seed
        compared += 1
    assert min(compared, refused) > 15


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_they_are_recognised_without_flags_and_name_their_reads(tmp_path, mode):
    path = write_alignments(tmp_path / "in", mode, 0, [4])
    assert build(path, tmp_path / "out").info()["token"] == "21-mer"
    names = [line[1:] for line in samtools_fastq(path).splitlines()[::4]]
    assert scan(tmp_path / "out", path)["record"].to_pylist() == names
