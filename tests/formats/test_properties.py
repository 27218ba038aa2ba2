"""Generated and mutated files against the naive twins, with numba's bounds checks on."""

import random

import naive
import numba
import numpy as np
import pytest
from support import random_dna, read_tokens, strings

from sketchbound import InputError
from sketchbound.files import cutting, streams
from sketchbound.kernels.batch import in_batches
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer

SEEDS = range(40)
PIECES = [
    *"abcXYZ019  \n\n\r\t.,'’-_", "\r\n", "é", "e\u0301", "É", "ß", "İ", "ǰ", "J\u030c", "\u0323",
    "\u0301", "ᾳ", "\u0345", "红", "か", "\u3099", "。", "—", "\u00a0", "я", "Σ", "한", "\u1161",
    "\u1112", "\u11ab", "\u212b", "😀", "न", "\u093c", "\u094d", "<", "\u0338", "\u00ad",
    "\u200c", "\u200b", "\ufe0f", "\u0307",
]  # fmt: skip


@pytest.fixture(params=[3, 1 << 19], ids=["tiny chunks", "whole"])
def read(request, tmp_path, monkeypatch):
    """Tiny chunks put every kind of byte at the edge of a kernel's input."""

    def content(*arguments, size=None, **options):
        return streams.content(*arguments, size=request.param, **options)

    monkeypatch.setattr(cutting, "content", content)

    def read(data, **options):
        (tmp_path / "input").write_bytes(data)
        return read_tokens(tmp_path / "input", **options)

    return read


def test_bounds_checks_are_on():
    assert numba.config.BOUNDSCHECK == 1


def sequence_file(rng, fastq):
    newline, lines, sequences = rng.choice(["\n", "\r\n", "\r"]), [], []
    for _ in range(rng.randint(1, 5)):
        sequence = random_dna(rng, rng.choice([0, 3, 20, 70]), "ACGT" * 9 + "acgtUNR-")
        sequences.append(sequence)
        title = random_dna(rng, rng.randrange(40), "ACGT@>+ x")
        if fastq:
            quality = random_dna(rng, len(sequence), "@+>ACI#")
            lines += [f"@{title}", sequence, rng.choice(["+", f"+{title}"]), quality]
        else:
            width = rng.randint(1, 80)
            lines += [
                f">{title}",
                *(sequence[at : at + width] for at in range(0, len(sequence), width)),
            ]
    return newline.join(lines) + rng.choice(["", newline]), sequences


@pytest.mark.parametrize("fastq", [False, True], ids=["fasta", "fastq"])
@pytest.mark.slow
def test_any_shard_size_gives_the_naive_kmers(read, fastq):
    for seed in SEEDS:
        rng = random.Random(seed)
        text, sequences = sequence_file(rng, fastq)
        k, canonical = rng.choice([1, 2, 5, 17, 33]), rng.random() < 0.5
        expected = list(naive.kmers(sequences, k, canonical))
        windows = sum(max(0, len(sequence) - k + 1) for sequence in sequences)
        # Size 1 puts a boundary at every byte.
        for size in (None, 1 if seed < 10 else 7, rng.randint(2, 90)):
            found = read(text.encode(), k=k, canonical=canonical, shard_size=size)
            assert found.tokens == expected, (seed, size)
            assert found.tally.records == len(sequences)
            assert found.tally.skipped_windows == windows - len(expected)


def test_any_shard_size_gives_the_naive_ngrams_and_lines(read):
    for seed in SEEDS:
        rng = random.Random(seed)
        text = "x" + "".join(rng.choices(PIECES, k=rng.choice([8, 30, 120])))
        n, keep_case = rng.randint(1, 4), rng.random() < 0.3
        boundary = rng.choice(["paragraph", "line", "file"])
        for size in (None, 1, rng.randint(2, 40)):
            found = read(
                text.encode(), ngram=n, boundary=boundary, keep_case=keep_case, shard_size=size
            )
            assert found.tokens == list(naive.ngrams(text, n, boundary, keep_case)), (seed, size)
            assert read(text.encode(), lines=True, shard_size=size).tokens == naive.lines(text)


def test_short_runs_of_marks_match_pythons_normalisation():
    """Short, so that the kernel's own check for NFC decides, not some other character."""
    rng = random.Random(0)
    for keep_case in (False, True):
        tokenizer = make_tokenizer(TokenOptions(ngram=1, keep_case=keep_case), 0)
        for _ in range(3000):
            text = "".join(rng.choices(PIECES[15:], k=3))
            batches = in_batches(tokenizer.split(strings([text])))
            found = [w for one in batches for w in one.spell(np.arange(one.places)).to_pylist()]
            assert found == naive.words(text, keep_case), ascii(text)


def mutated(rng, text):
    data = bytearray(text.encode())
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        byte = rng.choice([rng.randrange(256), *b"\n\r>@+ A\0"])
        data[at : at + rng.choice([0, 1, 1, 9])] = bytes([byte]) * rng.choice([0, 1, 1])
    return bytes(data)


def naive_sequence_tokens(data, format):
    text = data.decode("latin-1")
    if format == "fastq":
        return list(naive.kmers([sequence for sequence, _ in naive.fastq_records(text)], 3))
    return list(naive.kmers(naive.fasta_records(text), 3)) if format == "fasta" else []


@pytest.mark.parametrize("kind", ["fasta", "fastq", "text"])
def test_mutated_files_give_the_right_tokens_or_a_clear_error(read, kind):
    accepted = refused = 0
    for seed in range(200):
        rng = random.Random(seed)
        if kind == "text":
            data, options = mutated(rng, "x" + "".join(rng.choices(PIECES, k=40))), {"ngram": 2}
        else:
            data, options = mutated(rng, sequence_file(rng, kind == "fastq")[0]), {"k": 3}
        for size in (None, rng.randint(1, 50)):
            try:
                found = read(data, shard_size=size, **options)
            except InputError as error:
                assert "input" in str(error)
                assert "\n" not in str(error)
                refused += 1
                continue
            accepted += 1
            file = found.corpus.files[0]
            if kind == "text":
                assert found.tokens == list(naive.ngrams(naive.decode(data), 2)), seed
            else:
                assert found.tokens == naive_sequence_tokens(data[file.preamble :], file.format), (
                    seed
                )
    assert min(accepted, refused) > 20
