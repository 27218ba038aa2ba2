"""Scratch space, which carries all bulk data between steps so that Beam need not."""

import hmac
import os
import pickle
import secrets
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
Given = TypeVar("Given")
INLINE_BYTES = 1 << 14
_SEAL = 32


@dataclass(frozen=True)
class Scratch:
    """A job's scratch folder, which all its workers can reach."""

    url: str
    key: bytes = field(default_factory=lambda: secrets.token_bytes(16), repr=False)
    """The secret that seals what is pickled, so that a file is not loaded if it is half written or
    belongs to another job."""

    @contextmanager
    def create(self, label: str) -> Iterator[tuple[str, BinaryIO]]:
        """Yield the URL and the stream of a new file. Its name is new too, so that a retried task
        never touches an earlier attempt's file."""
        url = f"{self.url}/{_fresh(label)}"
        with creating(url) as stream:
            yield url, stream

    def put(self, label: str, array: Array) -> str:
        """Write an array as a new file, and return its URL."""
        with self.create(label) as (url, stream):
            write_in_pieces(stream, array.reshape(-1).view(np.uint8))
        return url

    def save(self, value: Given) -> "Saved[Given]":
        """Pickle a value, and write it to a file if it is too large to travel through Beam."""
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if len(data) <= INLINE_BYTES:
            return Saved(self, data)
        name = _fresh(type(value).__name__)
        with creating(f"{self.url}/{name}") as stream:
            write_in_pieces(stream, data)
            stream.write(self._seal(data))
        return Saved(self, name)

    def keep(self, name: str, value: object) -> None:
        """Store a small value in one step, under a name by which other tasks can find it."""
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        Folder(self.url).put(name, data + self._seal(data), durable=False)

    def kept(self, name: str) -> Any:
        """Return the value that was stored under a name, or None if there is no whole one."""
        try:
            sealed = memoryview(Folder(self.url).get(name))
        except FileNotFoundError:
            return None
        data, seal = sealed[:-_SEAL], sealed[-_SEAL:]
        return pickle.loads(data) if hmac.compare_digest(seal, self._seal(data)) else None

    def _seal(self, data: bytes | memoryview) -> bytes:
        return hmac.digest(self.key, data, "sha256")


@dataclass(frozen=True)
class Saved(Generic[Value]):
    """A small stand-in for a value of any size. It holds the value's pickle, or the name of the
    scratch file that does."""

    scratch: Scratch
    content: bytes | str

    def load(self) -> Value:
        """Return a new copy of the value."""
        if isinstance(self.content, bytes):
            return cast(Value, pickle.loads(self.content))
        value = self.scratch.kept(self.content)
        if value is None:
            raise SketchboundError(
                f"{redact(self.scratch.url)}/{self.content} is gone or damaged; every worker must "
                "reach the same --scratch, and nothing may clear it during a job"
            )
        return cast(Value, value)


def _fresh(label: str) -> str:
    return f"{label}-{uuid.uuid4().hex[:12]}"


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
    """Fill `out` with a range of elements from each file, one range after another. Ranges that
    touch are read in one request."""
    reads: list[tuple[str, int, int, int]] = []
    filled = 0
    for url, start, size in zip(urls, starts.tolist(), sizes.tolist(), strict=True):
        if reads and reads[-1][0] == url and reads[-1][1] + reads[-1][3] == start:
            reads[-1] = (*reads[-1][:3], reads[-1][3] + size)
        elif size:
            reads.append((url, start, filled, size))
        filled += size

    def read(request: tuple[str, int, int, int]) -> None:
        url, start, at, size = request
        read_into(out[at : at + size], url, start * out.itemsize)

    for_each(read, reads, all(map(is_local, urls)))
