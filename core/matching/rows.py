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


@dataclass(frozen=True)
class _Block:
    """The rows of one piece."""

    file: InputFile
    before: int
    """The file's earlier records."""
    size: int
    shared: Sequence[OpenRecord] = ()
    """All the pieces of its one record, if other shards had some."""


@dataclass(frozen=True)
class ShardRows:
    """All that is needed to give one shard's rows, apart from the others'."""

    rows: Frames
    blocks: Sequence[_Block]
    names_files: bool

    def named(self, row_of: Callable[[Sequence[OpenRecord]], pa.Table], tally: Tally) -> FileRows:
        """A record of a file with no names gets its number, after the file's name if there are
        several. What there is to warn of is added to `tally`."""
        tables, held = self.rows.tables(), pa.table({})
        for block in self.blocks:
            done = 0
            while done < block.size:
                if block.shared:
                    table = row_of(block.shared)
                else:
                    held = held if len(held) else next(tables)
                    table, held = held[: block.size - done], held[block.size - done :]
                yield block.file, self._with_names(table, block.file, block.before + done, tally)
                done += len(table)

    def _with_names(self, table: pa.Table, file: InputFile, before: int, tally: Tally) -> pa.Table:
        name, unnamed = file.source.name, table["record"].null_count
        if file.id_column is not None:
            tally.note(name, _NO_NAME, unnamed)
        elif unnamed:
            numbers = pa.array(np.arange(len(table)) + before + 1).cast(pa.string())
            labels = pc.binary_join_element_wise(f"{name}:" * self.names_files, numbers, "")
            return table.set_column(0, "record", pc.coalesce(table["record"], labels))
        return table


def in_order(
    records: Corpus, found: Mapping[int, ScannedShard], tally: Tally, shapes: Shapes
) -> Iterator[ShardRows]:
    """It reads no row. What there is to warn of is added to `tally` and `shapes`."""
    seen, pieces = Counter[str](), list[tuple[OpenRecord, Shapes]]()
    for shard in records.shards:
        own, blocks = found[shard.index], []
        opened = list(own.opened)
        tally.merge(own.tally)
        for piece, shape in zip(shard.pieces, own.shapes, strict=True):
            name, size, shared = piece.file.source.name, shape.records, list[OpenRecord]()
            if opened and opened[0].file == piece.file:
                pieces.append((opened.pop(0), shape))
                if piece.end < piece.file.source.size:
                    continue
                size, shape = 1, Shapes.of_one([each for _, each in pieces])
                shared, pieces = [each for each, _ in pieces], []
            shapes.absorb(shape)
            blocks.append(_Block(piece.file, seen[name], size, shared))
            seen[name] += size
        yield ShardRows(own.rows, blocks, len(records.files) > 1)


def span_rows(rows: Callable[[], FileRows], records: Corpus) -> Iterator[pa.Table]:
    """With `field` and `item` only where they tell some texts apart."""
    paths = {file.columns for file in records.files}
    has_items = any("[]" in column for columns in paths for column in columns) or (
        paths != {()} and any(_has_items(table) for _, table in rows())
    )
    has_fields = has_items or max(map(len, paths)) > 1
    kinds = {"record": pa.string(), "start": pa.int64(), "end": pa.int64()}
    kinds |= {"field": pa.string()} if has_fields else {}
    schema = pa.schema(kinds | ({"item": pa.int64()} if has_items else {}))
    yield schema.empty_table()
    for file, table in rows():
        lists = table["spans"].combine_chunks()
        found = pa.Table.from_struct_array(lists.flatten())
        columns = dict(zip(found.column_names, found.columns, strict=True))
        columns["record"] = table["record"].take(pc.list_parent_indices(lists))
        columns["field"] = pa.array(file.columns or [None], pa.string()).take(found["field"])
        yield pa.table([columns[name] for name in schema.names], schema=schema)


def _has_items(table: pa.Table) -> bool:
    return bool(pc.max(table["spans"].combine_chunks().flatten().field("item")).as_py())
