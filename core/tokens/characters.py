"""What the word kernel knows about each code point, looked up a block at a time when first met."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Array
from sketchbound.settings.options import TokenOptions

# The bits of a code point's entry in `Characters.entries`. An entry of 0 has not been looked up.
KNOWN = 1 << 0
WORD = 1 << 1
ALONE = 1 << 2
"""The character is a word by itself, as Han and kana are."""
APOSTROPHE = 1 << 3
BLANK = 1 << 4
NOT_NFC = 1 << 5
"""The character must go through `WordRules.normalise`, as one that NFC replaces must."""
JOINS = 1 << 6
"""The character may compose with the starter (a character of combining class 0) before it."""
JOINABLE = 1 << 7
"""A later character may compose with this one."""
COMPOSITE = 1 << 8
"""The character has several parts, and NFC may move a following mark in among them."""
IGNORED = 1 << 9
"""The character is invisible: it neither splits nor changes a word."""
COMBINING_SHIFT = 16
"""The first bit of the entry's byte that holds the canonical combining class."""
LENGTH_SHIFT = 24
"""The first bit of the entry's byte that holds the length of the spelling, in bytes."""

BLOCK = 128
"""The number of code points that are looked up together."""
WINDOWS_1252 = np.array(list(map(ord, bytes(range(128, 256)).decode("cp1252", "replace"))))
"""The code point that Windows-1252 gives to each byte from 128 on."""
_ALONE_NAMES = (
    "CJK UNIFIED", "CJK COMPATIBILITY IDEOGRAPH", "IDEOGRAPHIC", "HIRAGANA", "HENTAIGANA",
    "KATAKANA", "HALFWIDTH KATAKANA",
)  # fmt: skip
_LAST_COMPOSITE = 0x1E000
_IOTA_SUBSCRIPT = "\u0345"  # a mark that folds to a letter


INVISIBLE = (
    "\u00ad\u034f\u061c\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u2064\u2066-\u206f"
    "\ufe00-\ufe0f\ufeff\ufff9-\ufffb\U00013430-\U0001343f\U0001bca0-\U0001bca3"
    "\U0001d173-\U0001d17a\U000e0001\U000e0020-\U000e007f\U000e0100-\U000e01ef"
)
"""Format characters that have no shape, and variation selectors, written to stand between the
brackets of a regular expression."""
_INVISIBLE = re.compile(f"(?<!\r)[{INVISIBLE}]")  # CR and LF must not become one line break
_DOTTED_I = re.compile("i\u0307+")


@dataclass(frozen=True)
class WordRules:
    """The settings that decide where text is split into words, and how each word is spelled."""

    keep_case: bool
    split: str
    version: int
    """The value of --token-rules. From 2 on, invisible characters are dropped, and a dotted capital
    I folds to a plain i."""

    @classmethod
    def of(cls, options: TokenOptions) -> "WordRules":
        as_written = options.split == "whitespace"
        return cls(options.keep_case or as_written, options.split, options.token_rules)

    def normalise(self, text: str) -> str:
        """Return the text in NFC, with its case folded unless the rules keep it. Text that is split
        at white space stays as written."""
        if self.split == "whitespace":
            return text
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text) if self.version > 1 else text)
        if self.keep_case:
            return text
        text = _DOTTED_I.sub("i", text.casefold()) if self.version > 1 else text.casefold()
        return unicodedata.normalize("NFC", text)


@functools.cache
def _composing() -> tuple[frozenset[int], frozenset[int]]:
    """Return the code points that come first in some canonical composition, and the code points
    that come second."""
    firsts = {*range(0x1100, 0x1113), *range(0xAC00, 0xD7A4, 28)}  # Hangul composes by rule
    seconds = {*range(0x1161, 0x1176), *range(0x11A8, 0x11C3)}
    for character in filter(unicodedata.decomposition, map(chr, range(_LAST_COMPOSITE))):
        parts = unicodedata.decomposition(character).split()
        if len(parts) == 2 and parts[0][0] != "<" and unicodedata.is_normalized("NFC", character):
            firsts.add(int(parts[0], 16))
            seconds.add(int(parts[1], 16))
    return frozenset(firsts), frozenset(seconds)


class Characters:
    """Two tables by code point, which the kernels read and `learn` fills as the need arises.

    `entries` holds the bits above. `spellings` holds each character's normalised UTF-8, packed
    little-endian into 64 bits.
    """

    def __init__(self, rules: WordRules) -> None:
        self.rules = rules
        self.entries: Array = np.zeros(0x110000, np.uint32)
        self.spellings: Array = np.zeros(0x110000, np.uint64)
        if rules.split == "characters":  # only then does the kernel look up ASCII
            self.learn([0])

    def learn(self, blocks: Iterable[int]) -> None:
        """Fill in both tables for the blocks of code points that have these numbers."""
        for block in blocks:
            for point in range(block * BLOCK, (block + 1) * BLOCK):
                self._learn(point)

    def _learn(self, point: int) -> None:
        character = chr(point)
        rules, normal = self.rules, self.rules.normalise(character)
        if not normal:
            self.entries[point] = KNOWN | IGNORED
            return
        spelling = normal.encode()
        firsts, seconds = _composing()
        category = unicodedata.category(character)[0]
        parts = unicodedata.normalize("NFD", character)
        properties = {
            KNOWN: True,
            WORD: category in "LMN",
            ALONE: category in "LN" and unicodedata.name(character, "").startswith(_ALONE_NAMES),
            APOSTROPHE: character in "‘’",
            BLANK: character.isspace(),
            NOT_NFC: not unicodedata.is_normalized("NFC", character)
            or (character == _IOTA_SUBSCRIPT and not rules.keep_case),
            JOINS: ord(parts[0]) in seconds,
            JOINABLE: point in firsts or ord(normal[-1]) in firsts,
            COMPOSITE: (len(parts) > 1 and not 0xAC00 <= point < 0xD7A4) or len(normal) > 1,
        }
        visible = not character.isspace() and point > 0
        if rules.split == "whitespace":
            properties = {KNOWN: True, WORD: visible, BLANK: character.isspace()}
        elif rules.split == "characters":
            properties |= {WORD: visible, ALONE: visible, APOSTROPHE: False}
            properties[NOT_NFC] |= len(normal) > 1  # it folds to several characters
        entry = sum(bit for bit, holds in properties.items() if holds)
        # A longer spelling belongs to a character that NFC replaces, so it is never written.
        self.spellings[point] = int.from_bytes(spelling[:8], "little")
        combining = 0 if rules.split == "whitespace" else unicodedata.combining(character)
        # Written last: another thread's kernel may be reading.
        self.entries[point] = (
            entry | combining << COMBINING_SHIFT | min(8, len(spelling)) << LENGTH_SHIFT
        )


@functools.cache
def characters(rules: WordRules) -> Characters:
    """Return the tables for these rules, which all threads of a process share."""
    return Characters(rules)
