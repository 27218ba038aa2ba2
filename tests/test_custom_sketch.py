from collections import Counter

import numpy as np
import pytest
from support import covered

import sketchbound

TOKENS = [str(value) for value in np.random.default_rng(0).zipf(1.2, 40_000)]
TRUTH = Counter(TOKENS)


class Halved:
    """Biased, and not even whole-numbered."""

    def __init__(self):
        self.counters = np.zeros(3000)

    def update(self, hashes):
        np.add.at(self.counters, hashes % 3000, 0.5)

    def query(self, hashes):
        return self.counters[hashes % 3000]


def test_any_sketch_is_calibrated():
    """One build's coverage is 0.95 or more, give or take 0.007."""
    sketch = Halved()
    calibrated = sketchbound.calibrate(sketch, TOKENS, warmup=3000, vocabulary_sample=3000)
    assert sketch.counters.sum() == (len(TOKENS) - 3000) / 2
    table = calibrated.query(list(TRUTH), exact=False)
    assert 0.92 < covered(table, TRUTH) < 1
    assert calibrated.query("1")["lower"].to_pylist() == [TRUTH["1"]]


def test_a_false_claim_or_a_wrong_shape_is_refused():
    boastful = type("Boastful", (Halved,), {"never_underestimates": True})()
    with pytest.raises(sketchbound.InputError, match="but underestimates"):
        sketchbound.calibrate(boastful, TOKENS)
    with pytest.raises(sketchbound.InputError, match="one finite number for each"):
        sketchbound.calibrate(type("Mute", (Halved,), {"query": lambda *_: [1]})(), TOKENS)
    with pytest.raises(sketchbound.InputError, match="read twice"):
        sketchbound.calibrate(Halved(), iter(TOKENS))
