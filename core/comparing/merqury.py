"""The contents of the files about an assembly, in the columns that Merqury gives them."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.comparing.outcome import Assembly, Contigs
from sketchbound.comparing.quality import base_error, phred

COPIES = ("read-only", "1", "2", "3", "4", ">4")
"""Merqury's labels for the number of copies of a k-mer in the assembly, from 0 up."""


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    return "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()


def _qv_row(name: str, absent: float, kmers: int, *, k: int) -> tuple[object, ...]:
    error = base_error(absent, kmers, k)
    return name, absent, kmers, f"{phred(error):.6g}", f"{error:.6g}"


def assembly_qv(name: str, assembly: Assembly) -> bytes:
    """Return the whole assembly's line: name, absent k-mers, all k-mers, QV and error rate."""
    return _lines([_qv_row(name, assembly.absent.estimate, assembly.kmers, k=assembly.contigs.k)])


def contigs_qv(contigs: Contigs) -> Iterator[bytes]:
    """Yield a line for each contig, in the columns of `assembly_qv`, many lines at a time."""
    for table in contigs.corrected():
        columns = (table[name].to_pylist() for name in ("contig", "absent", "kmers"))
        yield _lines(_qv_row(*row, k=contigs.k) for row in zip(*columns, strict=True))


def completeness(name: str, assembly: Assembly) -> bytes:
    """Return the assembly's line: name, "all", solid k-mers found, all solid k-mers and percent."""
    if not assembly.solid:
        return _lines([(name, "all", math.nan, math.nan, math.nan)])
    found, solid = assembly.solid.found, assembly.solid.total
    percent = f"{100 * found.over(solid).estimate:.6g}"
    return _lines([(name, "all", min(found.estimate, solid.estimate), solid.estimate, percent)])


def errors_bed(contigs: Contigs) -> Iterator[bytes]:
    """Yield the stretches that absent k-mers cover, as lines of BED. That format has no quoting, so
    a contig is spelled as in its FASTA file."""
    for table in contigs.seen():
        lists = table["errors"].combine_chunks()
        names = table["contig"].take(pc.list_parent_indices(lists))
        spans = (column.cast(pa.string()) for column in lists.flatten().flatten())
        rows = pc.binary_join_element_wise(names, *spans, "\t").to_pylist()
        yield "\n".join([*rows, ""]).encode()


def by_copies(joint: pa.Table) -> pa.Table:
    """Total a joint spectrum's k-mers by their `copies` in the assembly, which is an index into
    `COPIES`, and by their `count` in the reads."""
    copies = np.minimum(joint["count_second"].to_numpy(), len(COPIES) - 1)
    rows = pa.table({"copies": copies, "count": joint["count_first"], "tokens": joint["tokens"]})
    summed = rows.group_by(["copies", "count"]).aggregate([("tokens", "sum")])
    summed = summed.select(["copies", "count", "tokens_sum"]).rename_columns(rows.column_names)
    return summed.sort_by([("copies", "ascending"), ("count", "ascending")])


def copy_number_spectrum(joint: pa.Table) -> bytes:
    """Return the copy-number spectrum of the reads' k-mers, as lines under a header."""
    rows = zip(*by_copies(joint).to_pydict().values(), strict=True)
    kept = ((COPIES[copies], count, tokens) for copies, count, tokens in rows if count and tokens)
    return _lines([("Copies", "kmer_multiplicity", "Count"), *kept])
