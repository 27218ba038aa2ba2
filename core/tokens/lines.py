"""Whole lines as tokens: trimmed and in NFC, with their case kept."""

import functools
from collections.abc import Iterator

import numpy as np

from sketchbound.files.character_sets import BINARY
from sketchbound.files.cuts import (
    after_last_newline,
    cut_at,
    first_newline,
    open_span,
    whole_units,
)
from sketchbound.files.inputs import MAX_LINE, Malformed, Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.documents import join_rows
from sketchbound.kernels.arrays import Buffer, Bytes, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes, gather
from sketchbound.kernels.text_bytes import LF, hash_bytes, line_end
from sketchbound.tokens.characters import WordRules, characters
from sketchbound.tokens.normal_forms import as_utf8, normalised
from sketchbound.tokens.records import RecordTokens
from sketchbound.tokens.tokenizer import Encoded, Tokenizer

_TOO_LONG = f"a line is longer than the limit of {MAX_LINE:,} bytes for --lines; use --ngram or -k"
_find_cut = cut_at(first_newline, MAX_LINE, _TOO_LONG)
_PADDING = np.full(8, LF, np.uint8)
_ONLY_NFC = WordRules(keep_case=True, split="words", version=1)
# White space and the byte-order mark, as big-endian UTF-8.
_WIDE_BLANKS = np.array(
    [
        int.from_bytes(character.encode(), "big")
        for character in [*filter(str.isspace, map(chr, range(128, 0x3001))), "\ufeff"]
    ]
)
_HASHES = Buffer(np.uint64)
_STARTS = Buffer(np.int64)
_LINE_ENDS = Buffer(np.int64)


def _normalise(data: Bytes) -> tuple[Bytes, int]:
    """Return `data` as UTF-8 in NFC, padded with line feeds, and how many of its bytes were not
    UTF-8."""
    known = characters(_ONLY_NFC)
    data, strays = as_utf8(data, known)
    return as_bytes(np.concatenate((normalised(data, known), _PADDING))), strays


class LineTokenizer(Tokenizer):
    """A tokeniser whose tokens are the lines that are not blank."""

    @property
    def noun(self) -> str:
        return "line"

    @property
    def requirement(self) -> str:
        return "one line that is not empty"

    @property
    def rules(self) -> str:
        return ", ".join(["whole lines, trimmed, case kept", *self._text_rules])

    def read_text(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Batch]:
        with open_span(piece, _find_cut, tally, BULK // 4) as span:
            units = whole_units(span, span.own, after_last_newline, MAX_LINE, _TOO_LONG)
            for data in map(as_bytes, units):
                if not data.min():
                    raise Malformed(BINARY, int(data.argmin()))
                batch, strays = self._of_file(data, space)
                tally.add_strays(piece.file.source.name, strays)
                yield batch

    def _of_file(self, data: Bytes, space: Workspace) -> tuple[Batch, int]:
        """Return the tokens of some whole lines of a file, and how many of their bytes were not
        UTF-8."""
        text, strays = _normalise(data)
        return self._checked(text, space), strays

    def _lines(self, text: Bytes, space: Workspace) -> tuple[Hashes, Ints, Ints]:
        """Return the hash, start and end of each trimmed line of normalised `text`."""
        hashes = space.get(_HASHES, len(text) // 2)
        starts = space.get(_STARTS, len(text) // 2)
        ends = space.get(_LINE_ENDS, len(text) // 2)
        count = _hash_lines(text, self.salt, _WIDE_BLANKS, hashes, starts, ends)
        return hashes[:count], starts[:count], ends[:count]

    def _checked(self, text: Bytes, space: Workspace) -> Batch:
        """Return the lines of normalised `text` as tokens, and refuse any over MAX_LINE bytes."""
        hashes, starts, ends = self._lines(text, space)
        if len(text) > MAX_LINE and (too_long := starts[ends - starts > MAX_LINE]).size:
            raise Malformed(_TOO_LONG, int(too_long[0]))
        return Batch(hashes, functools.partial(_spell, text, starts, ends))

    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Batch]:
        space = space or Workspace()
        yield self._checked(_normalise(join_rows(texts, space, LF))[0], space)

    def of_texts(self, texts: Strings, space: Workspace) -> RecordTokens:
        text, row_ends = _as_lines(texts)
        hashes, starts, _ = self._lines(text, space)
        return RecordTokens.of_units(hashes, starts.searchsorted(np.append(0, row_ends)))

    def encode(self, queries: Strings) -> Encoded:
        text, row_ends = _as_lines(queries)
        hashes, starts, ends = self._lines(text, Workspace())
        rows = np.searchsorted(row_ends, starts)
        valid = np.bincount(rows, minlength=len(queries)) == 1
        kept = valid[rows]
        spell = functools.partial(_spell, text, starts[kept], ends[kept])
        return Encoded(Batch(hashes[kept], spell), valid)


def _as_lines(texts: Strings) -> tuple[Bytes, Ints]:
    """Return the texts normalised and joined by line feeds, and the offset at which each ends."""
    text = _normalise(join_rows(texts, Workspace()))[0].copy()
    row_ends = np.flatnonzero(text == 0)
    text[row_ends] = LF
    return as_bytes(text), row_ends


def _spell(text: Bytes, starts: Ints, ends: Ints, chosen: Ints) -> Strings:
    return gather(text, starts[chosen], ends[chosen])


@inline
def _is_blank(text: Bytes, start: int, end: int, wide_blanks: Ints) -> bool:
    """Tell whether the one character in the bytes from `start` to `end` is white space."""
    if end - start == 1:
        return bool(9 <= text[start] <= 13 or 28 <= text[start] <= 32)
    packed = 0
    for i in range(start, end):
        packed = packed << 8 | text[i]
    blank = False
    for candidate in wide_blanks:
        blank |= packed == candidate
    return blank


@kernel
def _hash_lines(
    text: Bytes, salt: np.uint64, wide_blanks: Ints, hashes: Hashes, starts: Ints, ends: Ints
) -> int:
    """Trim each line of `text`, and fill `hashes`, `starts` and `ends` for the lines that are not
    blank. Return their number."""
    at = count = 0
    while at < text.size:
        start = at
        end = line_end(text, start)
        at = end + 1
        while start < end:
            after = start + 1
            while text[after] & 0xC0 == 0x80:
                after += 1
            if not _is_blank(text, start, after, wide_blanks):
                break
            start = after
        while start < end:
            before = end - 1
            while text[before] & 0xC0 == 0x80:
                before -= 1
            if not _is_blank(text, before, end, wide_blanks):
                break
            end = before
        if start < end:
            hashes[count] = hash_bytes(text, start, end, salt)
            starts[count], ends[count] = start, end
            count += 1
    return count
