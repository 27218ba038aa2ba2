"""Corpora for the statistical sweeps, tokenised and counted by the tests' naive counter."""

import functools
import importlib
import lzma
import pickle
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from workloads import DATA, ROOT, WORK, simulate_reads

from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.batch import Batch
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer

sys.path.append(str(ROOT / "tests"))
naive: Any = importlib.import_module("naive")

FRESH = 20_000


@dataclass(frozen=True)
class Corpus:
    """Tokens as rows of `vocabulary`."""

    vocabulary: Any
    tokens: Ints
    fresh: Ints
    """Draws from the same source that are not among `tokens`."""
    other: Ints
    """A different corpus."""

    def hashed(self, seed: int) -> Batch:
        return make_tokenizer(TokenOptions(lines=True), seed).encode(self.vocabulary).batch

    @property
    def counts(self) -> Ints:
        return np.bincount(self.tokens, minlength=len(self.vocabulary))


def _file_tokens(name: str, path: Any) -> Iterable[str]:
    if name == "genomes":
        return naive.kmers(naive.fasta_records(lzma.decompress(path.read_bytes()).decode()), 16)  # type: ignore[no-any-return]
    return naive.ngrams(naive.decode(path.read_bytes()), 5 if "5" in name else 2)  # type: ignore[no-any-return]


@functools.cache
def real_files(name: str) -> tuple[Any, dict[str, Ints]]:
    """The vocabulary of `genomes` (16-mers), `books` (2-grams) or `books 5`; each file's tokens."""
    kept = WORK / f"{name}.pickle"
    if not kept.exists():
        rows: dict[str, int] = {}
        files = {
            path.name: np.fromiter(
                (rows.setdefault(token, len(rows)) for token in _file_tokens(name, path)), np.int32
            )
            for path in sorted((DATA / ("dna" if name == "genomes" else "gutenberg")).iterdir())
        }
        WORK.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps((pa.array(list(rows), pa.large_string()), files)))
    found: tuple[Any, dict[str, Ints]] = pickle.loads(kept.read_bytes())
    return found


@functools.cache
def whole(name: str) -> Corpus:
    """`reads` (21-mers at 30x of 400 kb, with 1% errors), or all files of a real corpus."""
    nothing = np.zeros(0, np.int64)
    if name != "reads":
        vocabulary, files = real_files(name)
        return Corpus(vocabulary, np.concatenate(list(files.values())), nothing, nothing)
    letters = np.vstack(list(simulate_reads(80_000, 400_000)))
    codes = np.searchsorted(np.frombuffer(b"ACGT", np.uint8), letters)
    kmers, rows = np.unique(naive.kmer_numbers(codes, 21), return_inverse=True)
    return Corpus(pa.array(kmers).cast(pa.large_string()), rows.ravel(), nothing, nothing)


def load(name: str, seed: int) -> Corpus:
    """`zipf 1.2`, `genomes` or `books`. Real tokens stay in file order."""
    random = np.random.default_rng(seed)
    if name.startswith("zipf"):
        own = random.zipf(float(name.split()[1]), 100_000 + FRESH)
        values, rows = np.unique(np.append(own, 3 * random.zipf(1.1, FRESH) % 2**62), False, True)
        vocabulary = pa.array(values).cast(pa.large_string())
        return Corpus(vocabulary, *np.split(rows, [100_000, 100_000 + FRESH]))
    vocabulary, files = real_files(name)
    other = {"genomes": "sarscov2_c.fasta.xz", "books": "melville-moby_dick.txt"}[name]
    tokens = np.concatenate([rows for file, rows in files.items() if file != other])
    held_out = random.choice(tokens.size, FRESH, replace=False)
    return Corpus(vocabulary, np.delete(tokens, held_out), tokens[held_out], files[other])
