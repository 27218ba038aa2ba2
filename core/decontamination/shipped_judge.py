"""Sending a judge with a large index to the workers, without copying the index in memory."""

import pickle
import threading
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchbound.files.scratch import Scratch, read_into
from sketchbound.formats.base import Records
from sketchbound.kernels.arrays import Workspace
from sketchbound.records.verdicts import Judge, Verdicts

_IN_THIS_PROCESS = weakref.WeakValueDictionary[str, Judge]()
_LOADING = threading.Lock()


@dataclass(frozen=True)
class ShippedJudge:
    """A judge whose arrays go to scratch when it is pickled.

    A process then holds one copy of the arrays, however many of its threads unpickle the judge, and
    a local pipeline uses the launcher's copy.
    """

    judge: Judge
    scratch: Scratch

    def __call__(self, records: Records, space: Workspace) -> Verdicts:
        return self.judge(records, space)

    def __reduce__(self) -> tuple[Any, ...]:
        buffers: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self.judge, 5, buffer_callback=buffers.append)
        arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        files = [(self.scratch.put("index", array), array.size) for array in arrays]
        _IN_THIS_PROCESS[key := uuid.uuid4().hex] = self.judge
        return _arrived, (key, rest, files)


def _arrived(key: str, rest: bytes, files: Sequence[tuple[str, int]]) -> Judge:
    """Unpickle a `ShippedJudge`: return this process's copy of the judge, loading it if need be."""
    with _LOADING:
        if (judge := _IN_THIS_PROCESS.get(key)) is None:
            arrays = [np.empty(size, np.uint8) for _, size in files]
            for array, (url, _) in zip(arrays, files, strict=True):
                read_into(array, url, 0)
            judge = _IN_THIS_PROCESS[key] = pickle.loads(rest, buffers=arrays)
        return judge
