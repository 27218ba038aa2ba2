"""Where the passages of matches lie, in characters of the text as it is stored."""

import functools
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.decontamination.held_items import Matches
from sketchbound.files.inputs import InputFile
from sketchbound.formats.documents import join_rows
from sketchbound.kernels.arrays import Ints, Workspace
from sketchbound.tokens.records import Texts
from sketchbound.tokens.tokenizer import Tokenizer

_BEFORE, _AFTER, LONGEST_SHOWN = 100, 600, 4000
"""The sizes of an excerpt, in characters: the text before its passage, the text after it, and the
most that is shown from the passage's start on."""


@dataclass(frozen=True)
class MatchSpans:
    """Where the passage of each match lies. A passage that goes on into its record's next text is
    cut off at the end of the text that it starts in."""

    starts: Ints
    ends: Ints
    fields: Ints
    """The number of the column that has the passage's text."""
    texts: Ints
    """How many texts of the record come before the passage's text in that column."""
    chunks: Callable[[], Iterator[str]]
    """A function that yields all the text that the passages are in, a chunk at a time."""
    bounds: Ints
    """Four rows of offsets into that text: each passage's start and end, and its record's."""

    @classmethod
    def in_file(cls, matches: Matches, file: InputFile, tokenizer: Tokenizer) -> "MatchSpans":
        """Locate the passages in a record that is all of a file's text. The file is read again."""
        chunks = functools.partial(tokenizer.chunks_of_file, file)
        starts, ends = _in_characters(matches.firsts, matches.lasts, chunks(), tokenizer)
        zeros = np.zeros_like(starts)
        bounds = np.stack((starts, ends, zeros, np.full_like(ends, sys.maxsize)))
        return cls(starts, ends, zeros, zeros, chunks, bounds)

    @classmethod
    def in_texts(
        cls, matches: Matches, texts: Texts, edges: Ints, tokenizer: Tokenizer
    ) -> "MatchSpans":
        """Locate the passages in records whose texts are in memory.

        `edges` has each record's first text, and then the number of all texts. The texts of the
        records that match are joined, and gone through as one.
        """
        firsts, ends_of_records = edges[matches.records], edges[matches.records + 1]
        is_taken = np.repeat(np.isin(np.arange(edges.size - 1), matches.records), np.diff(edges))
        joined = join_rows(texts.strings.filter(is_taken), Workspace(), ord("\n"))
        chunks = functools.partial(tokenizer.chunks_of_text, joined)
        lengths = pc.utf8_length(texts.strings).to_numpy() + 1
        characters, words = (
            np.append(0, np.cumsum(np.where(is_taken, sizes, 0)))
            for sizes in (lengths, np.diff(texts.units))
        )
        own = texts.units.searchsorted(matches.firsts, "right") - 1
        shift = words[own] - texts.units[own]
        starts, ends = _in_characters(
            matches.firsts + shift, matches.lasts + shift, chunks(), tokenizer
        )
        bounds = np.stack((starts, ends, characters[firsts], characters[ends_of_records] - 1))
        inside = (
            starts - characters[own],
            np.minimum(ends, characters[own + 1] - 1) - characters[own],
        )
        return cls(*inside, texts.fields[own], texts.items[own], chunks, bounds)

    def excerpts(self, rows: Ints) -> pa.Array:
        """Return an excerpt for each match in `rows`, and null for every other match. An excerpt is
        the passage with a little of the text around it."""
        first, last, lowest, highest = self.bounds[:, rows]
        starts = np.maximum(first - _BEFORE, lowest)
        ends = np.minimum(np.minimum(last + _AFTER, first + LONGEST_SHOWN), highest)
        texts, read = [""] * rows.size, 0
        for chunk in self.chunks():
            for at in np.flatnonzero((starts < read + len(chunk)) & (ends > read)):
                texts[at] += chunk[max(0, starts[at] - read) : ends[at] - read]
            if (read := read + len(chunk)) > ends.max():
                break
        found: list[str | None] = [None] * self.starts.size
        for row, text, start, end, low, high in zip(
            rows, texts, starts, ends, lowest, highest, strict=True
        ):
            opening = "…" if start > low else ""
            found[row] = opening + text + ("…" if end < min(high, read) else "")
        return pa.array(found, pa.string())


def _in_characters(firsts: Ints, lasts: Ints, chunks: Iterator[str], tokenizer: Tokenizer) -> Ints:
    """Return two rows, in characters: where the words `firsts` start, and where `lasts` end."""
    wanted, words, characters = np.stack((firsts, lasts)), 0, 0
    found, last = np.zeros_like(wanted), lasts.max()
    for chunk in chunks:
        offsets = np.stack(tokenizer.offsets(chunk))
        rows, columns = np.nonzero((wanted >= words) & (wanted < words + offsets.shape[1]))
        found[rows, columns] = characters + offsets[rows, wanted[rows, columns] - words]
        words, characters = words + offsets.shape[1], characters + len(chunk)
        if words > last:
            return found
    raise AssertionError("a text has fewer words than it had")
