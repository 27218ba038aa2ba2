"""A Parquet file's footer, edited so that Arrow copies values without interpreting them.

Arrow has no type for some of Parquet's. It squeezes the 96 bits of an INT96 timestamp into 64,
and forgets that a column is an INTERVAL, an ENUM, a VARIANT or a time in UTC. So it is shown a
footer in which INT96 is twelve plain bytes, and the footer that it writes gets the input's types
and metadata back. The fields' numbers are those of the format's `parquet.thrift`.
"""

import io
import os
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import pyarrow.parquet as pq

from sketchbound.formats.tables import thrift

_MAGIC = b"PAR1"
_SCHEMA, _ROW_GROUPS, _KEY_VALUES = 2, 4, 5  # of FileMetaData
_CHUNKS = 1  # of RowGroup
_CHUNK_FACTS = 3  # of ColumnChunk
_TYPE = 1  # of SchemaElement and of ColumnMetaData
_LENGTH, _NAME, _CHILDREN = 2, 4, 5  # of SchemaElement, as are the next
_CONVERTED, _SCALE, _PRECISION, _LOGICAL = 6, 7, 8, 10
_ANNOTATIONS = (_CONVERTED, _SCALE, _PRECISION, _LOGICAL)
_INT96, _FIXED_BYTES = 3, 7  # physical types
_MAP, _MAP_ENTRIES, _LIST, _DECIMAL = 1, 2, 3, 5  # converted types
_LOGICAL_MAP, _LOGICAL_LIST = 2, 3


class _Node(NamedTuple):
    """An element of a schema, which is a leaf or a group."""

    element: thrift.Struct
    column: str
    """The name of the top-level column that it belongs to."""
    leaf: int
    """The element's number among the leaves, or for a group that of its first leaf."""

    @property
    def key(self) -> tuple[int, bytes | None, int]:
        """The facts that match an element to its copy. A leaf's name is not among them, since Arrow
        may rename a leaf inside a list or map."""
        children = _get(self.element, _CHILDREN) or 0
        return self.leaf, _get(self.element, _NAME) if children else None, children


class Footer:
    """The end of a Parquet file: its schema, its metadata, and where its row groups lie."""

    def __init__(self, stream: BinaryIO) -> None:
        """Read the footer of a file that Arrow has accepted. `start` is its offset in the file."""
        end = stream.seek(-8, os.SEEK_END)
        self.start = stream.seek(end - int.from_bytes(stream.read(4), "little"))
        self._fields = thrift.decode(stream.read(end - self.start))

    def to_bytes(self) -> bytes:
        data = thrift.encode(self._fields)
        return data + len(data).to_bytes(4, "little") + _MAGIC

    def for_arrow(self) -> Any:
        """Return metadata by which Arrow reads the stored values as they are.

        It lacks the Arrow schema that some writers leave in a file. That schema asks for
        conversions, to views or to lists of fixed size, which Arrow cannot always make or write
        back.
        """
        plain = Footer(io.BytesIO(self.to_bytes()))
        plain._fields.pop(_KEY_VALUES, None)
        for node in plain._nodes():
            if _get(node.element, _TYPE) == _INT96:
                plain._set_physical_type(node, _FIXED_BYTES)
                node.element[_LENGTH] = thrift.Typed(thrift.I32, 12)
        return pq.read_metadata(io.BytesIO(_MAGIC + plain.to_bytes()))

    def restore(self, original: "Footer") -> list[str]:
        """Give this footer of a copy the original's types and metadata, and return the columns for
        which that fails."""
        if _KEY_VALUES in original._fields:
            self._fields[_KEY_VALUES] = original._fields[_KEY_VALUES]
        copies = defaultdict(list)  # groups that lie one in another can have one key
        for node in self._nodes():
            copies[node.key].append(node)
        failed = []
        for node in original._nodes():
            copy = copies[node.key].pop(0) if copies[node.key] else None
            if not self._restore_type(node.element, copy):
                failed.append(node.column)
        return list(dict.fromkeys(failed))

    def _restore_type(self, original: thrift.Struct, copy: _Node | None) -> bool:
        if _get(original, _CHILDREN):
            if not _is_annotated(original) or _get(original, _CONVERTED) == _MAP_ENTRIES:
                return True
            if copy is None or _container(original) != _container(copy.element):
                return False
            if _container(original):  # an old layout of a list or a map becomes today's
                return True
        elif copy is None:
            return False
        elif _get(original, _TYPE) == _INT96:
            self._set_physical_type(copy, _INT96)
            del copy.element[_LENGTH]
        elif _storage(original) != _storage(copy.element):
            return bool(_get(copy.element, _CONVERTED) == _DECIMAL)  # which has several forms
        for number in _ANNOTATIONS:
            copy.element.pop(number, None)
            if number in original:
                copy.element[number] = original[number]
        return True

    def _set_physical_type(self, node: _Node, physical: int) -> None:
        node.element[_TYPE] = thrift.Typed(thrift.I32, physical)
        for group in _get(self._fields, _ROW_GROUPS).items:
            chunk = _get(group, _CHUNKS).items[node.leaf]
            _get(chunk, _CHUNK_FACTS)[_TYPE] = node.element[_TYPE]

    def _nodes(self) -> Iterator[_Node]:
        """Yield the schema's elements depth first, as they are stored, without the root."""
        column, leaf, left_in_column = "", 0, 0
        for element in _get(self._fields, _SCHEMA).items[1:]:
            if not left_in_column:
                column, left_in_column = _get(element, _NAME).decode(errors="replace"), 1
            yield _Node(element, column, leaf)
            children = _get(element, _CHILDREN) or 0
            left_in_column += children - 1
            if not children:
                leaf += 1


def _get(struct: thrift.Struct, number: int) -> Any:
    return struct[number].value if number in struct else None


def _is_annotated(element: thrift.Struct) -> bool:
    return _CONVERTED in element or _LOGICAL in element


def _container(group: thrift.Struct) -> str | None:
    converted, logical = _get(group, _CONVERTED), _get(group, _LOGICAL) or {}
    if converted == _LIST or _LOGICAL_LIST in logical:
        return "list"
    return "map" if converted == _MAP or _LOGICAL_MAP in logical else None


def _storage(leaf: thrift.Struct) -> tuple[int, int | None]:
    physical = _get(leaf, _TYPE)
    return physical, _get(leaf, _LENGTH) if physical == _FIXED_BYTES else None
