"""The unit of work between a tokeniser and everything after it."""

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from sketchbound.arrays import Hashes, Ints


@dataclass(frozen=True)
class Batch:
    """Consecutive tokens, as hashes.

    A reader reuses its buffers, so both fields are valid only until it yields the next batch.
    """

    hashes: Hashes
    spell: Callable[[Ints], pa.LargeStringArray]
    """The normalised text of the tokens at some indices, at a cost in proportion to those."""
