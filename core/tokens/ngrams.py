"""The tokeniser for n-grams of words or characters."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sketchbound.display.text import plural
from sketchbound.files.cuts import cut_at, open_span, whole_units
from sketchbound.files.inputs import MAX_LINE, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.base import Documents
from sketchbound.formats.documents import in_chunks, join_rows
from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Windows
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes, gathered, strings_from
from sketchbound.kernels.text_bytes import LF
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.characters import INVISIBLE, WordRules
from sketchbound.tokens.ngram_hashes import Ngrams, hash_words
from sketchbound.tokens.offsets import Offsets, word_offsets
from sketchbound.tokens.records import RecordTokens
from sketchbound.tokens.tokenizer import TOO_SHORT, Encoded, Tokenizer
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
_STEP = BULK // 8
_NOT_IDS = "there are words here or nearby, but the corpus holds token ids; give only ids"


class NgramTokenizer(Tokenizer):
    """A tokeniser whose tokens are n consecutive words, or characters, with no boundary between."""

    def __init__(self, options: TokenOptions, seed: int, words: tuple[str, ...] | None) -> None:
        super().__init__(options, seed, words)
        assert options.ngram is not None
        self.n = options.ngram
        self._rules = WordRules.of(options)
        self._unit = "character" if options.split == "characters" else "word"
        self._breaks = re.compile(_BREAKS[options.split])
        self._before_last_break = re.compile(rb"(?s:.*)(?=%s)" % self._breaks.pattern)
        self._listed: Hashes | None = None
        if words is not None:
            splitter = self._splitter(Workspace(), rows=True)
            self._listed = np.unique(
                self._hashes(splitter.split(as_bytes("\n".join(words).encode())))
            )

    @property
    def noun(self) -> str:
        if self.n == 1:
            return self._unit
        return f"{self.n}-gram" if self._unit == "word" else f"character {self.n}-gram"

    @property
    def requirement(self) -> str:
        listed = "" if self._listed is None else " from the dictionary"
        if self.options.ids:
            return f"exactly {plural(self.n, 'whole number')}{listed}, as the corpus is token ids"
        return f"exactly {plural(self.n, self._unit)}{listed}"

    @property
    def rules(self) -> str:
        options = self.options
        found = [plural(self.n, self._unit), "case kept" if options.keep_case else "case folded"]
        if options.split == "whitespace":
            found[1] = "split at white space and kept as written"
        if options.ids:
            found.append("token ids")
        if self.n > 1:
            found.append(f"never across the end of a {options.boundary}")
        if self.words is not None:
            found.append(f"a dictionary of {plural(len(self.words), 'word')}")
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

    def _first_cut(self, data: bytes) -> int | None:
        """Return the first offset at which `data` can be cut between two words, if there is one."""
        match = self._breaks.search(data)
        return match.start() if match else None

    def _last_cut(self, data: bytes) -> int:
        match = self._before_last_break.match(data)
        return match.end() if match else 0

    def _splitter(self, space: Workspace, rows: bool, boundary: str | None = None) -> WordSplitter:
        boundary = boundary or self.options.boundary
        return WordSplitter(self._rules, boundary, rows, space)

    def read_text(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Windows]:
        return (self._ngrams(words) for words, _ in self._words_in(piece, tally, space))

    def text_parts(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[RecordTokens]:
        first = carried = before = 0  # `first` numbers each chunk's first word within the piece
        for words, is_own in self._words_in(piece, tally, space):
            hashes, chains, offsets = self._ngrams(words).in_chains(space)
            units = np.array([0, len(words) - carried if is_own else 0])
            is_cut = self.n > 1 and (words.text[words.edges[1:-1] - 1] == LF).any()
            edges, apart = np.array([0, hashes.size]), np.array([int(is_cut)])
            yield RecordTokens(hashes, edges, units, chains, offsets + first - before, None, apart)
            carried = self._unfinished(words).count(b" ")
            first, before = first + len(words) - carried, before + units[1]

    def _words_in(
        self, piece: Piece, tally: Tally, space: Workspace
    ) -> Iterator[tuple[Words, bool]]:
        """Yield each chunk's words, after the words carried over from the chunk before. With them
        comes True if the chunk lies in the piece, or False if it lies beyond and is read only to
        finish the piece's n-grams."""
        splitter = self._splitter(space, rows=False)
        carried = b""
        with open_span(piece, cut_at(self._first_cut, _LIMIT, TOO_LONG), tally, BULK) as span:
            for data in whole_units(span, span.own, self._last_cut, _LIMIT, TOO_LONG):
                words = self._counted(splitter.split(as_bytes(data), carried))
                tally.add_strays(piece.file.source.name, words.strays)
                carried = self._unfinished(words)
                yield words, True
            owned = carried.count(b" ")
            for data in (
                whole_units(span, span.beyond, self._last_cut, _LIMIT, TOO_LONG) if owned else ()
            ):
                words = self._counted(splitter.split(as_bytes(data), carried))
                words = words.first(owned + self.n - 1)
                carried = self._unfinished(words)
                owned -= len(words) - carried.count(b" ")
                yield words, False
                if owned <= 0:
                    return

    def _unfinished(self, words: Words) -> bytes:
        """Return the text of the last words, which start n-grams that later text may finish."""
        first = max(0, len(words) - self.n + 1)
        return words.text[words.edges[first] : words.edges[-1]].tobytes().rpartition(b"\n")[2]

    def _hashes(self, words: Words) -> Hashes:
        return hash_words(words.text, words.edges, self.salt)

    def _counted(self, words: Words) -> Words:
        """Return the words that take part in tokens: with a dictionary, only the words that it
        lists. In a corpus of token ids, refuse any word that is no number."""
        if self.options.ids and words.text[: words.edges[-1]].max(initial=0) > ord("9"):
            raise Malformed(_NOT_IDS)
        if self._listed is None:
            return words
        return words.first(_keep_listed(words.text, words.edges, self._hashes(words), self._listed))

    def _listed_before(self, words: Words) -> Ints:
        """Return how many words of the dictionary come before each word, and then their total."""
        assert self._listed is not None
        return np.append(0, np.cumsum(np.isin(self._hashes(words), self._listed)))

    def _ngrams(self, words: Words) -> Windows:
        source = Ngrams(words.text, words.edges, self.n, self.salt)
        extent = max(0, len(words) - self.n + 1)
        return Windows(source, extent, functools.partial(self._spell, source))

    def _spell(self, source: Ngrams, starts: Ints) -> Strings:
        spelled = strings_from(*_spell(source, starts))
        return spelled if self._unit == "word" else pc.replace_substring(spelled, " ", "")

    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Windows]:
        return (self._ngrams(words) for words, _ in self._in_steps(texts, space or Workspace()))

    def _split_documents(
        self, documents: Documents, file: InputFile, tally: Tally, space: Workspace
    ) -> Iterator[Windows]:
        """Yield the documents' n-grams, and note in `tally` how many documents have no text as long
        as n words."""
        sizes: list[Array] = [np.zeros(1, np.int64)]
        for texts in in_chunks(documents.texts):
            ends = [sizes[0]]
            for words, own in self._in_steps(texts, space):
                ends.append(own)
                yield self._ngrams(words)
            sizes.append(np.diff(np.concatenate(ends)))
        long_before = np.cumsum(np.concatenate(sizes) >= self.n)
        if documents.starts is not None:
            long_before = long_before[np.append(documents.starts, len(documents.texts))]
        short = int(np.count_nonzero(np.diff(long_before) == 0))
        tally.note(file.source.name, TOO_SHORT, short if self.n > 1 else 0)

    def _in_steps(self, texts: Strings, space: Workspace) -> Iterator[tuple[Words, Ints]]:
        """Yield the words a step at a time, so that a long document's are never all held. With them
        comes, for each text that ends in the step, the number of words from the first text's start
        to that text's end."""
        splitter, data, carried = self._splitter(space, rows=True), join_rows(texts, space), b""
        before = 0
        while data.size:
            found = self._breaks.search(data.data, _STEP)
            end = found.start() if found else data.size
            words, before = splitter.split(data[:end], carried), before - carried.count(b" ")
            ends, before = before + words.row_ends.astype(np.int64), before + len(words)
            words = self._counted(words)
            data, carried = data[end:], self._unfinished(words)
            yield words, ends

    def of_texts(self, texts: Strings, space: Workspace) -> RecordTokens:
        words = self._splitter(space, rows=True).split(join_rows(texts, space))
        units = np.append(0, words.row_ends).astype(np.int64)
        if self._listed is not None:
            units = self._listed_before(words)[units]
        windows = self._ngrams(self._counted(words))
        if self.n == 1:
            return RecordTokens.of_units(windows.in_chains(space)[0], units)
        found = RecordTokens.of_windows(windows, units, space)
        unbroken = np.maximum(np.diff(units) - self.n + 1, 0)
        return replace(found, kept_apart=unbroken - np.diff(found.edges))

    def offsets(self, text: str) -> Offsets:
        starts, ends = word_offsets(text, self._rules)
        if self._listed is None:
            return starts, ends
        data = as_bytes(text.replace("\0", " ").encode())
        listed = (
            np.diff(self._listed_before(self._splitter(Workspace(), rows=True).split(data))) > 0
        )
        return starts[listed], ends[listed]

    def encode(self, queries: Strings) -> Encoded:
        space = Workspace()
        words = self._splitter(space, rows=True, boundary="file").split(join_rows(queries, space))
        ends = words.row_ends.astype(np.int64)
        starts = np.concatenate(([0], ends))[:-1]
        valid = ends - starts == self.n
        if self.options.ids:
            valid &= ~pc.match_substring_regex(queries, r"\pL").to_numpy(zero_copy_only=False)
        if self._listed is not None:
            listed = self._listed_before(words)
            valid &= listed[ends] - listed[starts] == self.n
        every, offsets = self._ngrams(words).hashed(space)
        return Encoded(every.take(offsets.searchsorted(starts[valid].astype(np.uint32))), valid)


@kernel
def _spell(source: Ngrams, firsts: Ints) -> tuple[Bytes, Ints]:
    """Return the n-grams that start at the words `firsts`, as the bytes and offsets of an Arrow
    array."""
    starts, ends = np.empty(firsts.size, np.int64), np.empty(firsts.size, np.int64)
    for i in range(firsts.size):
        starts[i], ends[i] = source.edges[firsts[i]], source.edges[firsts[i] + source.n] - 1
    return gathered(source.text, starts, ends)


@kernel
def _keep_listed(text: Bytes, edges: Array, hashes: Hashes, listed: Hashes) -> int:
    """Remove from `text` and `edges`, in place, the words whose hashes are not in the sorted array
    `listed`, and return how many remain. A boundary after a removed word is kept."""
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
            count += 1
            edges[count] = filled
        elif filled and text[end - 1] == LF:
            text[filled - 1] = LF
        start = end
    return count
