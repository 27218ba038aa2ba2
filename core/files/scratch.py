"""Scratch space, which carries all bulk data between stages so that Beam need not."""

import hmac
import os
import pickle
import secrets
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Generic, TypeVar, cast

import numpy as np

from sketchbound.errors import SketchboundError
from sketchbound.files.folder import Folder
from sketchbound.files.locations import creating, for_each, write_in_pieces
from sketchbound.files.stores import Store
from sketchbound.files.urls import is_local, redact
from sketchbound.kernels.arrays import Array, Ints

Value = TypeVar("Value", covariant=True)
Kept = TypeVar("Kept")
INLINE_BYTES = 1 << 14
_SEAL = 32
_HELD: dict[str, dict[str, Any]] = {}
_SHARED: dict[str, Any] = {}
_SHARING = threading.Lock()


@dataclass(frozen=True)
class Scratch:
    url: str
    one_process: bool = False
    """Whether every stage runs in this process, so that a value can wait where it is."""
    key: bytes = field(default_factory=lambda: secrets.token_bytes(16), repr=False)
    """Seals what is pickled: a file that is half written, or is not this job's, is not loaded."""

    def put(self, label: str, array: Array) -> str:
        """Keep an array for `take`, under the name returned."""
        if self.one_process:
            name = f"{self.url}/{_fresh(label)}"
            _HELD.setdefault(self.url, {})[name] = array
            return name
        with self.create(label) as (url, stream):
            write_in_pieces(stream, array.reshape(-1).view(np.uint8))
        return url

    def release(self) -> None:
        _HELD.pop(self.url, None)
        _SHARED.clear()

    @contextmanager
    def create(self, label: str) -> Iterator[tuple[str, BinaryIO]]:
        """A file with a new name, so that a retried task never touches an earlier attempt's."""
        url = f"{self.url}/{_fresh(label)}"
        with creating(url) as stream:
            yield url, stream

    def keep(self, name: str, value: object) -> None:
        """Under a name that other workers can guess."""
        if self.one_process:
            _HELD.setdefault(self.url, {})[name] = value
        else:
            self._write(name, pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def kept(self, name: str) -> Any:
        """None if nothing is."""
        if self.one_process:
            return _HELD.get(self.url, {}).get(name)
        try:
            sealed = memoryview(Folder(self.url).get(name))
        except FileNotFoundError:
            return None
        data = sealed[_SEAL:]
        return pickle.loads(data) if hmac.compare_digest(sealed[:_SEAL], self._seal(data)) else None

    def wrap(self, value: Kept) -> "Parcel[Kept]":
        name = f"parcels/{_fresh(type(value).__name__)}"
        if self.one_process:
            self.keep(name, value)
            return Parcel(self, name)
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if len(data) <= INLINE_BYTES:
            return Parcel(self, data)
        self._write(name, data)
        return Parcel(self, name)

    def _seal(self, data: bytes | memoryview) -> bytes:
        return hmac.digest(self.key, data, "sha256")

    def _write(self, name: str, data: bytes) -> None:
        Folder(self.url).put(name, self._seal(data) + data, durable=False)


@dataclass(frozen=True)
class Parcel(Generic[Value]):
    """A value of any size as a small element: its pickle, or the name under which it is kept."""

    scratch: Scratch
    content: bytes | str

    def open(self) -> Value:
        if isinstance(self.content, bytes):
            return cast(Value, pickle.loads(self.content))
        value = self.scratch.kept(self.content)
        if value is None:
            raise SketchboundError(
                f"{redact(self.scratch.url)}/{self.content} is gone or damaged; every worker must "
                "reach the same --scratch, and nothing may clear it during a job"
            )
        return cast(Value, value)

    def shared(self) -> Value:
        """As `open`, but the tasks of one process share a copy, which they must not change."""
        if isinstance(self.content, bytes) or self.scratch.one_process:
            return self.open()
        with _SHARING:
            if self.content not in _SHARED:
                for name in list(_SHARED)[:-1]:
                    del _SHARED[name]
                _SHARED[self.content] = self.open()
            return cast(Value, _SHARED[self.content])


def _fresh(label: str) -> str:
    return f"{label}-{uuid.uuid4().hex[:12]}"


def take(name: str, shape: tuple[int, ...], dtype: str) -> Array:
    array = _HELD.get(name.rpartition("/")[0], {}).pop(name, None)
    if array is None:
        array = np.empty(shape, dtype)
        read_into(array, name, 0)
    return cast(Array, array)


def read_into(out: Array, url: str, offset: int) -> None:
    """Fill `out` from byte `offset` of a scratch file."""
    target = out.reshape(-1).view(np.uint8)
    if not target.size:
        return
    if is_local(url):
        with open(url, "rb") as stream:
            stream.seek(offset, os.SEEK_SET)
            size = stream.readinto(target.data)
    else:
        store = Store(url)
        data = np.frombuffer(store.read(store.path, offset, offset + target.size), np.uint8)
        size = data.size
        target[:size] = data
    if size != target.size:
        raise SketchboundError(f"{redact(url)}: this scratch file is shorter than it was written")


def read_many(out: Array, urls: Sequence[str], starts: Ints, sizes: Ints) -> None:
    """Fill `out` with ranges of elements, one after another. Neighbours are read as one."""
    reads: list[tuple[str, int, int, int]] = []
    filled = 0
    for url, start, size in zip(urls, starts.tolist(), sizes.tolist(), strict=True):
        if reads and reads[-1][0] == url and reads[-1][1] + reads[-1][3] == start:
            reads[-1] = (*reads[-1][:3], reads[-1][3] + size)
        elif size:
            reads.append((url, start, filled, size))
        filled += size

    def read(place: tuple[str, int, int, int]) -> None:
        url, start, at, size = place
        read_into(out[at : at + size], url, start * out.itemsize)

    for_each(read, reads, all(map(is_local, urls)))
