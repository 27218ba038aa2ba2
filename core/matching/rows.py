"""Putting the rows that the workers found for `scan` in order, naming them, and listing spans."""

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
    """What a worker found in one shard."""

    rows: Frames = field(default_factory=lambda: Frames("", 0, 0))
    opened: list[OpenRecord] = field(default_factory=list)
    """The shard's pieces of records that go on in other shards, and so have no row yet."""
    shapes: list[Shapes] = field(default_factory=list)
    """The counts of records, for each of the shard's pieces."""
    tally: Tally = field(default_factory=Tally)


@dataclass(frozen=True)
class _Block:
    """Which rows one piece of a file gives."""

    file: InputFile
    before: int
    """The number of records in the file before this piece."""
    size: int
    shared: Sequence[OpenRecord] = ()
    """All the pieces of the block's one record, if that record is spread over several shards."""


@dataclass(frozen=True)
class ShardRows:
    """All that is needed to give one shard's rows, independently of the other shards."""

    rows: Frames
    blocks: Sequence[_Block]
    names_files: bool
    """Whether a record's number is preceded by its file's name, as it is with several files."""

    def named(self, row_of: Callable[[Sequence[OpenRecord]], pa.Table], tally: Tally) -> FileRows:
        """Yield the rows in order, some at a time, with their file. A record of a file with no
        names is named by its number. Anything to warn of is added to `tally`."""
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
            prefix = f"{name}:" if self.names_files else ""
            labels = pc.binary_join_element_wise(prefix, numbers, "")
            return table.set_column(0, "record", pc.coalesce(table["record"], labels))
        return table


def in_order(
    records: Corpus, found: Mapping[int, ScannedShard], tally: Tally, shapes: Shapes
) -> Iterator[ShardRows]:
    """Yield the `ShardRows` of each shard in turn, without reading any row. Anything to warn of is
    added to `tally` and `shapes`."""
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
    """Yield tables with a row for each span. They have the columns `field` and `item` only where
    those tell some texts apart, and `rows` may be called twice to find that out."""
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
