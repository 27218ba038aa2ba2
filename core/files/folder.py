"""Whole files in a folder: written all or nothing, and read against their checksums."""

import contextlib
import hashlib
import os
import posixpath
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.errors import InputError
from sketchbound.files.locations import for_each, note_size, open_to_write, size_of, write_in_pieces
from sketchbound.files.stores import Store
from sketchbound.files.urls import WEB, is_local, redact


@dataclass(frozen=True)
class FileEntry:
    """A file's size and checksum, as a manifest records them."""

    bytes: int
    sha256: str

    @classmethod
    def of(cls, data: Any) -> "FileEntry":
        return cls(len(data), hashlib.sha256(data).hexdigest())


@dataclass(frozen=True)
class Folder:
    """A folder on any store, named by its path or URL. As text, it shows no credentials."""

    url: str

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def __str__(self) -> str:
        return redact(self.url)

    def get(self, name: str) -> bytes:
        if is_local(self.url):
            with open(f"{self.url}/{name}", "rb") as stream:
                return stream.read()
        store = Store(f"{self.url}/{name}")
        return store.read(store.path)

    def put(self, name: str, data: Any, *, durable: bool = True) -> FileEntry:
        """Write or replace a file in one step, so that a retried task may write it again.

        With `durable`, a local file reaches the disk before it takes its name.
        """
        note_size(url := f"{self.url}/{name}", len(data))
        if not is_local(url):
            store = Store(url)
            store.write(store.path, bytes(data))
            return FileEntry.of(data)
        folder, base = os.path.split(url)
        os.makedirs(folder, exist_ok=True)
        temporary = f"{folder}/.{base}.{uuid.uuid4().hex[:8]}.part"
        try:
            with open_to_write(temporary) as stream:
                write_in_pieces(stream, data)
                if durable:
                    stream.flush()
                    os.fsync(stream.fileno())
            os.replace(temporary, url)
        finally:
            if os.path.exists(temporary):
                os.remove(temporary)
        return FileEntry.of(data)

    def names(self) -> list[str]:
        """Return the sorted names directly inside the folder, or none if it is absent."""
        if is_local(self.url):
            return sorted(os.listdir(self.url)) if os.path.isdir(self.url) else []
        store = Store(self.url)
        listed = (info["name"].rstrip("/") for info in store.listing(store.path))
        return sorted({name.rpartition("/")[2] for name in listed})

    def put_table(self, name: str, table: pa.Table) -> FileEntry:
        return self.put(name, encode_table(table))

    def get_checked(self, name: str, entry: FileEntry) -> bytes:
        """Return a file's content, and refuse a file that is missing or does not match `entry`."""
        try:
            data = self.get(name)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise self.damaged(name, "is missing") from None
        if FileEntry.of(data) != entry:
            raise self.damaged(name, "does not match its checksum")
        return data

    def check(self, name: str, entry: FileEntry) -> None:
        """Check a file as `get_checked` does, without holding a sound local file in memory."""
        if is_local(self.url):
            with contextlib.suppress(OSError), open(f"{self.url}/{name}", "rb") as stream:
                if hashlib.file_digest(stream, "sha256").hexdigest() == entry.sha256:
                    return
        self.get_checked(name, entry)

    def check_sizes(self, files: Mapping[str, FileEntry]) -> None:
        """Raise `InputError` if any of `files` is missing or has another size."""
        if self.url.startswith(WEB):  # where a size may be missing, or that of a compressed reply
            return
        listed = {} if is_local(self.url) else self._listed_sizes(files)

        def check(name: str) -> None:
            size = size_of(f"{self.url}/{name}")
            if size is None:
                raise self.damaged(name, "is missing")
            if size != files[name].bytes:
                raise self.damaged(name, f"has {size:,} bytes, not {files[name].bytes:,}")

        doubtful = [name for name, entry in files.items() if listed.get(name) != entry.bytes]
        for_each(check, doubtful, is_local(self.url))

    def _listed_sizes(self, names: Iterable[str]) -> dict[str, int]:
        """Return the sizes of the files in the remote folders that hold `names`.

        One request answers for a thousand files. A folder that may not be listed is left out.
        """
        sizes = {}
        for folder in {posixpath.dirname(name) for name in names}:
            store = Store(f"{self.url}/{folder}".rstrip("/"))
            with contextlib.suppress(PermissionError):
                for info in store.listing(store.path):
                    sizes[posixpath.join(folder, posixpath.basename(info["name"]))] = info["size"]
        return sizes

    def damaged(self, name: str, problem: str) -> InputError:
        return InputError(
            f"{self}/{name} {problem}: the result is damaged or incomplete; "
            "copy it again, or build it again with --overwrite"
        )


def encode_table(table: pa.Table, **writer: Any) -> pa.Buffer:
    """Return a table as the bytes of a Parquet file. `writer` holds options for pyarrow."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **({"compression": "zstd", "use_dictionary": False} | writer))
    return sink.getvalue()


def parse_table(data: bytes) -> pa.Table:
    """Return the table that the bytes of a Parquet file hold."""
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
