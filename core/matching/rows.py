"""From what the workers found in each shard to a scan's rows in order, and to its spans."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.files.frames import Frames
from sketchbound.files.inputs import InputFile, Tally
from sketchbound.formats.corpus import Corpus
from sketchbound.matching.cautions import Shapes
from sketchbound.matching.scanner import OpenRecord

_NO_NAME = "{count} record(s) have no value in the --id-column, and so a null 'record'"
FileRows = Iterator[tuple[InputFile, pa.Table]]


@dataclass
class ScannedShard:
    rows: Frames = field(default_factory=lambda: Frames("", 0, 0))
    opened: list[OpenRecord] = field(default_factory=list)
    """Its pieces of records that are shared, which have no row yet."""
    shapes: list[Shapes] = field(default_factory=list)
    """For each piece."""
    tally: Tally = field(default_factory=Tally)


def named_rows(
    records: Corpus,
    found: Mapping[int, ScannedShard],
    row_of: Callable[[Sequence[OpenRecord]], pa.Table],
    tally: Tally,
    shapes: Shapes,
) -> FileRows:
    """A record of a file with no names gets its number, after the file's name if there are
    several. What there is to warn of is added to `tally` and `shapes`."""
    seen = Counter[str]()
    for file, table in _in_order(records, found, row_of, shapes):
        name, unnamed = file.source.name, table["record"].null_count
        if file.id_column is not None:
            tally.note(name, _NO_NAME, unnamed)
        elif unnamed:
            numbers = pa.array(np.arange(len(table)) + seen[name] + 1).cast(pa.string())
            labels = pc.binary_join_element_wise(f"{name}:" * (len(records.files) > 1), numbers, "")
            table = table.set_column(0, "record", pc.coalesce(table["record"], labels))
        seen[name] += len(table)
        yield file, table
    for shard in found.values():
        tally.merge(shard.tally)


def _in_order(
    records: Corpus,
    found: Mapping[int, ScannedShard],
    row_of: Callable[[Sequence[OpenRecord]], pa.Table],
    shapes: Shapes,
) -> FileRows:
    pieces: list[tuple[OpenRecord, Shapes]] = []
    for shard in records.shards:
        own = found[shard.index]
        tables, held, opened = own.rows.tables(), pa.table({}), list(own.opened)
        for piece, shape in zip(shard.pieces, own.shapes, strict=True):
            if opened and opened[0].file == piece.file:
                pieces.append((opened.pop(0), shape))
                if piece.end == piece.file.source.size:
                    shapes.absorb(Shapes.of_one([each for _, each in pieces]))
                    yield piece.file, row_of([each for each, _ in pieces])
                    pieces = []
                continue
            shapes.absorb(shape)
            left = shape.records
            while left:
                held = held if len(held) else next(tables)
                yield piece.file, held[:left]
                held, left = held[left:], left - min(left, len(held))


def span_rows(rows: Callable[[Tally, Shapes], FileRows], records: Corpus) -> Iterator[pa.Table]:
    """With `field` and `item` only where they tell some texts apart."""
    paths = {file.columns for file in records.files}
    has_items = any("[]" in column for columns in paths for column in columns) or (
        paths != {()} and any(_has_items(table) for _, table in rows(Tally(), Shapes()))
    )
    has_fields = has_items or max(map(len, paths)) > 1
    kinds = {"record": pa.string(), "start": pa.int64(), "end": pa.int64()}
    kinds |= {"field": pa.string()} if has_fields else {}
    schema = pa.schema(kinds | ({"item": pa.int64()} if has_items else {}))
    yield schema.empty_table()
    for file, table in rows(Tally(), Shapes()):
        lists = table["spans"].combine_chunks()
        found = pa.Table.from_struct_array(lists.flatten())
        columns = dict(zip(found.column_names, found.columns, strict=True))
        columns["record"] = table["record"].take(pc.list_parent_indices(lists))
        columns["field"] = pa.array(file.columns or [None], pa.string()).take(found["field"])
        yield pa.table([columns[name] for name in schema.names], schema=schema)


def _has_items(table: pa.Table) -> bool:
    return bool(pc.max(table["spans"].combine_chunks().flatten().field("item")).as_py())
