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
    url: str
    key: bytes = field(default_factory=lambda: secrets.token_bytes(16), repr=False)
    """Seals what is pickled: a file that is half written, or is not this job's, is not loaded."""

    @contextmanager
    def create(self, label: str) -> Iterator[tuple[str, BinaryIO]]:
        """A file with a new name, so that a retried task never touches an earlier attempt's."""
        url = f"{self.url}/{_fresh(label)}"
        with creating(url) as stream:
            yield url, stream

    def put(self, label: str, array: Array) -> str:
        """As such a file, whose URL is returned."""
        with self.create(label) as (url, stream):
            write_in_pieces(stream, array.reshape(-1).view(np.uint8))
        return url

    def save(self, value: Given) -> "Saved[Given]":
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if len(data) <= INLINE_BYTES:
            return Saved(self, data)
        name = _fresh(type(value).__name__)
        with creating(f"{self.url}/{name}") as stream:
            write_in_pieces(stream, data)
            stream.write(self._seal(data))
        return Saved(self, name)

    def keep(self, name: str, value: object) -> None:
        """Under a name that others know, which takes a small value in one step."""
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        Folder(self.url).put(name, data + self._seal(data), durable=False)

    def kept(self, name: str) -> Any:
        """None if nothing is."""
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
    """Stands for a value of any size, and is small: its pickle, or the name of its file."""

    scratch: Scratch
    content: bytes | str

    def load(self) -> Value:
        """A new copy."""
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
