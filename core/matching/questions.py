"""Asking a table about selected tokens of some records, in a few rounds of many questions.

A *question* is a token that is to be looked up. Kernels add questions to a list with `ask`, and
read the answers from each token's state. `tokens/records.py` says what a *chain* is.
"""

import numpy as np

from sketchbound.kernels.arrays import Array, Buffer, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.jit import inline, kernel
from sketchbound.tokens.records import RecordTokens

UNKNOWN, MISS, HIT = range(3)
"""The states of a token. A token that has been asked about is a MISS until the answer comes."""
TOKEN, CHAIN = range(2)
"""The columns of a list of questions."""
_STATES = Buffer(np.uint8)
_ASKED_HASHES = Buffer(np.uint64)
_ASKED = Buffer(np.uint32)


class Questions:
    """The state of each token of some records, and the list of the tokens to ask about next."""

    def __init__(self, records: RecordTokens, space: Workspace) -> None:
        size, self._records, self._space = int(records.edges[-1]), records, space
        self.source = records.unhashed or records.hashes
        self.owners = _owners(records.chains, records.edges)
        """The record of each chain."""
        self.states = space.get(_STATES, size)
        self.states[:] = UNKNOWN
        self.asked = space.get(_ASKED, 2 * size).reshape(-1, 2)

    def hashes(self, count: int) -> Hashes:
        """Return the hashes of the first `count` tokens in the list of questions."""
        hashes = self._space.get(_ASKED_HASHES, count)
        if self._records.unhashed:
            self._records.unhashed.hash_some(self.asked, hashes)
        else:
            self._records.hashes.take(self.asked[:count, TOKEN], out=hashes, mode="clip")
        return hashes


@kernel
def _owners(chains: Ints, edges: Ints) -> Ints:
    """Return the record of each chain, given the first token of each chain and of each record."""
    owners, record = np.empty(chains.size - 1, np.int64), 0
    for chain in range(owners.size):
        while edges[record + 1] <= chains[chain] and record + 2 < edges.size:
            record += 1
        owners[chain] = record
    return owners


@inline
def ask(token: int, chain: int, states: Bytes, asked: Array, count: int) -> int:
    """Append a token to the `count` questions in `asked`, unless it was asked about before. Return
    the new number of questions."""
    own, row = np.uint64(token), np.uint64(count)
    if states[own] != UNKNOWN:
        return count
    states[own] = MISS
    asked[row, TOKEN], asked[row, CHAIN] = token, chain
    return count + 1


@kernel
def ask_at_one_end(
    chains: Ints, owners: Ints, needed: Ints, settled: Flags, states: Bytes, asked: Array,
    count: int, is_last: bool,
) -> int:  # fmt: skip
    """Ask about the first `needed` consecutive tokens of each record that is not yet `settled`, or
    with `is_last` about the last.

    The questions are appended to the `count` that `asked` has. Return their new number.
    """
    done = -1
    for at in range(owners.size):
        chain = owners.size - 1 - at if is_last else at
        record, low, high = owners[chain], chains[chain], chains[chain + 1]
        if record != done and not settled[record] and high - low >= needed[record]:
            done, first = record, high - needed[record] if is_last else low
            for token in range(first, first + needed[record]):
                count = ask(token, chain, states, asked, count)
    return count


@kernel
def ask_every_rth(
    chains: Ints, owners: Ints, needed: Ints, settled: Flags, states: Bytes, asked: Array,
    count: int,
) -> int:  # fmt: skip
    """Ask about every r-th token of each chain whose record is not yet `settled`, where r is the
    record's `needed`. Any run of r tokens holds one of these.

    The questions are appended to the `count` that `asked` has. Return their new number.
    """
    for chain in range(owners.size):
        if not settled[owners[chain]]:
            step, end = needed[owners[chain]], chains[chain + 1]
            token = chains[chain] + step - 1
            while token < end:
                count = ask(token, chain, states, asked, count)
                token += step
    return count
