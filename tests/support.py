"""Small corpora, and ways to run and judge the product."""

import json
import os
import random
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import twins

from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import Tally
from sketchbound.formats.corpus import plan_corpus
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import in_batches
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer

ROOT = Path(__file__).parent.parent
FULL = bool(os.environ.get("FULL"))
"""Whether to run every case, however long it takes."""
COMMAND = str(Path(sys.executable).parent / "sketchbound")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def ok(self):
        assert self.status == 0, self.err[-3000:]
        return self

    def json(self):
        return json.loads(self.ok().out)

    def rows(self):
        header, *lines = (line.split("\t") for line in self.ok().out.splitlines())
        return [dict(zip(header, line, strict=True)) for line in lines]

    def refused(self, *mentions):
        """Exit 2, with one line that mentions all of these."""
        lines = [line for line in self.err.splitlines() if not line.startswith("pass ")]
        assert (self.status, len(lines), self.out) == (2, 1, ""), self
        assert lines[0].startswith("sketchbound: error: ")
        for mention in mentions:
            assert str(mention) in lines[0]


def run_command(*arguments, prefix=(), **options):
    """The installed command, in a process of its own."""
    done = subprocess.run(
        [*prefix, COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )
    told = re.sub("sketchbound: compiling .*\n", "", done.stderr)  # whichever test comes first
    return Outcome(done.returncode, done.stdout, told)


def read_tokens(inputs, shard_size=None, words=None, spool=None, **options):
    """The tokens of some files in order, through planning, sharding and the kernels."""
    inputs = [str(name) for name in (inputs if isinstance(inputs, list) else [inputs])]
    corpus = plan_corpus(inputs, TokenOptions(**options), SourceFinder(str(spool)), shard_size)
    tokenizer, tally, space = make_tokenizer(corpus.tokens, 1, words), Tally(), Workspace()
    tokens, hashes = [], []
    for shard in corpus.shards:
        for batch in in_batches(tokenizer.read_all(shard.pieces, tally, space)):
            tokens += batch.spell(np.arange(batch.hashes.size)).to_pylist()
            hashes += batch.hashes.tolist()
    # A token asked about must hash as it did in the corpus, and no two may share a hash.
    assert tokenizer.encode(strings(tokens)).batch.hashes.tolist() == hashes
    assert len(set(hashes)) == len(set(tokens))
    return Read(tokens, tally, corpus)


@dataclass
class Read:
    tokens: list
    tally: Tally
    corpus: object


def strings(values):
    return pa.array(list(values), pa.large_string())


def as_batch(values, seed=0):
    """Each value's text as a token."""
    tokenizer = make_tokenizer(TokenOptions(lines=True), seed)
    return tokenizer.encode(pa.array(values).cast(pa.large_string())).batch


def random_dna(random, size, letters="ACGT"):
    return "".join(random.choices(letters, k=size))


def write_reads(path, reads=600, genome=3000, seed=0):
    """Reads with errors, so that k-mers have a wide range of counts. Returns the sequences."""
    rng = random.Random(seed)
    source = random_dna(rng, genome)
    sequences = []
    for _ in range(reads):
        start = rng.randrange(genome - 100)
        read = source[start : start + 100]
        sequences.append("".join(rng.choice("ACGT") if rng.random() < 0.01 else c for c in read))
    path.write_text("".join(f">r{i}\n{sequence}\n" for i, sequence in enumerate(sequences)))
    return sequences


def write_zipf(path, size=30_000, seed=0):
    """One token a line. Returns their counts."""
    tokens = [f"t{value}" for value in np.random.default_rng(seed).zipf(1.2, size)]
    path.write_text("\n".join(tokens))
    return Counter(tokens)


def covered(table, counts):
    """The share of an interval table's rows that hold the true count."""
    rows = table.to_pylist()
    return np.mean([row["lower"] <= counts[row["token"]] <= row["upper"] for row in rows])


def stored_files(folder):
    """Each file's size and checksum, by name."""
    return json.loads((Path(folder) / "manifest.json").read_text())["files"]


def skewed_hashes(seed, size=4000):
    return np.array(
        [twins.mix(int(x)) for x in np.random.default_rng(seed).zipf(1.3, size)], np.uint64
    )


def pieces(batch, size):
    rows = np.arange(batch.hashes.size)
    return [batch.take(rows[start : start + size]) for start in range(0, rows.size, size)]
