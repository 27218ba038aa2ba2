"""k-mers of DNA, RNA or protein."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.files.inputs import Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.base import RECORD_BREAK, Letters
from sketchbound.formats.fasta import FASTA, whole_records
from sketchbound.formats.recognition import FORMATS
from sketchbound.formats.sequences import named
from sketchbound.kernels.arrays import Bytes, Flags, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch, Windows
from sketchbound.kernels.intrinsics import LANES, lanes_between, prefetch, trailing_zeros
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes, no_strings, string_buffers, strings_from
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kmer_hashing import (
    OTHER,
    AnyLetters,
    short_dna,
)
from sketchbound.tokens.records import BATCH, RecordPart, RecordTokens
from sketchbound.tokens.single_kmers import hash_whole_dna, packed_dna
from sketchbound.tokens.tokenizer import Encoded, Tokenizer

_SYMBOLS = {"dna": b"ACGT", "protein": b"ACDEFGHIKLMNOPQRSTUVWY"}
_MOST_BATCHES = 6
_PADDING = np.zeros(8, np.uint8)
_BETWEEN_PIECES = np.array([RECORD_BREAK], np.uint8)


def _as_records(texts: Strings) -> Bytes:
    data, edges = string_buffers(pc.replace_substring_regex(texts, r"\s+", ""))
    data = data[edges[0] : edges[-1]]
    return np.insert(np.maximum(data, RECORD_BREAK + 1), edges[:-1] - edges[0], RECORD_BREAK)


@kernel
def _breaks(letters: Bytes) -> Ints:
    found, count = np.empty(letters.size, np.int64), 0
    whole = letters.size // LANES * LANES
    for at in range(0, whole, LANES):
        lanes = lanes_between(letters, at, RECORD_BREAK, RECORD_BREAK)
        while lanes:
            found[count], count, lanes = at + trailing_zeros(lanes), count + 1, lanes & lanes - 1
    for at in range(whole, letters.size):
        found[count], count = at, count + (letters[at] == RECORD_BREAK)
    return found[:count].copy()


class KmerTokenizer(Tokenizer):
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
        quality = f", bases below quality {options.min_quality} skipped" * bool(options.min_quality)
        return f"k = {self.k}, {letters}{quality}"

    def spans_gap(self, queries: Strings) -> Flags:
        window = pc.match_substring_regex(queries, rf"^[A-Za-z*.=?~-]{{{self.k}}}$")
        found: Flags = window.to_numpy(zero_copy_only=False)
        return found

    def letters(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Letters]:
        read = FORMATS[piece.file.format].letters
        assert read is not None
        return read(piece, self.options, tally, space)

    def read_all(
        self, pieces: Iterable[Piece], tally: Tally, space: Workspace
    ) -> Iterator[Windows]:
        """Small files share a batch, so that each costs little Python."""

        def parts() -> Iterator[Bytes]:
            for piece in pieces:
                yield from (part.letters for part in self.letters(piece, tally, space))
                yield _BETWEEN_PIECES

        return self._windows(parts(), tally, space)

    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Windows]:
        return self._windows(iter([_as_records(texts)]), Tally(), space or Workspace())

    def of_texts(self, texts: Strings, space: Workspace) -> RecordTokens:
        letters = _as_records(texts)
        return self._by_record(letters, np.append(_breaks(letters), letters.size), space)

    def _by_record(
        self, letters: Bytes, breaks: Ints, space: Workspace, unhashed: bool = False
    ) -> RecordTokens:
        """Of the records between the first of `breaks` and the last. A break is no unit."""
        letters, units = as_bytes(letters[breaks[0] : breaks[-1]]), breaks - breaks[0]
        if unhashed and letters.size >= BATCH // 2:  # fewer will be gathered, which needs hashes
            shape = (self.k, self.options.canonical, self.salt)
            source, chains, places = packed_dna(letters, *shape, space)
            edges, none = chains[places.searchsorted(units)], np.zeros(0, np.uint64)
            found = RecordTokens(none, edges, units, chains, places, unhashed=source)
        else:
            found = RecordTokens.of_windows(self._windows_of(letters), units, space)
        numbers = np.arange(breaks.size)
        places = found.places - np.repeat(
            numbers[1:], np.diff(found.places.searchsorted(found.units))
        )
        return replace(found, units=found.units - numbers, places=places)

    def records(
        self,
        piece: Piece,
        tally: Tally,
        space: Workspace,
        per: str,
        with_names: bool = True,
        with_texts: bool = False,
        one_in: int | None = None,
    ) -> Iterator[RecordTokens]:
        is_fasta = piece.file.format == FASTA.name
        read = whole_records(piece, tally, space) if is_fasta else self.letters(piece, tally, space)
        parts = named(read) if with_names else ((part.letters, no_strings()) for part in read)
        unhashed = one_in is not None and self._is_short
        most = BATCH * min(2 * (one_in or 1), _MOST_BATCHES) if unhashed else BATCH
        held, names, is_begun = 0, no_strings(), False
        for more, more_names in itertools.chain(parts, [(_BETWEEN_PIECES, names)]):
            letters = space.grown("records", held, held + more.size, np.uint8)
            letters[held:], held = more, letters.size
            names = pa.concat_arrays([names, more_names])
            if held < most and more is not _BETWEEN_PIECES:
                continue
            breaks = np.append(_breaks(letters), letters.size)
            while breaks.size > 1:
                start, part = breaks[0], RecordPart(True) if is_begun else None
                fitting = breaks[:-1].searchsorted(start + most, "right") - 1
                count = 1 if is_begun else max(1, fitting)
                if breaks[1] - start > BATCH + self.k:  # the next part starts k - 1 letters back
                    found = self._by_record(
                        letters, np.array([start, start + BATCH + self.k]), space
                    )
                    found, part = replace(found, units=np.array([0, BATCH])), RecordPart(False)
                    letters[start + BATCH], breaks[0], count = RECORD_BREAK, start + BATCH, 0
                elif breaks.size > 2 and (held - start >= most or more is _BETWEEN_PIECES):
                    own = breaks[: count + 1]
                    found = self._by_record(letters, own, space, unhashed and not is_begun)
                else:  # the last record may go on, or more fit
                    break
                yield replace(found, names=names[: len(found)] if with_names else None, part=part)
                breaks, names, is_begun = breaks[count:], names[count:], not count
            held -= breaks[0]
            letters[:held] = letters[breaks[0] :]

    def _windows(self, parts: Iterator[Bytes], tally: Tally, space: Workspace) -> Iterator[Windows]:
        joined, filled = space.get("joined", BULK, np.uint8), 0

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
        places = max(0, letters.size - self.k + 1)
        return Windows(source, places, functools.partial(self._spell, letters))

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
        batch, places = self._windows_of(as_bytes(letters.reshape(-1))).hashed(Workspace())
        if places.size < len(letters):
            found = np.zeros(len(letters), np.bool_)
            found[places // (self.k + 1)] = True
            valid[valid.nonzero()] = found
        return Encoded(batch, valid)

    def _encode_short(self, letters: Bytes, starts: Ints, valid: Flags) -> Encoded:
        hashes, clean = np.empty(starts.size, np.uint64), np.empty(starts.size, np.bool_)
        hash_whole_dna(letters, starts, self.k, self.options.canonical, self.salt, hashes, clean)
        if not clean.all():
            valid[valid.nonzero()], hashes, starts = clean, hashes[clean], starts[clean]
        return Encoded(Batch(hashes, lambda rows: self._spell(letters, starts[rows])), valid)


@kernel
def _one_record_each(data: Bytes, starts: Ints, out: Bytes) -> None:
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
