"""The experiments' data. Each source gives independent or exchangeable draws of tokens."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.experiments.spec import Trial
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import Tally
from sketchbound.formats.corpus import plan_corpus
from sketchbound.kernels.arrays import Array, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch, in_batches
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer

PITMAN_YOR_CONCENTRATION = 5000


@dataclass(frozen=True)
class Draws:
    """A sequence of tokens, each given as its row in `vocabulary`."""

    vocabulary: Strings
    rows: Ints

    @classmethod
    def of(cls, values: Array) -> "Draws":
        distinct, rows = np.unique(values, return_inverse=True)
        return cls(pa.array(distinct).cast(pa.large_string()), rows)


@dataclass(frozen=True)
class RealCorpus:
    """A real corpus, counted exactly."""

    vocabulary: Strings
    counts: Ints

    @classmethod
    def read(cls, inputs: Sequence[str], options: TokenOptions) -> "RealCorpus":
        with tempfile.TemporaryDirectory() as spool:
            corpus = plan_corpus(inputs, options, SourceFinder(spool), None)
            tokenizer, space = make_tokenizer(corpus.tokens, 0), Workspace()

            def batches() -> Iterator[Batch]:
                for shard in corpus.shards:
                    yield from in_batches(tokenizer.read_all(shard.pieces, Tally(), space), space)

            seen, tokens = np.empty(0, np.uint64), []
            for batch in batches():
                distinct, firsts = np.unique(batch.hashes, return_index=True)
                new = np.sort(firsts[HashIndex(seen).find(distinct) < 0])
                seen = np.append(seen, batch.hashes[new])
                tokens.append(batch.spell(new))
            if not seen.size:
                raise InputError(f"nothing to count: --data holds no {tokenizer.noun}")
            index, counts = HashIndex(seen), np.zeros(seen.size, np.int64)
            for batch in batches():
                index.count(batch.hashes, counts)
        return cls(pa.concat_arrays(tokens), counts)


def _pitman_yor(size: int, sigma: float, random: np.random.Generator) -> Array:
    """Draw `size` tokens from the Pitman-Yor urn with discount `sigma`.

    A token seen c times has the weight c - sigma: 1 for each repeat, and 1 - sigma for itself.
    """
    drawn: list[int] = []
    repeats: list[int] = []
    kinds = 0
    for so_far, uniform in enumerate(random.random(size).tolist()):
        point = uniform * (PITMAN_YOR_CONCENTRATION + so_far)
        if point < len(repeats):
            repeats.append(repeats[int(point)])
        elif point < len(repeats) + kinds * (1 - sigma):
            repeats.append(min(kinds - 1, int((point - len(repeats)) / (1 - sigma))))
        else:
            drawn.append(kinds)
            kinds += 1
            continue
        drawn.append(repeats[-1])
    return random.standard_normal(kinds)[drawn]


def draw(trial: Trial, seed: int, corpus: RealCorpus | None) -> Draws:
    """Draw a trial's corpus and then its queries, as one sequence."""
    random, size = np.random.default_rng(seed), trial.tokens + trial.queries
    if trial.source == "zipf":
        draws = Draws.of(random.zipf(trial.a, size))
    elif trial.source == "pitman-yor":
        draws = Draws.of(_pitman_yor(size, trial.sigma, random))
    elif trial.source == "heavy-hitters":
        draws = Draws.of(np.where(random.random(size) < trial.tokens**-0.5, 0, random.random(size)))
    else:
        assert corpus is not None
        shares = corpus.counts / corpus.counts.sum()
        draws = Draws(corpus.vocabulary, random.choice(shares.size, size, p=shares))
    shifted = trial.tokens + np.flatnonzero(random.random(trial.queries) < trial.shift)
    unseen = pa.array(
        [f"unseen {value!r}" for value in random.random(shifted.size).tolist()], pa.large_string()
    )
    draws.rows[shifted] = len(draws.vocabulary) + np.arange(shifted.size)
    return Draws(pa.concat_arrays([draws.vocabulary, unseen]), draws.rows)
