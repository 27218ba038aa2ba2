"""Every ordinary FASTA or FASTQ file gives the k-mers of its clean twin."""

import random

import naive
import numpy as np
import pytest
import support
import twins
from generated import runs_of
from hypothesis import given, settings
from hypothesis import strategies as st
from support import random_dna, read_tokens

from sketchbound import InputError
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import Windows
from sketchbound.kernels.strings import as_bytes
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens import kmer_hashes
from sketchbound.tokens.kinds import make_tokenizer

SEQUENCES = ["ACGTTGCAAGGCTA", "TTGACCA"]
EXPECTED = list(naive.kmers(SEQUENCES, 4))
FASTA = ">a one\nACGTTGC\nAAGGCTA\n>b\nTTGACCA\n"
FASTQ = "@a one\nACGTTGCAAGGCTA\n+\nIIIIIIIIIIIIII\n@b\nTTGACCA\n+b\nIIIIIII\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_tokens(path, **{"k": 4} | options)

    return read


TWINS = {
    "clean": lambda text: text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: "\ufeff" + text,
    "joined files with marks": lambda text: text.replace(">", "\ufeff>").replace("@", "\ufeff@"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "lower case": str.lower,
    "RNA": lambda text: text.replace("T", "U"),
    "blank lines": lambda text: "\n\n" + text.replace("\n", "\n\n"),
    "comments": lambda text: f"; made by a program\n# today\n{text}; the end\n",
    "trailing spaces": lambda text: text.replace("\n", " \t\n"),
    "no final newline": str.rstrip,
    "DOS end mark": lambda text: text + "\x1a",
}


@pytest.mark.parametrize("text", [FASTA, FASTQ], ids=["fasta", "fastq"])
@pytest.mark.parametrize("twin", TWINS)
def test_twins_at_every_shard_size(read, text, twin):
    for shard_size in (None, 1, 2, 3, 5, 11):
        found = read(TWINS[twin](text), shard_size=shard_size)
        assert (found.tokens, found.tally.records) == (EXPECTED, 2)


def test_comments_inside_a_record_and_a_title_above_the_first(read):
    text = "My sequences\n>a\nACGTTGC\n;a note with ACGT\nAAGGCTA\n>b\nTTGACCA\n"
    assert read(text, shard_size=3).tokens == EXPECTED


def test_only_windows_with_another_letter_are_skipped(read):
    found = read(">a\nACGTNACGTRYAC-GTAC\n>short\nNN\n")
    assert found.tokens == ["ACGT", "ACGT", "GTAC"]
    assert found.tally.skipped_windows == 15 - 3


def test_empty_records_and_files_among_others(tmp_path):
    (tmp_path / "1.fa").write_text(">empty\n" + FASTA + ">last")
    (tmp_path / "2.fa").write_text("")
    (tmp_path / "3.fq").write_text("@empty\n\n+\n\n" + FASTQ)
    found = read_tokens(tmp_path, k=4)
    assert (found.tokens, found.tally.records) == (EXPECTED * 2, 7)


def test_wrapped_fastq(read):
    text = "@a\nACGTTGC\nAAGGCTA\n+\n@IIIIII\n+IIIIII\n@b\nTTG\nACCA\n+\n>II\n@III\n"
    assert read(text, shard_size=4).tokens == EXPECTED


@pytest.mark.parametrize("first", "@+>")
def test_quality_lines_that_look_like_headers_at_every_shard_edge(read, first):
    text = FASTQ.replace("\nI", f"\n{first}") * 3
    for shard_size in range(1, len(text), 2):
        assert read(text, shard_size=shard_size).tokens == EXPECTED * 3


@pytest.mark.parametrize("canonical", [False, True])
@pytest.mark.parametrize("k", [1, 16, 31, 32, 33, 64, 65, 256])
@pytest.mark.parametrize("in_lanes", [False, True])
def test_k_at_the_edges_of_a_word(read, k, canonical, in_lanes, monkeypatch):
    monkeypatch.setattr(kmer_hashes, "has_feature", lambda _: in_lanes)
    rng = random.Random(k)
    sequences = [random_dna(rng, 1500) + "N" + random_dna(rng, 1100) for _ in range(2)]
    sequences.append(naive.reverse_complement(sequences[0]))
    text = "".join(f">r\n{sequence}\n" for sequence in sequences)
    found = read(text, k=k, canonical=canonical, shard_size=3000)
    assert found.tokens == list(naive.kmers(sequences, k, canonical))
    assert found.tally.skipped_windows == 3 * k


@pytest.mark.parametrize("half", ["AC", "G" * 16, "ACCGT" * 10])
def test_a_palindrome_counts_once_under_canonical(read, half):
    palindrome = half + naive.reverse_complement(half)
    assert read(f">p\n{palindrome}\n", k=len(palindrome), canonical=True).tokens == [palindrome]


def test_min_quality(read):
    found = read("@a\nACGTTGCAAG\n+\nIIII4I555I\n", min_quality=20)
    assert (found.tokens, found.tally.skipped_windows) == (["ACGT", "GCAA", "CAAG"], 4)


@pytest.mark.parametrize("k", [3, 12, 13, 30])
def test_protein(read, k):
    sequence = random_dna(random.Random(k), 400, naive.AMINO_ACIDS * 3 + "X*")
    found = read(f">p\n{sequence.lower()}\n", k=k, alphabet="protein")
    assert found.tokens == list(naive.kmers([sequence], k, protein=True)) != []


def test_one_huge_line_splits_between_shards(read):
    sequence = random_dna(random.Random(0), 1000, "ACGT" + "N" * 6) * 3000
    found = read(f">chromosome\n{sequence}", shard_size=400_000)
    assert len(found.corpus.shards) == 8
    assert found.tokens == list(naive.kmers([sequence], 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (">a\nACGT\nACGT>b\nACGT\n", r"line 3: '>' in the middle"),
        (">a\r\nACGT\r\n1 ACGT\r\n", r"line 3: '1' cannot be part"),
        ("ACGTACGT\n>a\nACGT\n", r"line 1: is neither FASTA nor FASTQ"),
        (">p\nMKLVEFIPQLLEEFK\n", r"looks like protein.*--alphabet protein"),
        (FASTQ + "@c\nACGT\n+\nIII\n", r"line 9: this FASTQ record is cut short"),
        (FASTQ + "@c\nACGT\n+\nIIIII\n", r"line 9: .*quality is not as long"),
        (FASTQ + FASTA, r"line 9: expected a FASTQ header"),
        (FASTA + FASTQ.replace("I", "5"), r"line 6: '@' cannot be part"),
    ],
)
def test_faults_are_named_with_their_line(read, text, message):
    for shard_size in (None, 7):
        with pytest.raises(InputError, match="input.*" + message):
            read(text, shard_size=shard_size)


@pytest.mark.parametrize("shard_size", [None, 100_000])
def test_an_endless_header_is_refused(read, shard_size):
    with pytest.raises(InputError, match="header or comment is longer than the limit"):
        read(">a\nACGT\n>" + "ACGT" * 400_000 + "\nACGT\n", shard_size=shard_size)


@pytest.mark.parametrize("k", [1, 7, 8, 9, 21, 32, 33])
@pytest.mark.parametrize("canonical", [False, True])
def test_a_query_with_any_other_character_in_any_place_is_no_kmer(k, canonical):
    base = support.random_dna(random.Random(k), k, "ACGTUacgtu")
    queries = [base[:at] + chr(byte) + base[at + 1 :] for at in range(k) for byte in range(1, 128)]
    queries += ["é" + base[2:]] * (k > 1)
    encoded = make_tokenizer(TokenOptions(k=k, canonical=canonical), 3).encode(
        support.strings(queries)
    )
    expected = [list(naive.kmers([query], k, canonical)) for query in queries]
    assert encoded.valid.tolist() == list(map(bool, expected))
    assert encoded.batch.hashes.tolist() == [twins.kmer_hash(one[0], 3) for one in expected if one]


@pytest.mark.parametrize("size", [0, 5, 40, 3000, 9000])
@settings(max_examples=20)
@given(st.data(), st.sampled_from(range(1, 33)), st.booleans())
def test_both_kernels_for_short_dna_find_the_same(size, data, k, canonical):
    others = [bytes([byte]) for byte in data.draw(st.binary(max_size=64))]
    pieces = [bytes([byte]) for byte in b"ACGTUacgtu" * 19] + others
    letters = as_bytes((data.draw(runs_of(pieces, st.just(min(size, 3001)))) * 3)[:size])
    found = []
    for kind in (kmer_hashes.DnaInLanes, kmer_hashes.RollingDna):
        source = kind(letters, k, canonical, np.uint64(7), np.zeros(1, np.int64))
        batch, places = Windows(source, max(0, size - k + 1), None).hashed(Workspace())
        found.append((source.skipped[0], batch.hashes.tolist(), places.tolist()))
    assert found[0] == found[1]
