"""The parts of the search for runs that work on letters which are not hashed beforehand."""

import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import strings

from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.strings import as_bytes
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.single_kmers import packed_dna


@pytest.mark.parametrize(("k", "canonical"), [(1, False), (21, False), (31, True), (32, True)])
@pytest.mark.parametrize("size", [0, 31, 8191, 8192, 8193, 16_384, 30_003])
def test_packed_letters_have_the_chains_and_hashes_that_a_build_finds(size, k, canonical):
    """The sizes lie around the blocks in which letters are searched for the ends of chains."""
    text = "".join(random.Random(size).choices("ACGTacguN-", [60] * 8 + [1, 1], k=size))
    tokenizer = make_tokenizer(TokenOptions(k=k, canonical=canonical), 3)
    expected = tokenizer.of_texts(strings([text]), Workspace())
    letters = as_bytes(text.encode())
    source, chains, offsets = packed_dna(letters, k, canonical, tokenizer.salt, Workspace())
    assert (chains.tolist(), offsets.tolist()) == (
        expected.chains.tolist(),
        expected.offsets.tolist(),
    )
    tokens = np.random.default_rng(size).permutation(chains[-1])
    asked = np.column_stack((tokens, chains.searchsorted(tokens, "right") - 1)).astype(np.uint32)
    source.hash_some(asked, hashes := np.empty(tokens.size, np.uint64))
    assert (hashes == expected.hashes[tokens]).all()


JUDGING = """
import functools, sys
import numpy as np
from sketchbound.kernels.arrays import Workspace
from sketchbound.matching.counts import Reference
from sketchbound.matching.runs import RunRule
from sketchbound.matching.run_search import have_runs
from sketchbound.settings.options import MatchOptions
from sketchbound.store.reader import open_stored
from sketchbound.tokens.records import RecordTokens

counted = open_stored(sys.argv[1]).counted
reference, hashes = Reference.of(counted), counted.tracked.hashes[:50].copy()
rule = RunRule.of(reference, MatchOptions())
records = RecordTokens.of_units(hashes, np.array([0, 50]))
hits_of = functools.partial(rule.hits_of, reference, space=Workspace())
assert have_runs(records, rule, hits_of, Workspace()).all()
print(*sys.modules)
"""


@pytest.mark.slow
def test_judging_imports_nothing_slow():
    """To load a kernel that calls numpy's `max`, `cumsum` or the like, numba imports SciPy."""
    result = Path(__file__).parent.parent / "released" / "format-2" / "packed"
    for _ in range(2):  # the first may compile, which imports everything
        imported = subprocess.check_output([sys.executable, "-c", JUDGING, result], text=True)
    assert "sketchbound.sketches.packed.pockets" in imported.split()
    assert not {"scipy.linalg", "scipy.special", "apache_beam", "matplotlib"} & {*imported.split()}
