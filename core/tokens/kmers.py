"""The tokeniser for k-mers of DNA, RNA or protein."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sketchbound.files.inputs import Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.base import RECORD_BREAK, Letters, Records, Sequences
from sketchbound.formats.recognition import FORMATS
from sketchbound.formats.sequences import sequences_in
from sketchbound.kernels.arrays import Buffer, Bytes, Flags, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch, Windows
from sketchbound.kernels.intrinsics import LANES, lanes_between, prefetch, trailing_zeros
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes, string_buffers, strings_from
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kmer_hashes import (
    OTHER,
    AnyLetters,
    short_dna,
)
from sketchbound.tokens.records import BATCH, RecordPart, RecordTokens
from sketchbound.tokens.single_kmers import hash_whole_dna, packed_dna
from sketchbound.tokens.tokenizer import TOO_FEW_LETTERS, Encoded, Tokenizer

_SYMBOLS = {"dna": b"ACGT", "protein": b"ACDEFGHIKLMNOPQRSTUVWY"}
_UNHASHED_BATCHES = 6
"""How many times BATCH letters are taken at once when only some of their windows will be hashed."""
_PADDING = np.zeros(8, np.uint8)
_BETWEEN_PIECES = np.array([RECORD_BREAK], np.uint8)
_PART_OF_A_RECORD = Buffer(np.uint8)
_JOINED = Buffer(np.uint8)


def _as_records(texts: Strings) -> Bytes:
    """Join sequences into one array, without white space and with RECORD_BREAK before each."""
    data, edges = string_buffers(pc.replace_substring_regex(texts, r"\s+", ""))
    data = data[edges[0] : edges[-1]]
    return np.insert(np.maximum(data, RECORD_BREAK + 1), edges[:-1] - edges[0], RECORD_BREAK)


@kernel
def _without_breaks(breaks: Ints, chains: Ints, offsets: Ints) -> tuple[Ints, Ints, Ints]:
    """Turn offsets that count each RECORD_BREAK as a letter into offsets that count only bases.

    `breaks` has the offset of each record's break, `chains` each chain's first token, and `offsets`
    how far after the first break each chain starts. Return each record's first token, each record's
    first base, and each chain's first base.
    """
    edges, units, bases = np.empty_like(breaks), np.empty_like(breaks), np.empty_like(offsets)
    chain = 0
    for record in range(breaks.size):
        start = breaks[record] - breaks[0]
        while chain < offsets.size and offsets[chain] < start:
            bases[chain], chain = offsets[chain] - record, chain + 1
        edges[record], units[record] = chains[chain], start - record
    return edges, units, bases


@kernel
def _short_records(letters: Bytes, k: int, before: int) -> tuple[int, int]:
    """Return how many records end in `letters` with fewer than k letters, and how many letters the
    last record has so far. The first record had `before` letters in earlier chunks."""
    short, start, whole = 0, -before, letters.size // LANES * LANES
    for at in range(0, whole, LANES):
        lanes = lanes_between(letters, at, RECORD_BREAK, RECORD_BREAK)
        while lanes:
            end, lanes = at + trailing_zeros(lanes), lanes & lanes - 1
            short, start = short + (end - start < k), end + 1
    for end in range(whole, letters.size):
        if letters[end] == RECORD_BREAK:
            short, start = short + (end - start < k), end + 1
    return short, letters.size - start


class KmerTokenizer(Tokenizer):
    """A tokeniser whose tokens are the windows of k letters of a sequence."""

    def __init__(self, options: TokenOptions, seed: int, words: tuple[str, ...] | None) -> None:
        super().__init__(options, seed, words)
        assert options.k is not None
        self.k = options.k
        self._is_short = options.alphabet == "dna" and self.k <= 32
        self._symbols = np.array(list(_SYMBOLS[options.alphabet]), np.uint8)
        self._bits = (self._symbols.size - 1).bit_length()
        self._codes = np.full(256, OTHER, np.uint8)
        for case in (0, 32):
            self._codes[self._symbols + case] = np.arange(self._symbols.size)
            if options.alphabet == "dna":
                self._codes[ord("U") + case] = self._codes[ord("T")]

    @property
    def noun(self) -> str:
        return f"{'canonical ' if self.options.canonical else ''}{self.k}-mer"

    @property
    def requirement(self) -> str:
        return f"{self.k} letters from {self._symbols.tobytes().decode()}"

    @property
    def rules(self) -> str:
        options = self.options
        strands = "both strands as one" if options.canonical else "forward strand only"
        letters = f"DNA, {strands}" if options.alphabet == "dna" else "protein"
        least = options.min_quality
        quality = f", bases below quality {least} skipped" if least else ""
        return f"k = {self.k}, {letters}{quality}"

    def spans_gap(self, queries: Strings) -> Flags:
        window = pc.match_substring_regex(queries, rf"^[A-Za-z*.=?~-]{{{self.k}}}$")
        found: Flags = window.to_numpy(zero_copy_only=False)
        return found

    def letters(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Letters]:
        """Yield the piece's letters a chunk at a time, as its format reads them."""
        read = FORMATS[piece.file.format].letters
        assert read is not None
        return read(piece, self.options, tally, space)

    def read_all(
        self, pieces: Iterable[Piece], tally: Tally, space: Workspace
    ) -> Iterator[Windows]:
        """Yield the k-mers that start in `pieces`, in order. Small files share a batch, so that
        each costs little time in Python."""

        def parts() -> Iterator[Bytes]:
            for piece in pieces:
                source, last = piece.file.source, self.k  # the letters of the latest record
                for part in self.letters(piece, tally, space):
                    short, last = _short_records(as_bytes(part.letters), self.k, last)
                    tally.note(source.name, TOO_FEW_LETTERS, short)
                    yield part.letters
                tally.note(source.name, TOO_FEW_LETTERS, last < self.k and piece.end == source.size)
                yield _BETWEEN_PIECES

        return self._windows(parts(), tally, space)

    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Windows]:
        return self._windows(iter([_as_records(texts)]), Tally(), space or Workspace())

    def of_texts(self, texts: Strings, space: Workspace) -> RecordTokens:
        sequences = sequences_in(_as_records(texts), len(texts))
        return self._by_record(sequences.letters, sequences.breaks, space)

    def _by_record(
        self, letters: Bytes, breaks: Ints, space: Workspace, unhashed: bool = False
    ) -> RecordTokens:
        """Return the tokens of the records that lie between the first of `breaks` and the last. A
        break does not count as a unit."""
        letters = as_bytes(letters[breaks[0] : breaks[-1]])
        source, hashes = None, np.zeros(0, np.uint64)
        if unhashed:
            shape = (self.k, self.options.canonical, self.salt)
            source, chains, offsets = packed_dna(letters, *shape, space)
        else:
            hashes, chains, offsets = self._windows_of(letters).in_chains(space)
        edges, units, offsets = _without_breaks(breaks, chains, offsets)
        return RecordTokens(hashes, edges, units, chains, offsets, unhashed=source)

    def of_records(
        self, records: Records, space: Workspace, with_texts: bool = False, sparse: bool = False
    ) -> Iterator[RecordTokens]:
        if not len(records):
            return
        assert isinstance(records.content, Sequences)
        letters, breaks = records.content.letters, records.content.breaks
        unhashed = sparse and self._is_short
        most = BATCH * (_UNHASHED_BATCHES if unhashed else 1)
        while breaks.size > 1:
            count = max(1, int(breaks.searchsorted(breaks[0] + most, "right")) - 1)
            if breaks[1] - breaks[0] > most + self.k:
                yield from self._in_parts(letters[breaks[0] : breaks[1]], space)
            else:
                yield self._by_record(letters, breaks[: count + 1], space, unhashed)
            breaks = breaks[count:]

    def _in_parts(self, record: Bytes, space: Workspace) -> Iterator[RecordTokens]:
        """Yield the tokens of one long record in parts. Each part has BATCH letters of its own, and
        k - 1 more to finish its windows."""
        for start in itertools.count(0, BATCH):
            own = record[start : start + BATCH + self.k]
            letters = space.get(_PART_OF_A_RECORD, own.size)
            letters[0], letters[1:] = RECORD_BREAK, own[1:]
            found = self._by_record(letters, np.array([0, letters.size]), space)
            if start + own.size == record.size:
                yield replace(found, part=RecordPart(True))
                return
            yield replace(found, units=np.array([0, BATCH]), part=RecordPart(False))

    def _windows(self, parts: Iterator[Bytes], tally: Tally, space: Workspace) -> Iterator[Windows]:
        """Join `parts` in a buffer of BULK letters, and yield its windows each time it is full. The
        last k - 1 letters start the next buffer, so that no window is lost."""
        joined, filled = space.get(_JOINED, BULK), 0

        def taken() -> Iterator[Windows]:
            windows = self._windows_of(as_bytes(joined[:filled]))
            yield windows
            tally.skipped_windows += int(windows.source.skipped[0])  # known once they are hashed

        for part in parts:
            while part.size:
                fresh, part = part[: joined.size - filled], part[joined.size - filled :]
                joined[filled : filled + fresh.size] = fresh
                filled += fresh.size
                if filled == joined.size:
                    yield from taken()
                    filled = self.k - 1
                    joined[:filled] = joined[joined.size - filled :]
        yield from taken()

    def _windows_of(self, letters: Bytes) -> Windows:
        shape = (letters, self.k, self.options.canonical, self.salt, np.zeros(1, np.int64))
        source = (
            short_dna()(*shape) if self._is_short else AnyLetters(*shape, self._codes, self._bits)
        )
        extent = max(0, letters.size - self.k + 1)
        return Windows(source, extent, functools.partial(self._spell, letters))

    def _spell(self, letters: Bytes, starts: Ints) -> Strings:
        shape = (self.k, self._codes, self._symbols, self.options.canonical)
        return strings_from(*_spell(letters, starts, *shape))

    def encode(self, queries: Strings) -> Encoded:
        data, edges = string_buffers(queries)
        if (np.diff(edges) != self.k).any():
            data, edges = string_buffers(pc.utf8_trim_whitespace(queries))
        valid = np.diff(edges) == self.k
        if self._is_short:
            letters = as_bytes(np.concatenate((data[edges[0] : edges[-1]], _PADDING)))
            return self._encode_short(letters, edges[:-1][valid] - edges[0], valid)
        letters = np.empty((np.count_nonzero(valid), self.k + 1), np.uint8)
        _one_record_each(data, edges[:-1][valid], letters)
        batch, offsets = self._windows_of(as_bytes(letters.reshape(-1))).hashed(Workspace())
        if offsets.size < len(letters):
            found = np.zeros(len(letters), np.bool_)
            found[offsets // (self.k + 1)] = True
            valid[valid.nonzero()] = found
        return Encoded(batch, valid)

    def _encode_short(self, letters: Bytes, starts: Ints, valid: Flags) -> Encoded:
        """Hash the queries of DNA that begin at `starts`, for k up to 32. `valid` marks the queries
        of the right length, and is cleared for any that holds a letter which is no base."""
        hashes, clean = np.empty(starts.size, np.uint64), np.empty(starts.size, np.bool_)
        hash_whole_dna(letters, starts, self.k, self.options.canonical, self.salt, hashes, clean)
        if not clean.all():
            valid[valid.nonzero()], hashes, starts = clean, hashes[clean], starts[clean]
        return Encoded(Batch(hashes, lambda rows: self._spell(letters, starts[rows])), valid)


@kernel
def _one_record_each(data: Bytes, starts: Ints, out: Bytes) -> None:
    """Fill each row of `out` with the k letters of `data` at one of `starts`, and a
    RECORD_BREAK."""
    k = out.shape[1] - 1
    for row in range(starts.size):
        query, record = data[starts[row] : starts[row] + k], out[row]
        for j in range(k):
            record[j] = query[j]
        record[k] = RECORD_BREAK


@kernel
def _spell(
    letters: Bytes, starts: Ints, k: int, codes: Bytes, symbols: Bytes, canonical: bool
) -> tuple[Bytes, Ints]:
    """Return the k-mers at `starts` in upper case, as the bytes and offsets of an Arrow array. A
    canonical k-mer is spelled as the lesser of itself and its reverse complement."""
    out, offsets = np.empty(starts.size * k, np.uint8), np.arange(starts.size + 1) * k
    for row in range(starts.size):
        prefetch(letters, starts[min(row + 8, starts.size - 1)])
        own, spelled, flip = letters[starts[row] :], out[row * k :], False
        for j in range(k if canonical else 0):
            ahead, behind = codes[own[j]], codes[own[k - 1 - j]] ^ 3
            if ahead != behind:
                flip = behind < ahead
                break
        for j in range(k if flip else 0):
            spelled[j] = symbols[np.uint64(codes[own[np.uint64(k - 1 - j)]] ^ 3)]
        for j in range(0 if flip else k):
            spelled[j] = symbols[codes[own[j]]]
    return out, offsets
