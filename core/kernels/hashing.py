"""The 64-bit mixer behind every hash and random choice. It is part of the stored format."""

import enum

import numpy as np

from sketchbound.kernels.arrays import Hashes
from sketchbound.kernels.jit import inline, kernel

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


class Stream(enum.IntEnum):
    """The independent uses of one seed."""

    TOKENS = 1
    WARMUP = 2
    SHUFFLE = 3
    PROBES = 4
    QUERIES = 5
    EVALUATION = 6
    CALIBRATION = 7
    LEARNING = 8


@inline
def mix(value: np.uint64) -> np.uint64:
    """Return the SplitMix64 finaliser of a uint64, which is a bijection. Only kernels call it."""
    value = (value ^ (value >> np.uint64(30))) * _FIRST
    value = (value ^ (value >> np.uint64(27))) * _SECOND
    return value ^ (value >> np.uint64(31))


def mix_all(values: Hashes) -> Hashes:
    """Return `mix` of every element, for callers outside kernels."""
    values = (values ^ (values >> np.uint64(30))) * _FIRST
    values = (values ^ (values >> np.uint64(27))) * _SECOND
    return values ^ (values >> np.uint64(31))


def derive(seed: int, *path: int) -> np.uint64:
    """Return a salt that depends on the seed and on every number of `path`."""
    state = np.zeros(1, np.uint64)
    for number in (seed, *path):
        state = mix_all((state ^ np.uint64(number)) + GOLDEN)
    return np.uint64(state[0])


def random_keys(salt: np.uint64, count: int) -> Hashes:
    """Return `count` distinct random keys, which depend on no library's generator."""
    return mix_all(np.arange(count, dtype=np.uint64) * GOLDEN + salt)


@kernel
def digest(hashes: Hashes) -> np.uint64:
    """Return the sum of `hashes` modulo 2^64, which does not depend on the tokens' order."""
    total = np.uint64(0)
    for i in range(hashes.size):
        total += hashes[i]
    return total
