"""The offsets of words and lines in a text, counted in its characters before any is normalised."""

import functools
import re

import numpy as np

from sketchbound.kernels.arrays import Ints
from sketchbound.tokens.characters import (
    ALONE,
    APOSTROPHE,
    BLOCK,
    IGNORED,
    WORD,
    WordRules,
    characters,
)
from sketchbound.tokens.normal_forms import ATTACHES

Offsets = tuple[Ints, Ints]
"""The offsets, in characters, at which some words or lines start, and at which they end."""
_TRIMMED = r"[^\s\0\ufeff](?:[^\r\n]*[^\s\0\ufeff])?"


def line_offsets(text: str, as_they_stand: bool = False) -> Offsets:
    """Return the offsets of the lines that are tokens, trimmed unless `as_they_stand`."""
    lines = re.finditer(r"[^\r\n]+" if as_they_stand else _TRIMMED, text)
    starts, ends = np.array([line.span() for line in lines], int).reshape(-1, 2).T
    return starts, ends


def _points(text: str) -> Ints:
    return np.frombuffer(text.encode("utf-32-le"), np.uint32).astype(np.int64)


def _kinds(points: Ints, rules: WordRules) -> Ints:
    """Return the entry of each code point in `Characters.entries`."""
    known = characters(rules)
    known.learn(np.unique(points[known.entries[points] == 0] // BLOCK).tolist())
    return known.entries[points].astype(np.int64)


@functools.lru_cache(1 << 16)
def _normalised(cluster: str, rules: WordRules) -> tuple[str, list[int], list[int]]:
    """Return the cluster's normal form, and for each character of that form the start and end of
    the range of the cluster that it comes from, as narrow as can be told."""
    cuts = [0]
    for at in range(1, len(cluster)):
        before, after = cluster[cuts[-1] : at], cluster[at:]
        if rules.normalise(before + after) == rules.normalise(before) + rules.normalise(after):
            cuts.append(at)
    ranges = zip(cuts, [*cuts[1:], len(cluster)], strict=True)
    each = [
        (one, start, end) for start, end in ranges for one in rules.normalise(cluster[start:end])
    ]
    return "".join(one[0] for one in each), [one[1] for one in each], [one[2] for one in each]


def _as_split(text: str, rules: WordRules) -> tuple[Ints, Ints, Ints]:
    """Return the code points that the splitter sees, and the start and end of the range of `text`
    that each comes from."""
    points = _points(text)
    attaches = np.append(_kinds(points, rules) & ATTACHES != 0, False)
    turns = np.flatnonzero(np.diff(attaches, prepend=False)).reshape(-1, 2)
    parts, done = [], 0
    for first, end in [*turns.tolist(), (points.size + 1, points.size)]:
        start = max(first - 1, done)
        plain = np.arange(done, start)
        cluster, starts, ends = _normalised(text[start:end], rules)
        parts.append((points[done:start], plain, plain + 1))
        parts.append((_points(cluster), start + np.array(starts, int), start + np.array(ends, int)))
        done = end
    seen, starts_of, ends_of = map(np.concatenate, zip(*parts, strict=True))
    return seen, starts_of, ends_of


def word_offsets(text: str, rules: WordRules) -> Offsets:
    """Return the offsets of the words that `WordSplitter` finds in `text`."""
    points, starts, ends = _as_split(text, rules)
    kinds = _kinds(points, rules)
    shown = kinds & IGNORED == 0
    points, starts, ends, kinds = points[shown], starts[shown], ends[shown], kinds[shown]
    is_alone = kinds & (WORD | ALONE) == WORD | ALONE
    inside = np.pad(kinds & (WORD | ALONE) == WORD, 1)
    inside[1:-1] |= ((kinds & APOSTROPHE != 0) | (points == ord("'"))) & inside[:-2] & inside[2:]
    firsts, lasts = (is_alone | inside[1:-1] & ~beside for beside in (inside[:-2], inside[2:]))
    return starts[firsts], ends[lasts]
