"""Thrift's compact encoding, in which a Parquet file's footer is written.

A struct is decoded without its definition, as a dictionary from each field's number to its type
and value, so that fields unknown here are written back as they were.
"""

import io
from typing import Any, NamedTuple

_TRUE, _FALSE, _BYTE, _I16, I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_WIDTHS = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}
_LONG_LIST = 15


class Typed(NamedTuple):
    """A value with its Thrift type."""

    type: int
    value: Any


class ThriftList(NamedTuple):
    """The value of a list: the Thrift type of its items, and the items."""

    type: int
    items: list[Any]


Struct = dict[int, Typed]


def decode(data: bytes) -> Struct:
    """Return the struct at the start of `data`, which must be well formed."""
    return _read_struct(io.BytesIO(data))


def encode(struct: Struct) -> bytes:
    parts, previous = [], 0
    for number, field in sorted(struct.items()):
        if 0 < number - previous < 16:
            parts.append(bytes([(number - previous) << 4 | field.type]))
        else:
            parts.append(bytes([field.type]) + _signed(number))
        if field.type not in (_TRUE, _FALSE):
            parts.append(_encoded(field))
        previous = number
    return b"".join([*parts, b"\0"])


def _read_struct(stream: io.BytesIO) -> Struct:
    struct, number = {}, 0
    while header := stream.read(1)[0]:
        step, kind = divmod(header, 16)
        number = number + step if step else _read_signed(stream)
        struct[number] = Typed(kind, None if kind in (_TRUE, _FALSE) else _read(stream, kind))
    return struct


def _read(stream: io.BytesIO, kind: int) -> Any:
    if kind in (_I16, I32, _I64):
        return _read_signed(stream)
    if kind == _STRUCT:
        return _read_struct(stream)
    if kind in (_LIST, _SET):
        size, inner = divmod(stream.read(1)[0], 16)
        size = _read_unsigned(stream) if size == _LONG_LIST else size
        return ThriftList(inner, [_read(stream, inner) for _ in range(size)])
    if kind == _BINARY:
        return stream.read(_read_unsigned(stream))
    if kind in _WIDTHS:
        return stream.read(_WIDTHS[kind])
    raise ValueError(f"Thrift's type {kind} has no place in Parquet")


def _encoded(typed: Typed) -> bytes:
    kind, value = typed
    if kind in (_I16, I32, _I64):
        return _signed(value)
    if kind == _STRUCT:
        return encode(value)
    if kind in (_LIST, _SET):
        size = len(value.items)
        header = bytes([min(size, _LONG_LIST) << 4 | value.type])
        header += _unsigned(size) if size >= _LONG_LIST else b""
        return header + b"".join(_encoded(Typed(value.type, item)) for item in value.items)
    return _unsigned(len(value)) + bytes(value) if kind == _BINARY else bytes(value)


def _read_unsigned(stream: io.BytesIO) -> int:
    number = shift = 0
    while (byte := stream.read(1)[0]) & 128:
        number |= (byte & 127) << shift
        shift += 7
    return number | byte << shift


def _read_signed(stream: io.BytesIO) -> int:
    number = _read_unsigned(stream)
    return (number >> 1) ^ -(number & 1)


def _unsigned(number: int) -> bytes:
    groups = bytearray()
    while number >= 128:
        groups.append(number & 127 | 128)
        number >>= 7
    return bytes([*groups, number])


def _signed(number: int) -> bytes:
    return _unsigned((number << 1) ^ (number >> 63))
