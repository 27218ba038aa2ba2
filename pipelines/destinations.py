"""Where a job's records go: a folder with a file for each input, one or two files, or a stream."""

import contextlib
import functools
import io
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, Protocol, cast

from sketchbound.errors import InputError, ReaderGone
from sketchbound.files.compressors import ENDINGS
from sketchbound.files.folder import Folder
from sketchbound.files.inputs import InputFile
from sketchbound.files.outgoing_pipes import PipesOfMates
from sketchbound.formats.recognition import FORMATS
from sketchbound.records.copiers import check_one_output
from sketchbound.records.mates import Pairing
from sketchbound.records.output_names import output_names
from sketchbound.records.parcels import Selection
from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.store.claims import FileClaim, FolderClaim
from sketchbound.store.dataset_files import dataset_files


@dataclass(frozen=True)
class Target:
    """One output file or stream: which records it holds, and the two ways to fill it."""

    name: str
    selection: Selection
    create: Callable[[], contextlib.AbstractContextManager[BinaryIO]]
    """A function that opens the output, for this process to write."""
    staging: Folder | None = None
    """The folder where workers may put the output together instead. A stream, a pipe or a device
    has none."""
    add: Callable[[str, int], None] | None = None
    """A function that accepts the file that the workers put together, given its URL and size."""


class Destination(Protocol):
    """The folder, files or stream that the user named for the matching records, or the others."""

    @property
    def matching(self) -> bool: ...

    def targets(self, files: Sequence[InputFile], pairing: Pairing) -> list[Target]:
        """Return the outputs that these inputs are written to, or refuse inputs that do not fit."""


@dataclass(frozen=True)
class ToFolder:
    """A folder with a file for each input, named and compressed like that input."""

    matching: bool
    claim: FolderClaim
    given: Sequence[str]
    """The inputs as the user named them."""
    reserved: Sequence[str] = ()
    """The names of the job's own files in the folder."""
    chosen_by: str | None = None
    """A description that tells this choice of records from any other. With it, a folder that has no
    summary gets the side files that let `datasets` load it as it did the input."""

    def targets(self, files: Sequence[InputFile], pairing: Pairing) -> list[Target]:
        names = output_names(files, self.given)
        wants_side_files = self.chosen_by is not None and not self.claim.has_summary
        how = repr((self.chosen_by, self.matching, pairing))
        beside = dataset_files(files, names, how) if wants_side_files else {}
        self.claim.expect([*names, *beside, *self.reserved])
        for name, content in beside.items():
            with self.claim.create(name) as side_file:
                side_file.write(content)
        return [
            Target(
                name,
                Selection((number,), self.matching, file.compression),
                functools.partial(self.claim.create, name),
                self.claim.staging,
                functools.partial(self.claim.add, name),
            )
            for number, (name, file) in enumerate(zip(names, files, strict=True))
        ]


@dataclass(frozen=True)
class ToFiles:
    """One file for all records, or two for first and second mates, compressed as each is named."""

    matching: bool
    claims: Sequence[FileClaim]
    flags: Sequence[str]
    """The flags that name the first file and the second, for messages."""

    def targets(self, files: Sequence[InputFile], pairing: Pairing) -> list[Target]:
        everything, first, second = range(len(files)), *self.flags
        if len(self.claims) == 1:
            parts = [(everything, 0)]
        elif pairing is Pairing.PAIRED:
            parts = [(everything[::2], 0), (everything[1::2], 0)]
        elif pairing is Pairing.INTERLEAVED:
            parts = [(everything, 1), (everything, 2)]
        else:
            raise InputError(
                f"{second} takes second mates, and the inputs are not read as pairs; give --paired "
                f"for two files of mates or --interleaved for one, or leave {second} out"
            )
        targets = []
        for claim, (inputs, mate) in zip(self.claims, parts, strict=True):
            own = [files[number] for number in inputs]
            interleaves = pairing is Pairing.PAIRED and len(self.claims) == 1
            remedy = (
                f"name the second mates' file with {second}" if interleaves else "write a folder"
            )
            check_one_output(own, interleaves, f"{first} is one file", remedy)
            selection = Selection(inputs, self.matching, _compression_for(claim.name, own), mate)
            staged = () if claim.is_direct else (claim.staging, claim.add)
            targets.append(Target(claim.name, selection, claim.create, *staged))
        if len(targets) == 2 and all(claim.is_direct for claim in self.claims):
            opened = PipesOfMates().opened
            return [replace(one, create=functools.partial(opened, one.create)) for one in targets]
        return targets


def _compression_for(name: str, files: Sequence[InputFile]) -> str | None:
    """Return the compression that an output's name asks for. Refuse a name whose ending promises
    another format than the inputs have."""
    stem, ending = os.path.splitext(name.lower())
    compression = ENDINGS.get(ending)
    ending = os.path.splitext(stem)[1] if compression else ending
    if (file := next((file for file in files if not file.is_empty), None)) is None:
        return compression
    form, kind = FORMATS[file.format], file.format.upper()
    others = (each for each in FORMATS.values() if not each.is_running_text)
    promises = ending and any(ending in each.endings for each in others)
    if promises and ending not in form.endings and not form.is_running_text:
        raise InputError(
            f"{name}: records are copied as they are, and {file.source.name} is {kind}; end the "
            f"name in {form.endings[0]}"
        )
    if form.compresses_itself and compression:
        raise InputError(
            f"{name}: {kind} has a compression of its own; end the name in {form.endings[0]}"
        )
    return file.compression if form.compresses_itself else compression


@dataclass(frozen=True)
class ToStream:
    """One stream for all records, with mates interleaved. Only BAM is compressed."""

    matching: bool
    stream: BinaryIO
    is_only_output: bool
    remedy: str
    """The advice in the error for inputs that cannot share a stream."""

    def targets(self, files: Sequence[InputFile], pairing: Pairing) -> list[Target]:
        check_one_output(files, pairing is Pairing.PAIRED, "-o - writes one stream", self.remedy)
        stream = self.stream if self.is_only_output else cast(BinaryIO, _UntilUnread(self.stream))
        selection = Selection(range(len(files)), self.matching, _compression_for("", files))
        return [Target("-", selection, lambda: contextlib.nullcontext(stream))]


class _UntilUnread(io.RawIOBase):
    """A stream that passes bytes on until its reader has gone, as `head` does, and then discards
    them. The job goes on, since its other outputs are still wanted whole."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream: BinaryIO | None = stream

    def write(self, data: Any) -> int:
        try:
            if self._stream:
                self._stream.write(data)
                self._stream.flush()
        except ReaderGone:
            self._stream = None
        return len(data)


def as_stream(output: PathLike | BinaryIO) -> BinaryIO | None:
    """Return the stream that an output stands for: the output itself if it is an open file,
    standard output for "-", and None for any other name."""
    if isinstance(output, io.TextIOBase):
        raise InputError("the output must be a name, or a file that is open for bytes")
    if hasattr(output, "write"):
        return cast(BinaryIO, output)
    if name_of(output) != "-":
        return None
    sys.stdout.flush()
    return sys.stdout.buffer
