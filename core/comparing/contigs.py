"""Each contig's k-mers that no read has: how many, and where."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.kernels.arrays import Flags, Ints
from sketchbound.tokens.records import RecordTokens

_UNNAMED = "*"
"""The name of a contig that has none, as in SAM. A row of BED cannot start with an empty cell."""


def _merged(owners: Ints, starts: Ints, ends: Ints) -> Ints:
    """Join the spans of a record that touch or overlap. The spans must be in order, and `owners`
    has each one's record. Return three rows: the records, the starts and the ends."""
    is_first = np.ones(starts.size + 1, np.bool_)
    is_first[1:-1] = (owners[1:] != owners[:-1]) | (starts[1:] > ends[:-1])
    return np.stack((owners[is_first[:-1]], starts[is_first[:-1]], ends[is_first[1:]]))


def _spans(records: RecordTokens, absent: Ints, k: int) -> Ints:
    """Return the stretches of bases that the `absent` tokens cover, in the rows of `_merged`."""
    chains = records.chains.searchsorted(absent, "right") - 1
    owners = records.edges.searchsorted(absent, "right") - 1
    starts = records.offsets[chains] + absent - records.chains[chains] - records.units[owners]
    return _merged(owners, starts, starts + k)


def _table(names: pa.Array, counts: Ints, spans: Ints) -> pa.Table:
    edges = spans[0].searchsorted(np.arange(len(names) + 1)).astype(np.int32)
    errors = pa.StructArray.from_arrays(list(spans[1:]), ("start", "end"))
    names = names.cast(pa.string()).fill_null("")
    names = pc.if_else(pc.equal(names, ""), _UNNAMED, names)
    columns = names, *counts, pa.ListArray.from_arrays(edges, errors)
    return pa.table(list(columns), ("contig", "absent", "kmers", "errors"))


def contig_rows(each: Iterable[tuple[RecordTokens, Flags]], k: int) -> Iterator[pa.Table]:
    """Yield tables with a row for each contig, given batches of its k-mers with whether the reads
    have each k-mer. The column `errors` lists the stretches that the absent k-mers cover."""
    parts, totals, before = list[Ints](), np.zeros((2, 1), np.int64), 0
    for records, found in each:
        absent = np.flatnonzero(~found)
        counts = np.diff([absent.searchsorted(records.edges), records.edges])
        spans = _spans(records, absent, k)
        if records.part is None:
            yield _table(records.names_or_nulls(), counts, spans)
            continue
        spans[1:] += before
        parts, totals, before = [*parts, spans], totals + counts, before + int(records.units[-1])
        if records.part.is_last:
            yield _table(records.names_or_nulls(), totals, _merged(*np.hstack(parts)))
            parts, totals, before = [], 0 * totals, 0
