"""Where each matching run lies in its record: in bases, or in characters of the stored text."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from sketchbound.files.inputs import InputFile
from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.strings import as_bytes
from sketchbound.matching.runs import Runs
from sketchbound.tokens.offsets import Offsets
from sketchbound.tokens.records import RecordTokens, Texts
from sketchbound.tokens.tokenizer import Tokenizer

SPAN = pa.struct(dict.fromkeys(("start", "end", "field", "item"), pa.int64()))
"""Where a run lies. `field` is the number of the column, and `item` the number of the text among
the record's texts in that column."""


def spans_in_records(runs: Runs, records: RecordTokens, tokenizer: Tokenizer) -> pa.Array:
    """Return a list of spans for each of some whole records."""
    firsts, lasts = runs.offsets, runs.offsets + runs.sizes + tokenizer.reach - 2
    if records.texts:
        found = _in_texts(firsts, lasts, records.texts, tokenizer)
    else:
        origins = records.units[runs.records]
        found = np.stack((firsts - origins, lasts + 1 - origins, 0 * firsts, 0 * firsts))
    return _by_record(found, runs.records, len(records))


def spans_in_parts(runs: Runs, file: InputFile | None, tokenizer: Tokenizer) -> pa.Array:
    """Return the list of spans of one record that was read in parts. If the record is the text of a
    `file`, that file is read again."""
    found = np.zeros((4, runs.offsets.size), np.int64)
    found[:2] = runs.offsets, runs.offsets + runs.sizes + tokenizer.reach - 1
    if file and found.size:
        found[:2] = _in_characters(found[0], found[1] - 1, tokenizer.offsets_in_file(file))
    return _by_record(found, runs.records, 1)


def _in_texts(firsts: Ints, lasts: Ints, texts: Texts, tokenizer: Tokenizer) -> Ints:
    """Return the fields of SPAN as four rows, given the first and last unit of each span."""
    found, owners = (
        np.empty((4, firsts.size), np.int64),
        texts.units.searchsorted(firsts, "right") - 1,
    )
    edges = np.flatnonzero(np.diff(owners, prepend=-1, append=-1)).tolist()
    for start, end in itertools.pairwise(edges):
        text, own = owners[start], slice(start, end)
        offsets = (firsts[own] - texts.units[text], lasts[own] - texts.units[text])
        found[:2, own] = _in_characters(
            *offsets, _offsets(texts.strings[text].as_buffer(), tokenizer)
        )
        found[2, own], found[3, own] = texts.fields[text], texts.items[text]
    return found


def _offsets(text: pa.Buffer, tokenizer: Tokenizer) -> Iterator[tuple[Offsets, int]]:
    """Yield the offsets of a text's units a chunk at a time, with the chunk's length. Both are in
    characters."""
    return ((tokenizer.offsets(one), len(one)) for one in tokenizer.chunks_of_text(as_bytes(text)))


def _in_characters(firsts: Ints, lasts: Ints, chunks: Iterable[tuple[Offsets, int]]) -> Ints:
    """Return two rows: where some spans start and end, in characters. `firsts` and `lasts` have the
    spans' first and last units, and must both ascend."""
    found, units, characters = np.zeros((2, firsts.size), np.int64), 0, 0
    for offsets, size in chunks:
        for row, wanted in enumerate((firsts, lasts)):
            own = slice(*wanted.searchsorted((units, units + offsets[row].size)))
            found[row, own] = characters + offsets[row][wanted[own] - units]
        units, characters = units + offsets[0].size, characters + size
        if units > lasts[-1]:
            return found
    raise AssertionError("a text has fewer words than it had")


def _by_record(found: Ints, owners: Ints, count: int) -> pa.Array:
    """Group the spans into a list for each of `count` records. `owners` has each span's record."""
    spans = pa.StructArray.from_arrays(list(found), fields=list(SPAN))
    return pa.ListArray.from_arrays(
        owners.searchsorted(np.arange(count + 1)).astype(np.int32), spans
    )
