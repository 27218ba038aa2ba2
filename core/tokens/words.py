"""The splitter that turns text into normalised words.

The result is the words, each followed by a space, or by a line feed where no n-gram may cross.
The kernel folds case itself and checks for NFC as it goes. Only text that fails that check, or
is not UTF-8, is first repaired.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.files.character_sets import BINARY
from sketchbound.files.inputs import MAX_LINE, Malformed
from sketchbound.kernels.arrays import Array, Buffer, Bytes, Hashes, Ints, Workspace
from sketchbound.kernels.intrinsics import (
    LANES,
    copy_lanes,
    lanes_between,
    ones,
    store64,
    trailing_zeros,
)
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF, SPACE
from sketchbound.kernels.utf8 import next_point
from sketchbound.settings.options import BOUNDARIES
from sketchbound.tokens import characters as chars
from sketchbound.tokens.characters import (
    ALONE,
    APOSTROPHE,
    BLANK,
    COMBINING_SHIFT,
    COMPOSITE,
    IGNORED,
    JOINABLE,
    JOINS,
    LENGTH_SHIFT,
    NOT_NFC,
    WINDOWS_1252,
    WORD,
)
from sketchbound.tokens.normal_forms import as_utf8, learn_all, normalised

TOO_LONG = f"a word is longer than the limit of {MAX_LINE:,} bytes; remove it, or use -k for DNA"
_PARAGRAPH, _LINE = BOUNDARIES.index("paragraph"), BOUNDARIES.index("line")
_DONE, _NOT_UTF8, _UNKNOWN, _NOT_NORMAL, _NUL = range(5)
_QUOTE = 39
_GROWTH = 3  # folding at most triples a character's bytes
_STRIDE = 2 * LANES - 2
"""The bytes that `_split_ascii` takes at once. Its masks need room for a carry, and for a sign."""
_State = tuple[int, int, int, int, int]
"""Where splitting stands: the offset in the input, the bytes and the words written, whether a word
is under way, and whether the line is blank so far."""

# A byte's entry: what it is written as, and three flags.
_IS_WORD, _IS_BLANK, _IS_SPECIAL = 8, 9, 10
_TEXT = Buffer(np.uint8)
_EDGES = Buffer(np.uint32)
_ROW_ENDS = Buffer(np.uint32)
_FOLDED = Buffer(np.uint8)


@functools.cache
def _byte_table(rules: chars.WordRules) -> Array:
    """Return each byte's entry under these rules. A special byte needs the kernel's slow path."""
    table = np.full(256, 1 << _IS_SPECIAL, np.uint16)
    for byte in set(range(128)) - {0, LF, CR}:
        character = chr(byte)
        if character.isspace():
            table[byte] = SPACE | 1 << _IS_BLANK
        elif rules.split == "whitespace" or (rules.split == "words" and character.isalnum()):
            table[byte] = ord(character if rules.keep_case else character.lower()) | 1 << _IS_WORD
        elif rules.split == "words" and byte != _QUOTE:
            table[byte] = SPACE
    return table


@dataclass(frozen=True)
class Words:
    """Normalised words in one array, each followed by a space or, at a boundary, a line feed."""

    text: Bytes
    edges: Array
    """The offsets of the words: word i is `text[edges[i] : edges[i + 1] - 1]`."""
    row_ends: Array
    """The number of words before the end of each document, which a NUL marked in the input."""
    strays: int
    """The number of bytes in the input that were not UTF-8."""

    def __len__(self) -> int:
        return self.edges.size - 1

    def first(self, count: int) -> "Words":
        return replace(self, edges=self.edges[: count + 1])


class WordSplitter:
    """A splitter for the consecutive chunks of one text, which must be cut between words.

    With `rows`, a NUL ends a document; otherwise it is an error.
    """

    def __init__(self, rules: chars.WordRules, boundary: str, rows: bool, space: Workspace) -> None:
        self._characters = chars.characters(rules)
        self._boundary = BOUNDARIES.index(boundary)
        self._rows, self._space = rows, space
        self._line = np.zeros(2, np.int64)

    def split(self, data: Bytes, carried: bytes = b"") -> Words:
        """Return the already normalised words of `carried`, followed by the words of `data`."""
        strays, trusted, known = 0, False, self._characters
        while isinstance(words := self._split(data, carried, trusted), int):
            if words == _UNKNOWN:
                learn_all(data, known)
                continue
            data, repaired = as_utf8(data, known)
            strays += repaired
            if words == _NOT_NORMAL:
                data, trusted = normalised(data, known), True
        return replace(words, strays=words.strays + strays) if strays else words

    def _split(self, data: Bytes, carried: bytes, trusted: bool) -> Words | int:
        """Return the words, or a status that says what must be repaired first. Text that is
        `trusted` has been normalised, and is not checked for NFC."""
        size = len(carried) + len(data)
        text = self._space.get(_TEXT, _GROWTH * size + LANES)
        edges = self._space.get(_EDGES, size + 3)
        row_ends = self._space.get(_ROW_ENDS, size if self._rows else 0)
        known = self._characters
        status, count, rows, strays = _split(
            data, as_bytes(carried), _byte_table(known.rules), known.entries,
            known.spellings, trusted, self._boundary, self._line,
            self._space.get(_FOLDED, len(data)), text, edges, row_ends,
        )  # fmt: skip
        if status == _NUL:
            raise Malformed(BINARY, data.tobytes().index(0))
        if status != _DONE:
            return status
        if size > MAX_LINE // _GROWTH and _longest(edges[: count + 1]) > MAX_LINE:
            raw = data.tobytes()
            raise Malformed(TOO_LONG, raw.index(max(raw.split(), key=len)))
        return Words(text, edges[: count + 1], row_ends[:rows], strays)


@inline
def _is_between_ascii(data: Bytes, at: int) -> bool:
    """Tell whether the byte at `at` has ASCII on both sides. Such a stray byte says nothing of the
    code page, and needs no repair."""
    return bool(0 < at < data.size - 1 and data[at - 1] < 128 and data[at + 1] < 128)


@inline
def _continues_word(data: Bytes, at: int, table: Array, entries: Array) -> bool:
    """Tell whether the next visible character from `at` on could go on with a word, so that an
    apostrophe before it lies inside the word."""
    while at < data.size:
        if data[at] < 128:
            return bool(table[data[at]] >> _IS_WORD & 1)
        point, length = next_point(data, at)
        kind = entries[point if length else WINDOWS_1252[data[at] - 128]]
        if not kind & IGNORED:
            return bool(kind & (WORD | ALONE) == WORD)
        at += max(length, 1)
    return False


@inline
def _fold_ascii(data: Bytes, table: Array, folded: Bytes) -> None:
    """Fill `folded` with what each byte of `data` is written as, or 0 for a special byte.

    This is what `table` says, found by arithmetic that vectorises.
    """
    case, as_written = np.uint8(32 if table[65] == table[97] else 0), table[43] >> _IS_WORD & 1
    for i in range(data.size if as_written else 0):
        folded[i] = table[data[i]] & 255
    for i in range(0 if as_written else data.size):
        byte = data[i]
        letter, digit = np.uint8((byte | 32) - 97) < 26, np.uint8(byte - 48) < 10
        special = (byte >= 128) | (byte == 0) | (byte == LF) | (byte == CR) | (byte == _QUOTE)
        other = np.uint8(0 if special else SPACE)
        folded[i] = np.uint8(byte | case) if letter else byte if digit else other


@inline
def _mask(data: Bytes, at: int, low: int, high: int) -> int:
    """Return a bit for each of the _STRIDE bytes from `at`, set if it is from `low` to `high`."""
    both = lanes_between(data, at, low, high) | lanes_between(data, at + LANES, low, high) << LANES
    return int(both & (1 << _STRIDE) - 1)


@inline
def _copy_word(text: Bytes, filled: int, folded: Bytes, start: int, size: int) -> int:
    """Append up to _STRIDE bytes of `folded` to `text`, and return how far it is then filled."""
    copy_lanes(text, filled, folded, start)
    if size > LANES:
        copy_lanes(text, filled + LANES, folded, start + LANES)
    return filled + size


@inline
def _split_ascii(
    data: Bytes, folded: Bytes, boundary: int, text: Bytes, edges: Array, state: _State
) -> _State:
    """Split the next _STRIDE bytes, or as many as come before a special byte other than a line
    feed. Append their words to `text` and `edges`, and return the new state.

    It works on masks with a bit for each byte, so that it does not branch on the text.
    """
    at, filled, count, in_word, blank = state
    feeds = _mask(data, at, LF, LF)
    size = trailing_zeros(_mask(folded, at, 0, 0) & ~feeds | 1 << _STRIDE)
    inside, count_before = (1 << size) - 1, count
    feeds &= inside
    letters = ~(_mask(folded, at, SPACE, SPACE) | feeds) & inside
    after_letters = letters << 1 | in_word
    starts = letters & ~after_letters | in_word  # a word that is under way goes on at bit 0
    all_ends = ends = after_letters & ~letters & inside
    while ends:
        start = trailing_zeros(starts)
        filled = _copy_word(text, filled, folded, at + start, trailing_zeros(ends) - start) + 1
        count += 1
        text[np.uint64(filled - 1)], edges[np.uint64(count)] = SPACE, filled
        starts, ends = starts & starts - 1, ends & ends - 1
    start = trailing_zeros(starts | 1 << size)
    filled = _copy_word(text, filled, folded, at + start, size - start)

    # Adding 1 at a line's start carries through its leading blanks, to the first other byte.
    blanks = (_mask(data, at, 9, 12) & ~feeds | _mask(data, at, 28, SPACE)) & inside
    after_blanks = (feeds << 1 | blank) + blanks & ~blanks
    marks = feeds if boundary == _LINE else feeds & after_blanks if boundary == _PARAGRAPH else 0
    while marks:
        end = edges[np.uint64(count_before + ones(all_ends & (marks ^ marks - 1)))]
        if end:
            text[np.uint64(end - 1)] = LF
        marks &= marks - 1
    return at + size, filled, count, after_letters >> size & 1, after_blanks >> size & 1


@kernel
def _split(
    data: Bytes, carried: Bytes, table: Array, entries: Array, spellings: Hashes, trusted: bool,
    boundary: int, line: Ints, folded: Bytes, text: Bytes, edges: Array, row_ends: Array,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Write the words of `carried` and `data` to `text`, and fill `edges` and `row_ends` as `Words`
    describes. Return a status, and the numbers of words, rows and stray bytes.

    `table` is from `_byte_table`, `entries` and `spellings` are from `Characters`, and `folded` is
    scratch. `line` carries two flags from one chunk to the next: whether the line is blank so far,
    and whether the last byte was a CR.
    """
    count = rows = strays = in_word = at = 0
    edges[0] = 0
    for i in range(carried.size):
        text[i] = carried[i]
        if carried[i] == SPACE:
            count += 1
            edges[count] = i + 1
    filled = carried.size
    blank = line[0]
    starter, combining, wide_end = JOINABLE, 0, -1
    by_character = table[97] >> _IS_SPECIAL
    _fold_ascii(data, table, folded)
    while at < data.size:
        byte = data[np.uint64(at)]
        entry = table[byte]
        is_plain = not (entry >> _IS_SPECIAL or by_character)
        if is_plain and at + 3 * LANES <= data.size and data[np.uint64(at + 1)] < 128:
            state = (at, filled, count, in_word, blank)
            at, filled, count, in_word, blank = _split_ascii(
                data, folded, boundary, text, edges, state
            )
            continue
        if not entry >> _IS_SPECIAL:
            is_word = entry >> _IS_WORD & 1
            text[np.uint64(filled)] = entry & 255
            filled += is_word | in_word
            edges[np.uint64(count + 1)] = filled
            count += in_word & ~is_word
            in_word = is_word
            blank &= entry >> _IS_BLANK
            at += 1
            continue

        length, kind, point = 1, APOSTROPHE if byte == _QUOTE else 0, 0
        if byte < 128:
            if by_character:
                kind, point = entries[byte], byte
        else:
            point, length = next_point(data, at)
            if length == 0 and _is_between_ascii(data, at) and WINDOWS_1252[byte - 128] != 0xFFFD:
                point, length = WINDOWS_1252[byte - 128], 1
                strays += 1
            kind = entries[point]
            if length == 0:
                return _NOT_UTF8, 0, 0, 0
            if kind == 0:
                return _UNKNOWN, 0, 0, 0
            if at != wide_end:
                starter, combining = JOINABLE, 0
            wide_end = at + length
            if kind & IGNORED:
                at += length
                continue
            order = kind >> COMBINING_SHIFT & 255
            if (
                (order or kind & (NOT_NFC | JOINS))
                and not trusted
                and (
                    kind & NOT_NFC
                    or (kind & JOINS and starter & JOINABLE)
                    or (order and (order < combining or starter & COMPOSITE))
                )
            ):
                return _NOT_NORMAL, 0, 0, 0
            combining = order
            if not order:
                starter = kind
        at += length

        if in_word and kind & (WORD | ALONE) != WORD:
            if kind & APOSTROPHE and _continues_word(data, at, table, entries):
                text[filled] = _QUOTE
                filled += 1
                continue
            text[filled] = SPACE
            filled += 1
            count += 1
            edges[count] = filled
            in_word = 0
        if kind & WORD:
            store64(text, filled, spellings[point])
            filled += kind >> LENGTH_SHIFT
            in_word, blank = 1, 0
            if kind & ALONE:
                text[np.uint64(filled)] = SPACE
                filled += 1
                count += 1
                edges[np.uint64(count)] = filled
                in_word = 0
        elif byte == LF or byte == CR:
            after_cr = data[at - 2] == CR if at > 1 else line[1] != 0
            if byte == CR or not after_cr:
                if filled and (boundary == _LINE or (boundary == _PARAGRAPH and blank)):
                    text[filled - 1] = LF
                blank = 1
        elif byte == 0:
            if not row_ends.size:
                return _NUL, 0, 0, 0
            if filled:
                text[filled - 1] = LF
            row_ends[rows] = count
            rows += 1
        elif not kind & BLANK:
            blank = 0
    if in_word:
        text[filled] = SPACE
        count += 1
        edges[count] = filled + 1
    if data.size:
        line[0], line[1] = blank, data[-1] == CR
    return _DONE, count, rows, strays


@kernel
def _longest(edges: Array) -> int:
    """Return the length in bytes of the longest word."""
    longest = np.uint32(0)
    for i in range(edges.size - 1):
        longest = max(longest, np.uint32(edges[i + 1] - edges[i]))
    return int(longest) - 1
