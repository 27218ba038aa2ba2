"""Raw arrays in scratch files, which carry bulk data between stages so that Beam need not."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from sketchbound.errors import SketchboundError
from sketchbound.files.locations import filesystem, for_each, is_local, redact
from sketchbound.kernels.arrays import Array

_HELD: dict[str, dict[str, Array]] = {}


@dataclass(frozen=True)
class Scratch:
    url: str
    one_process: bool = False
    """Whether every stage runs in this process, so that an array can wait where it is."""

    def put(self, label: str, array: Array) -> str:
        """Keep an array for `take`, under the name returned."""
        if self.one_process:
            name = f"{self.url}/{label}-{uuid.uuid4().hex[:12]}"
            _HELD.setdefault(self.url, {})[name] = array
            return name
        with self.create(label) as (url, stream):
            stream.write(array.reshape(-1).view(np.uint8).data)
        return url

    def release(self) -> None:
        _HELD.pop(self.url, None)

    @contextmanager
    def create(self, label: str) -> Iterator[tuple[str, BinaryIO]]:
        """A file with a new name, so that a retried task never touches an earlier attempt's."""
        url = f"{self.url}/{label}-{uuid.uuid4().hex[:12]}"
        store, path = filesystem(url)
        with store.open(path, "wb") as stream:
            yield url, stream


def take(name: str, shape: tuple[int, ...], dtype: str) -> Array:
    array = _HELD.get(name.rpartition("/")[0], {}).pop(name, None)
    if array is None:
        array = np.empty(shape, dtype)
        read_into(array, name, 0)
    return array


def read_into(out: Array, url: str, offset: int) -> None:
    """Fill `out` from byte `offset` of a scratch file."""
    target = out.reshape(-1).view(np.uint8)
    if is_local(url):
        with open(url, "rb") as stream:
            stream.seek(offset, os.SEEK_SET)
            size = stream.readinto(target.data)
    else:
        store, path = filesystem(url)
        data = np.frombuffer(store.cat_file(path, start=offset, end=offset + target.size), np.uint8)
        size = data.size
        target[:size] = data
    if size != target.size:
        raise SketchboundError(f"{redact(url)}: this scratch file is shorter than it was written")


def read_many(targets: list[Array], urls: list[str], offsets: list[int]) -> None:
    reads = list(zip(targets, urls, offsets, strict=True))
    for_each(lambda read: read_into(*read), reads, all(map(is_local, urls)))
