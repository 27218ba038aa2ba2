"""The samples of pass 1, and the warm-up's rules."""

import numpy as np
import pytest
from scipy import stats
from support import as_batch, pieces
from twins import GOLDEN, derive, mix

from sketchbound.answers.in_memory import count_in_memory
from sketchbound.counting.samplers import DistinctSampler, OccurrenceSampler, sample
from sketchbound.counting.warmup import Role, assign_roles
from sketchbound.settings.options import SketchOptions

TOKENS = np.random.default_rng(0).zipf(1.2, 3000)


def key_twin(seed, shard, position):
    group, lane = divmod(position, 64)
    words = [
        mix(derive(seed, 2, shard) + (group * 80 + at) * GOLDEN) for at in (*range(16), 16 + lane)
    ]
    return (
        sum((word >> lane & 1) << 63 - bit for bit, word in enumerate(words[:16])) | words[16] >> 16
    )


def occurrences(batch, size, seed, piece):
    sampler = OccurrenceSampler(size, seed)
    sampler.enter(4)
    for number, part in enumerate(pieces(batch, piece)):
        sample(part, number * piece, sampler, DistinctSampler(0))
    return sampler.result()


@pytest.mark.parametrize("piece", [7, 100, 5000])
def test_the_warmup_is_the_smallest_keys_however_it_is_batched(piece):
    found = occurrences(as_batch(TOKENS), 40, 9, piece)
    expected = sorted(range(TOKENS.size), key=lambda position: key_twin(9, 4, position))[:40]
    assert found.positions.tolist() == expected
    assert found.tokens.to_pylist() == [str(token) for token in TOKENS[expected]]


@pytest.mark.parametrize("piece", [7, 100, 5000])
def test_the_vocabulary_sample_is_the_smallest_hashes(piece):
    batch, sampler = as_batch(TOKENS), DistinctSampler(40)
    for part in pieces(batch, piece):
        sampler.add(part)
    expected = sorted(set(zip(batch.hashes.tolist(), map(str, TOKENS), strict=True)))[:40]
    found = sampler.result()
    assert list(zip(found.hashes.tolist(), found.tokens.to_pylist(), strict=True)) == expected


def test_every_position_is_as_likely_and_neighbours_are_independent():
    """Two tests at 1e-4 each: a right sampler fails for 1 choice of seeds in 5,000."""
    batch = as_batch(np.arange(256))
    drawn = [np.sort(occurrences(batch, 16, seed, 256).positions) for seed in range(600)]
    assert stats.chisquare(np.bincount(np.concatenate(drawn), minlength=256)).pvalue > 1e-4
    in_first_group = [np.count_nonzero(positions < 64) for positions in drawn]
    ratio = np.var(in_first_group) / stats.hypergeom(256, 64, 16).var()
    assert abs(ratio - 1) < 3.9 * np.sqrt(2 / 600)


def roles_of(tokens=10_000, trains=False, **options):
    draws = np.array([1, 1, 2, 1, 3, 4, 4, 5, *range(6, 2000)], np.uint64)
    roles, notes = assign_roles(
        draws[: options.get("warmup")], tokens, SketchOptions(**options), trains
    )
    return [np.count_nonzero(roles == role) for role in Role], " ".join(notes)


def test_warmup_sizes():
    assert roles_of() == ([0, 900, 100], "")
    assert roles_of(warmup=200, trains=True) == ([100, 90, 10], "")
    assert roles_of(warmup=200, tokens=100, holdout=0)[0] == [0, 50, 0]
    assert "cut to 50" in roles_of(warmup=200, tokens=100)[1]


def test_the_two_step_warmup_calibrates_on_a_second_of_the_same_length():
    assert roles_of(warmup_distinct=3) == ([5, 5, 0], "")
    sizes, note = roles_of(warmup_distinct=3, warmup_rule="one-step-heuristic")
    assert (sizes, "heuristic" in note) == ([0, 5, 0], True)
    assert "short of --warmup-distinct" in roles_of(warmup_distinct=1500)[1]


@pytest.mark.parametrize(("spare", "complete"), [(0, True), (-1, False)])
def test_a_sample_is_complete_only_if_it_holds_every_token(spare, complete):
    size = np.unique(TOKENS).size + spare
    assert (
        count_in_memory(as_batch(TOKENS), SketchOptions(vocabulary_sample=size)).complete
        == complete
    )
