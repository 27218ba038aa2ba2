"""The way that all workers share one large file that cannot be cut, such as a gzip file.

It is decompressed once, into scratch, where it can be cut anywhere. Sequences are parsed on the
way, and only their letters are kept. Whether a file is unpacked never depends on the workers.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.files.inputs import InputFile, Piece, Source, Tally
from sketchbound.files.locations import write_in_pieces
from sketchbound.files.scratch import Scratch
from sketchbound.files.shards import pack
from sketchbound.files.streams import BULK, content
from sketchbound.formats.corpus import Corpus, usual_shard_size
from sketchbound.formats.letters import LETTERS
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

_SHARES, _ALWAYS_FROM = 64, 1 << 34
LARGEST = 1 << 38
"""The stored size of the largest file that is unpacked. A larger one could unpack to more than a
store allows in one object."""


@dataclass(frozen=True)
class Unpacked:
    """A file's unpacked copy in scratch, and the warnings that reading it gave."""

    file: InputFile
    warnings: tuple[str, ...]


def worth_unpacking(corpus: Corpus, keeps_names: bool) -> list[InputFile]:
    """Return the files that can be unpacked, and are so large that other workers would otherwise be
    idle. With `keeps_names`, sequences must keep their headers."""
    least = max(2 * corpus.shard_size, min(corpus.weight // _SHARES, _ALWAYS_FROM))
    return [
        file
        for shard in corpus.shards
        for file in [shard.pieces[0].file]
        if not file.splittable and shard.weight > least and shard.size <= LARGEST
        if _to_letters(file, keeps_names)
        or (file.compression and not file.encoding and FORMATS[file.format].cut_when_plain)
    ]


def _to_letters(file: InputFile, keeps_names: bool) -> bool:
    return bool(FORMATS[file.format].letters) and not keeps_names


def unpack(
    file: InputFile,
    options: TokenOptions,
    keeps_names: bool,
    scratch: Scratch,
    report: Callable[[int], None],
) -> Unpacked:
    """Write the file's content, or only its letters, to scratch. `report` is told how many stored
    bytes have been read so far."""
    read, tally, size = FORMATS[file.format].letters, Tally(), 0
    as_letters = _to_letters(file, keeps_names)
    if read and as_letters:
        parts = read(Piece(file, 0, file.source.size), options, tally, Workspace())
        chunks: Iterable[Any] = (part.letters.data for part in parts)
    else:
        chunks = content(file, size=BULK // 4, tally=tally)
    with scratch.create("unpacked") as (url, stream):
        for chunk in chunks:
            size += write_in_pieces(stream, chunk)
            report(tally.bytes_read)
    plain = replace(file, source=Source(file.source.name, url, size, ""), compression=None)
    if as_letters:
        plain = InputFile(plain.source, LETTERS.name, splittable=True)
    elif read:  # its own first lines tell where it may be cut
        plain = sniff(plain.source, replace(options, quality_offset=file.quality_offset))[0]
    else:
        plain = replace(plain, splittable=True)
    return Unpacked(plain, tuple(tally.warnings()))


def with_unpacked(
    corpus: Corpus, unpacked: Mapping[InputFile, Unpacked], shard_size: int | None
) -> Corpus:
    """Return the corpus with shards that read the unpacked copies. Its `files` are still the files
    that the user named."""
    filled = (file for file in corpus.files if not file.is_empty)
    files = [unpacked[file].file if file in unpacked else file for file in filled]
    size = shard_size or usual_shard_size(files)
    notes = (*corpus.notes, *(text for each in unpacked.values() for text in each.warnings))
    return replace(corpus, shard_size=size, shards=pack(files, size), notes=notes)
