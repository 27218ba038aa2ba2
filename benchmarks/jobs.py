"""What `scan` promises, against the naive counter. Exits 1 on a missed target."""

import argparse
import random
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import corpora
import numpy as np
import pyarrow as pa
from timing import verdict
from workloads import DATA, simulate_reads

from sketchbound import Result
from sketchbound.kernels.arrays import Array, Ints
from sketchbound.pipelines import build

naive = corpora.naive
_BASES = np.frombuffer(b"ACGT", np.uint8)
_HELD_OUT = ("melville", "chesterton", "whitman")


def _strings(letters: Array) -> pa.Array:
    return pa.array(np.ascontiguousarray(letters).view(f"S{letters.shape[1]}").ravel()).cast(
        "string"
    )


def _built(reads: Array, out: Path, seed: int) -> Path:
    out.with_suffix(".fa").write_bytes(b"".join(b">r\n%s\n" % read.tobytes() for read in reads))
    build(
        out.with_suffix(".fa"), out, canonical=True, error_rate=1 / 256, seed=seed, overwrite=True
    )
    return out


class Reads:
    """At 30x of 400 kb with 1% errors, and others from the same genome."""

    def __init__(self) -> None:
        letters = np.vstack(list(simulate_reads(85_000, 400_000)))
        self.counted, self.others = letters[:80_000], letters[80_000:]
        self.kmers, self.counts = np.unique(self.numbers(self.counted), return_counts=True)

    def numbers(self, letters: Array) -> Ints:
        found: Ints = naive.kmer_numbers(_BASES.searchsorted(letters), 21)
        return found

    def true_counts(self, kmers: Ints) -> Ints:
        at = self.kmers.searchsorted(kmers).clip(max=self.kmers.size - 1)
        return np.where(self.kmers[at] == kmers, self.counts[at], 0)


def scanning_reads(folder: Path, seeds: int) -> list[bool]:
    reads, held, spreads = Reads(), [], []
    counts = np.sort(reads.true_counts(reads.numbers(reads.others)))
    medians = counts[:, (counts.shape[1] - 1) // 2]
    for seed in range(seeds):
        rows = Result(_built(reads.counted, folder / "all", seed)).scan(_strings(reads.others))
        lower, upper = (rows[f"median_{end}"].to_numpy() for end in ("lower", "upper"))
        held.append(((lower <= medians) & (medians <= upper)).mean())
        spreads.append((upper - lower + 1).mean())
    print(f"reads: the bounds of the median have a mean length of {np.mean(spreads):.2f}")
    return [verdict("  they hold it, in the worst seed", min(held), 0.95)]


def scanning_books(folder: Path, seeds: int) -> list[bool]:
    """A clean document is a run of words from a book that is held out, and shares no 13-gram."""
    books = sorted((DATA / "gutenberg").iterdir())
    counted = [path for path in books if not path.name.startswith(_HELD_OUT)]
    known = naive.book_counts(counted, 13)
    others = (naive.decode(path.read_bytes()) for path in books if path not in counted)
    words = [word for text in others for word in naive.words(text)]
    passages = [
        each for path in counted[:3] for each in naive.ngrams(path.read_text("latin-1"), 30)
    ]
    documents = {}
    for size in (200, 20_000):
        texts = (" ".join(words[at : at + size]) for at in range(0, len(words) - size, size))
        documents[size] = [
            text for text in texts if known.keys().isdisjoint(naive.ngrams(text, 13))
        ]
    flagged = defaultdict(list)
    for seed in range(seeds):
        rng = random.Random(seed)
        result = build(
            counted, folder / "books", ngram=13, error_rate=1 / 256, seed=seed, overwrite=True
        )
        copied = [
            f"{' '.join(text.split()[:170])} {rng.choice(passages)}" for text in documents[200]
        ]
        for name, asked in (*documents.items(), (0, copied)):
            flagged[name].append((result.scan(asked)["present_lower"].to_numpy() > 0).mean())
    met = [
        verdict("books: flagged with a copied passage, in the worst seed", min(flagged.pop(0)), 1)
    ]
    for size, shares in flagged.items():
        what = (
            f"  of {len(documents[size]):,} clean ones of {size:,} words (worst {max(shares):.3f})"
        )
        met.append(verdict(what, float(np.mean(shares)), 0.05, False))
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        each = (scanning_books, scanning_reads)
        found = [met for section in each for met in section(Path(folder), seeds)]
    sys.exit(not all(found))


if __name__ == "__main__":
    main()
