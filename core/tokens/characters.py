"""What the word kernel knows about each code point, looked up a block at a time when first met."""

import functools
import unicodedata

import numpy as np

from sketchbound.kernels.arrays import Array

# The bits of an entry. An entry of 0 has not been looked up.
KNOWN = 1 << 0
WORD = 1 << 1
ALONE = 1 << 2
"""A word by itself: Han and kana."""
APOSTROPHE = 1 << 3
BLANK = 1 << 4
NOT_NFC = 1 << 5
JOINS = 1 << 6
"""May compose with the starter before it."""
JOINABLE = 1 << 7
COMPOSITE = 1 << 8
"""A mark that follows may be reordered into it."""
COMBINING_SHIFT = 16
LENGTH_SHIFT = 24

BLOCK = 128
_ALONE_NAMES = (
    "CJK UNIFIED", "CJK COMPATIBILITY IDEOGRAPH", "IDEOGRAPHIC", "HIRAGANA", "HENTAIGANA",
    "KATAKANA", "HALFWIDTH KATAKANA",
)  # fmt: skip
_LAST_COMPOSITE = 0x1E000
_IOTA_SUBSCRIPT = "\u0345"  # a mark that folds to a letter


def normalise(text: str, keep_case: bool) -> str:
    text = unicodedata.normalize("NFC", text)
    return text if keep_case else unicodedata.normalize("NFC", text.casefold())


@functools.cache
def _composing() -> tuple[frozenset[int], frozenset[int]]:
    """The code points that are first, and second, in some canonical composition."""
    firsts = {*range(0x1100, 0x1113), *range(0xAC00, 0xD7A4, 28)}  # Hangul composes by rule
    seconds = {*range(0x1161, 0x1176), *range(0x11A8, 0x11C3)}
    for character in filter(unicodedata.decomposition, map(chr, range(_LAST_COMPOSITE))):
        parts = unicodedata.decomposition(character).split()
        if len(parts) == 2 and parts[0][0] != "<" and unicodedata.is_normalized("NFC", character):
            firsts.add(int(parts[0], 16))
            seconds.add(int(parts[1], 16))
    return frozenset(firsts), frozenset(seconds)


class Characters:
    """`entries` holds the bits above; `spellings` the normalised UTF-8, packed little-endian."""

    def __init__(self, keep_case: bool) -> None:
        self.keep_case = keep_case
        self.entries: Array = np.zeros(0x110000, np.uint32)
        self.spellings: Array = np.zeros(0x110000, np.uint64)

    def learn(self, text: str) -> None:
        """Look up the blocks of `text` that are new."""
        points = np.frombuffer(text.encode("utf-32-le"), np.uint32)
        for block in np.unique(points[self.entries[points] == 0] // BLOCK).tolist():
            for point in range(block * BLOCK, (block + 1) * BLOCK):
                self._learn(point)

    def _learn(self, point: int) -> None:
        character = chr(point)
        normal = normalise(character, self.keep_case)
        spelling = normal.encode()
        firsts, seconds = _composing()
        category = unicodedata.category(character)[0]
        decomposes = len(unicodedata.normalize("NFD", character)) > 1
        properties = {
            KNOWN: True,
            WORD: category in "LMN",
            ALONE: category in "LN" and unicodedata.name(character, "").startswith(_ALONE_NAMES),
            APOSTROPHE: character in "‘’",
            BLANK: character.isspace(),
            NOT_NFC: not unicodedata.is_normalized("NFC", character)
            or (character == _IOTA_SUBSCRIPT and not self.keep_case),
            JOINS: point in seconds,
            JOINABLE: point in firsts or ord(normal[-1]) in firsts,
            COMPOSITE: (decomposes and not 0xAC00 <= point < 0xD7A4) or len(normal) > 1,
        }
        entry = sum(bit for bit, holds in properties.items() if holds)
        # A longer spelling belongs to a character that NFC replaces, so it is never written.
        self.spellings[point] = int.from_bytes(spelling[:8], "little")
        # Written last: another thread's kernel may be reading.
        self.entries[point] = (
            entry
            | unicodedata.combining(character) << COMBINING_SHIFT
            | min(8, len(spelling)) << LENGTH_SHIFT
        )


@functools.cache
def characters(keep_case: bool) -> Characters:
    return Characters(keep_case)
