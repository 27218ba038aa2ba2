"""Word n-grams. The hash starts as the first word's, and takes in each later word's in turn."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sketchbound.display.text import plural
from sketchbound.files.cutting import cut_at, open_span, whole_units
from sketchbound.files.inputs import MAX_LINE, Piece, Tally
from sketchbound.formats.documents import join_rows
from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.scanning import LF
from sketchbound.kernels.strings import gather
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.characters import INVISIBLE, WordRules
from sketchbound.tokens.tokenizer import Encoded, Tokenizer
from sketchbound.tokens.words import TOO_LONG, Words, WordSplitter

# No word continues, and nothing composes, across the start of: ASCII that is no letter, digit
# or apostrophe; a common Han or kana character; a dash, wide space or ideographic stop.
_BREAK = (
    rb"[^0-9A-Za-z'\x80-\xff]|[\xe4-\xe9][\x80-\xbf]{2}|\xe3[\x81\x83][\x81-\xbf]"
    rb"|\xe2\x80[\x80-\x8a\x90-\x95]|\xe3\x80[\x80-\x82]|\xc2\xa0"
)
_BREAKS = {
    "words": _BREAK,
    "whitespace": rb"[\t-\r ]",
    "characters": _BREAK + rb"|[\x00-\x7f]|\xe0\xb8[\x81-\xae]",  # and Thai consonants
}
_LIMIT = 4 * MAX_LINE
_UNSPACED = r"[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tai_Tham}\p{Javanese}\p{Balinese}]{10}"
_DROPPED = rf"[^\pL\pM\pN\pZ\s'‘’{INVISIBLE}]"
_SAMPLE = 5000


class NgramTokenizer(Tokenizer):
    def __init__(self, options: TokenOptions, seed: int, words: tuple[str, ...] | None) -> None:
        super().__init__(options, seed, words)
        assert options.ngram is not None
        self.n = options.ngram
        self._rules = WordRules.of(options)
        self._unit = "character" if options.split == "characters" else "word"
        self._breaks = _BREAKS[options.split]
        self._listed: Hashes | None = None
        if words is not None:
            splitter = self._splitter(Workspace(), rows=True)
            self._listed = np.unique(splitter.split("\n".join(words).encode()).hashes)

    @property
    def noun(self) -> str:
        return (
            self._unit if self.n == 1 else f"{'character ' * (self._unit != 'word')}{self.n}-gram"
        )

    @property
    def requirement(self) -> str:
        listed = "" if self._listed is None else " from the dictionary"
        return f"exactly {plural(self.n, self._unit)}{listed}"

    @property
    def rules(self) -> str:
        options = self.options
        found = [plural(self.n, self._unit), "case kept" if options.keep_case else "case folded"]
        if options.split == "whitespace":
            found[1] = "split at white space and kept as written"
        found += [f"never across the end of a {options.boundary}"] * (self.n > 1)
        found += (
            [] if self.words is None else [f"a dictionary of {plural(len(self.words), 'word')}"]
        )
        return ", ".join([*found, *self._text_rules])

    def warnings(self, sample: Strings) -> list[str]:
        some = sample[:_SAMPLE]
        unspaced = pc.sum(pc.match_substring_regex(some, _UNSPACED)).as_py() or 0
        if self.options.split != "words" or 100 * unspaced <= len(some):
            return []
        return [
            "some of the text is in a script that is written without spaces, so whole phrases "
            "were counted as words; use --split characters, or segment it first"
        ]

    def loses_characters(self, queries: Strings) -> Flags | None:
        if self.options.split != "words":
            return None
        found: Flags = pc.match_substring_regex(queries, _DROPPED).to_numpy(zero_copy_only=False)
        return found

    def _last_cut(self, data: bytes) -> int:
        match = re.match(rb"(?s:.*)(?=%s)" % self._breaks, data)
        return match.end() if match else 0

    def _splitter(self, space: Workspace, rows: bool, boundary: str | None = None) -> WordSplitter:
        boundary = boundary or self.options.boundary
        return WordSplitter(self._rules, boundary, self.salt, rows, space)

    def read_text(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Batch]:
        splitter = self._splitter(space, rows=False)
        carried = b""
        with open_span(piece, cut_at(re.compile(self._breaks), _LIMIT, TOO_LONG), tally) as span:
            for data in whole_units(span, span.own, self._last_cut, _LIMIT, TOO_LONG):
                words = self._keep_listed(splitter.split(data, carried))
                tally.add_strays(piece.file.source.name, words.strays)
                carried = self._unfinished(words)
                yield self._ngrams(words, space)
            owned = carried.count(b" ")
            for data in (
                whole_units(span, span.beyond, self._last_cut, _LIMIT, TOO_LONG) if owned else ()
            ):
                words = self._keep_listed(splitter.split(data, carried))
                count = min(words.hashes.size, owned + self.n - 1)
                words = replace(words, hashes=words.hashes[:count], edges=words.edges[: count + 1])
                carried = self._unfinished(words)
                owned -= count - carried.count(b" ")
                yield self._ngrams(words, space)
                if owned <= 0:
                    return

    def _unfinished(self, words: Words) -> bytes:
        """The last words, which start n-grams that later text may finish."""
        first = max(0, words.hashes.size - self.n + 1)
        return words.text[words.edges[first] : words.edges[-1]].tobytes().rpartition(b"\n")[2]

    def _keep_listed(self, words: Words) -> Words:
        if self._listed is None:
            return words
        count = _keep_listed(words.text, words.edges, words.hashes, self._listed)
        return replace(words, hashes=words.hashes[:count], edges=words.edges[: count + 1])

    def _ngrams(self, words: Words, space: Workspace) -> Batch:
        hashes = space.get("hashes", words.hashes.size, np.uint64)
        firsts = space.get("firsts", words.hashes.size, np.uint32)
        count = _ngrams(words.text, words.edges, words.hashes, self.n, hashes, firsts)
        return Batch(hashes[:count], functools.partial(self._spell, words, firsts[:count]))

    def _spell(self, words: Words, firsts: Array, chosen: Ints) -> Strings:
        first = firsts[chosen]
        starts, ends = words.edges[first], words.edges[first + self.n] - 1
        spelled = gather(words.text, starts.astype(np.int64), ends.astype(np.int64))
        return spelled if self._unit == "word" else pc.replace_substring(spelled, " ", "")

    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Batch]:
        space = space or Workspace()
        words = self._splitter(space, rows=True).split(join_rows(texts))
        yield self._ngrams(self._keep_listed(words), space)

    def stretch(self, texts: Strings, space: Workspace) -> tuple[Hashes, Ints]:
        words = self._splitter(space, rows=True).split(join_rows(texts))
        starts = np.append(0, words.row_ends)[:-1].astype(np.int64)
        if self._listed is not None:
            starts = np.append(0, np.cumsum(np.isin(words.hashes, self._listed)))[starts]
        hashes = self._ngrams(self._keep_listed(words), space).hashes
        firsts = space.get("firsts", hashes.size, np.uint32)
        return hashes, firsts.searchsorted(starts.astype(np.uint32))

    def encode(self, queries: Strings) -> Encoded:
        words = self._splitter(Workspace(), rows=True, boundary="file").split(join_rows(queries))
        ends = words.row_ends.astype(np.int64)
        starts = np.concatenate(([0], ends))[:-1]
        valid = ends - starts == self.n
        if self._listed is not None:
            unlisted = np.concatenate(([0], np.cumsum(~np.isin(words.hashes, self._listed))))
            valid &= unlisted[ends] == unlisted[starts]
        every = np.empty(words.hashes.size, np.uint64)
        firsts = np.empty(words.hashes.size, np.uint32)
        count = _ngrams(words.text, words.edges, words.hashes, self.n, every, firsts)
        hashes = every[np.searchsorted(firsts[:count], starts[valid])]
        return Encoded(Batch(hashes, functools.partial(self._spell, words, starts[valid])), valid)


@kernel
def _ngrams(text: Bytes, edges: Array, words: Hashes, n: int, hashes: Hashes, firsts: Array) -> int:
    count, first = np.uint64(0), 0  # no n-gram starts before word `first`
    for last in range(words.size):
        start = last - n + 1
        if start >= first:
            state = words[np.uint64(start)]
            if n == 2:  # the commonest, spared the loop
                state = mix(state * GOLDEN + words[last])
            else:
                for later in range(start + 1, last + 1):
                    state = mix(state * GOLDEN + words[np.uint64(later)])
            hashes[count], firsts[count] = state, start
            count += np.uint64(1)
        if text[np.uint64(edges[last + 1] - 1)] == LF:
            first = last + 1
    return np.int64(count)  # type: ignore[return-value]


@kernel
def _keep_listed(text: Bytes, edges: Array, hashes: Hashes, listed: Hashes) -> int:
    """Close up the words that are not listed, in place, keeping their boundaries."""
    count = filled = start = 0
    for i in range(hashes.size):
        end = edges[i + 1]
        low, size = 0, listed.size
        while size > 1:
            half = size >> 1
            low += half * (listed[low + half] <= hashes[i])
            size -= half
        if size and listed[low] == hashes[i]:
            for j in range(start, end):
                text[filled] = text[j]
                filled += 1
            hashes[count] = hashes[i]
            count += 1
            edges[count] = filled
        elif filled and text[end - 1] == LF:
            text[filled - 1] = LF
        start = end
    return count
