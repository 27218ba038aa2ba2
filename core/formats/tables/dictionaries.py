"""The pruning of a table's dictionaries, to leave out the values that no written row uses.

Batches that share a dictionary must still share one: Arrow's file format allows no second, and
the order of categories would be lost. Which values are in use is known only after the last
batch, so until then the rows wait in a temporary file.
"""

import tempfile
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.formats.tables.arrow_rows import contains, take_rows, take_values
from sketchbound.kernels.arrays import Flags, Ints


@dataclass
class _Usage:
    """The values in use of one dictionary, which some consecutive batches share."""

    used: Flags
    batches: int = 0


class _Pruner:
    """The pruner of one dictionary-encoded field. Every batch goes through `note`, and later, in
    the same order, through `prune`. Both are a `Recode`."""

    def __init__(self) -> None:
        self._usages: deque[_Usage] = deque()
        self._latest: Any = None
        self._pruned: Any = None
        self._kept: Ints = np.zeros(0, np.int64)

    def note(self, dictionary: Any, codes: Ints) -> tuple[Any, Ints]:
        if self._latest is None or not _is_same(dictionary, self._latest):
            self._usages.append(_Usage(np.zeros(len(dictionary), bool)))
        self._latest = dictionary
        self._usages[-1].used[codes] = True
        self._usages[-1].batches += 1
        return dictionary, codes

    def prune(self, dictionary: Any, codes: Ints) -> tuple[Any, Ints]:
        usage = self._usages[0]
        if self._pruned is None:
            self._kept = np.flatnonzero(usage.used)
            self._pruned = take_values(dictionary, self._kept)
        pruned = self._pruned
        usage.batches -= 1
        if not usage.batches:
            self._usages.popleft()
            self._pruned = None
        return pruned, np.searchsorted(self._kept, codes)


def _is_same(one: Any, other: Any) -> bool:
    """Tell whether two dictionaries are equal. Their memory is compared first, which is quick, and
    finds them the same even where they hold a NaN."""

    def memory(array: Any) -> list[Any]:
        addresses = [buffer.address for buffer in array.buffers() if buffer is not None]
        return [array.offset, len(array), *addresses]

    same_memory = memory(one) == memory(other) and not contains(one.type, pa.types.is_dictionary)
    return same_memory or bool(one.equals(other))


class WaitingRows:
    """Rows with dictionaries, which are added batch by batch and then read back pruned."""

    def __init__(self, schema: Any) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._writer = pa.ipc.new_stream(self._file, schema)
        self._pruners: defaultdict[int, _Pruner] = defaultdict(_Pruner)

    def add(self, batch: Any, rows: Ints) -> None:
        pruners = map(self._pruners.__getitem__, count())
        self._writer.write_batch(take_rows(batch, rows, lambda *met: next(pruners).note(*met)))

    def pruned(self) -> Iterator[Any]:
        """Yield each batch that was added, with its dictionaries pruned."""
        self._writer.close()
        self._file.seek(0)
        return map(self._prune, pa.ipc.open_stream(self._file))

    def _prune(self, batch: Any) -> Any:
        pruners = iter(self._pruners.values())
        return take_rows(batch, np.arange(len(batch)), lambda *met: next(pruners).prune(*met))

    def close(self) -> None:
        self._file.close()
