"""Generated and mutated files against the naive twins, with numba's bounds checks on."""

import itertools
import random
from collections import Counter

import naive
import numba
import numpy as np
import pytest
from generated import BOUNDARIES, damaged, runs_of
from hypothesis import given, settings
from hypothesis import strategies as st
from support import read_tokens, strings

from sketchbound import InputError
from sketchbound.files import cuts, streams
from sketchbound.kernels.batch import in_batches
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer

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

    monkeypatch.setattr(cuts, "content", content)

    def read(data, **options):
        (tmp_path / "input").write_bytes(data)
        return read_tokens(tmp_path / "input", **options)

    return read


def test_bounds_checks_are_on():
    assert numba.config.BOUNDSCHECK == 1


SEQUENCES = runs_of("ACGT" * 9 + "acgtUNR-", st.sampled_from([20, 70, 3, 0]))
TITLES = runs_of("ACGT@>+ x", st.integers(0, 39))


@st.composite
def sequence_files(draw, fastq):
    """A file's text, and its sequences."""
    newline, lines = draw(st.sampled_from(["\n", "\r\n", "\r"])), []
    sequences = draw(st.lists(SEQUENCES, min_size=1, max_size=5))
    for sequence in sequences:
        title = draw(TITLES)
        if fastq:
            quality = draw(runs_of("@+>ACI#", st.just(len(sequence))))
            lines += [f"@{title}", sequence, "+" + title * draw(st.booleans()), quality]
        else:
            width = draw(st.integers(1, 80))
            starts = range(0, len(sequence), width)
            lines += [f">{title}", *(sequence[at : at + width] for at in starts)]
    return newline.join(lines) + newline * draw(st.booleans()), sequences


def texts(*sizes):
    return runs_of(PIECES, st.sampled_from(sizes)).map("x".__add__)


@pytest.mark.parametrize("fastq", [False, True], ids=["fasta", "fastq"])
@pytest.mark.slow
@settings(max_examples=40)
@given(st.data(), st.sampled_from([1, 2, 5, 17, 33]), st.booleans(), st.integers(2, 90))
def test_any_shard_size_gives_the_naive_kmers(read, fastq, data, k, canonical, shard_size):
    text, sequences = data.draw(sequence_files(fastq))
    expected = list(naive.kmers(sequences, k, canonical))
    windows = sum(max(0, len(sequence) - k + 1) for sequence in sequences)
    # Size 1 puts a boundary at every byte.
    for size in (None, data.draw(st.sampled_from([7, 7, 7, 1])), shard_size):
        found = read(text.encode(), k=k, canonical=canonical, shard_size=size)
        assert found.tokens == expected, size
        assert found.tally.records == len(sequences)
        assert found.tally.skipped_windows == windows - len(expected)


@settings(max_examples=40)
@given(texts(8, 30, 120), st.integers(1, 4), BOUNDARIES, st.booleans(), st.integers(2, 40))
def test_any_shard_size_gives_the_naive_ngrams_and_lines(
    read, text, n, boundary, keep_case, shard_size
):
    for size in (None, 1, shard_size):
        found = read(
            text.encode(), ngram=n, boundary=boundary, keep_case=keep_case, shard_size=size
        )
        assert found.tokens == list(naive.ngrams(text, n, boundary, keep_case)), size
        assert read(text.encode(), lines=True, shard_size=size).tokens == naive.lines(text)


@pytest.mark.parametrize("split", ["words", "whitespace"])
@pytest.mark.parametrize("boundary", ["paragraph", "line", "file"])
def test_long_stretches_of_ascii_give_the_naive_ngrams(tmp_path, split, boundary):
    """They are split many bytes at a time, so every kind of byte must meet a stride's edge."""
    usual = [*"aB7 .-\t\n\n\x01\x0b\x1f", "x" * 31, "y" * 70, " " * 70, "\n \t\n"]
    text = "".join(random.Random(0).choices([*usual * 8, *"'\ré", "\r\n"], k=20_000))
    (tmp_path / "input.txt").write_text(f"start {text}", newline="")
    found = read_tokens(tmp_path / "input.txt", ngram=2, boundary=boundary, split=split)
    keep_case = split == "whitespace"
    assert found.tokens == list(naive.ngrams(f"start {text}", 2, boundary, keep_case, split=split))


@pytest.mark.parametrize("keep_case", [False, True])
@settings(max_examples=70)
@given(st.lists(st.sampled_from(PIECES[15:]), min_size=2, max_size=2), st.integers(0, 2))
def test_short_runs_of_marks_match_pythons_normalisation(keep_case, pair, at):
    """Short, so that the kernel's own check for NFC decides, not some other character."""
    tokenizer = make_tokenizer(TokenOptions(ngram=1, keep_case=keep_case), 0)
    for third in PIECES[15:]:
        text = "".join([*pair[:at], third, *pair[at:]])
        batches = in_batches(tokenizer.split(strings([text])))
        found = [w for one in batches for w in one.spell(np.arange(one.extent)).to_pylist()]
        assert found == naive.words(text, keep_case), ascii(text)


@st.composite
def mutated_files(draw, kind):
    """One file, damaged in five ways."""
    whole = draw(texts(40)) if kind == "text" else draw(sequence_files(kind == "fastq"))[0]
    files = [whole.encode()] * 5
    for at, times in enumerate([1, 1, 2, 2, 3]):
        for _ in range(times):
            files[at] = draw(damaged(files[at], b"\n\r>@+ A\0"))
    return files


def naive_sequence_tokens(data, format):
    text = data.decode("latin-1")
    if format == "fastq":
        return list(naive.kmers([sequence for sequence, _ in naive.fastq_records(text)], 3))
    return list(naive.kmers(naive.fasta_records(text), 3)) if format == "fasta" else []


@pytest.mark.parametrize("kind", ["fasta", "fastq", "text"])
def test_mutated_files_give_the_right_tokens_or_a_clear_error(read, kind):
    outcomes, options = Counter(), {"ngram": 2} if kind == "text" else {"k": 3}

    @settings(max_examples=40)
    @given(mutated_files(kind), st.integers(1, 50))
    def check(files, shard_size):
        for data, size in itertools.product(files, (None, shard_size)):
            try:
                found = read(data, shard_size=size, **options)
            except InputError as error:
                assert "input" in str(error)
                assert "\n" not in str(error)
                outcomes["refused"] += 1
                continue
            outcomes["accepted"] += 1
            file = found.corpus.files[0]
            if kind == "text":
                assert found.tokens == list(naive.ngrams(naive.decode(data), 2)), data
            else:
                expected = naive_sequence_tokens(data[file.preamble :], file.format)
                assert found.tokens == expected, data

    check()
    assert min(outcomes["accepted"], outcomes["refused"]) > 20
