"""Marking the words that an item and an excerpt of a document share."""

import itertools

import numpy as np
import pyarrow as pa

from sketchbound.decontamination.catalogue import Catalogue
from sketchbound.decontamination.index import GRAM, word_tokenizer
from sketchbound.decontamination.spans import LONGEST_SHOWN
from sketchbound.kernels.arrays import Flags, Hashes, Workspace

Marked = list[tuple[str, str]]
"""A text in segments, each with its kind: "question", "answer", "template", or "" for none."""


class Marker:
    """The marker of the words that the report highlights."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._tokenizer = catalogue, word_tokenizer(catalogue.options.split)

    def marked(self, item: int, excerpt: str) -> tuple[Marked, Marked, Marked]:
        """Return the item's question, its answer and the excerpt, with the shared words marked."""
        index, texts = self._catalogue.index, self._catalogue.items.texts
        in_excerpt, sides = self._hashes(excerpt), []
        shared = {"template": np.zeros(in_excerpt.size, np.bool_)}
        for kind, fields in (("question", index.questions), ("answer", index.answers)):
            text = texts[kind][item].as_py()
            hashes = self._hashes(text)
            is_template = ~np.isin(hashes, index.hashes_of(fields[item])) & (fields[item] > 0)
            segments = self._segments(
                text, {"template": is_template, kind: np.isin(hashes, in_excerpt)}
            )
            sides.append(_shortened(segments))
            shared["template"] |= np.isin(in_excerpt, hashes[is_template])
            shared[kind] = np.isin(in_excerpt, hashes)
        return sides[0], sides[1], self._segments(excerpt, shared)

    def _hashes(self, text: str) -> Hashes:
        return self._tokenizer.of_texts(pa.array([text], pa.large_string()), Workspace()).hashes

    def _segments(self, text: str, grams: dict[str, Flags]) -> Marked:
        """Cut a text into segments by kind. `grams` says which of the text's 5-grams are of each
        kind, and a word under several kinds gets the first."""
        starts, ends = self._tokenizer.offsets(text)
        kinds = [""] * starts.size
        for kind, flags in reversed(grams.items()):
            for first in np.flatnonzero(flags).tolist():
                kinds[first : first + GRAM] = [kind] * GRAM
        segments, done = [], 0
        for kind, group in itertools.groupby(range(starts.size), kinds.__getitem__):
            words = list(group)
            start, end = max(done, starts[words[0]]), ends[words[-1]]
            segments += [(text[done:start], ""), (text[start:end], kind)]
            done = end
        return [segment for segment in (*segments, (text[done:], "")) if segment[0]]


def _shortened(segments: Marked) -> Marked:
    """Cut a marked text off after LONGEST_SHOWN characters, and say so."""
    kept, room = [], LONGEST_SHOWN
    for text, kind in segments:
        kept.append((text[:room], kind))
        if (room := room - len(text)) < 0:
            return [*kept, (" … (the rest is not shown)", "")]
    return kept
