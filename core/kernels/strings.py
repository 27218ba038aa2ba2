"""The bridge between arrays of bytes and Arrow strings."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.errors import InputError, warn
from sketchbound.kernels.arrays import Bytes, Ints, Strings
from sketchbound.kernels.intrinsics import LANES, copy_lanes, prefetch
from sketchbound.kernels.jit import kernel

HALVES = "{count} half character(s), as from a cut emoji, were left out"
_SURROGATE = re.compile("[\ud800-\udfff]")


def as_bytes(data: Any) -> Bytes:
    """Return a read-only view of a buffer.

    numba would compile each kernel again for a writable view.
    """
    view = np.frombuffer(data, np.uint8)
    view.flags.writeable = False
    return view


def strings_from(data: Bytes, offsets: Ints) -> Strings:
    """Return the strings `data[offsets[i] : offsets[i + 1]]` as an Arrow array, without copying."""
    return pa.LargeStringArray.from_buffers(
        offsets.size - 1, pa.py_buffer(offsets), pa.py_buffer(data)
    )


def string_buffers(strings: Strings) -> tuple[Bytes, Ints]:
    """Return the bytes of the strings, and the offset at which each starts, with one last end."""
    if not len(strings):
        return as_bytes(b""), np.zeros(1, np.int64)
    _, offsets, data = strings.buffers()
    edges = np.frombuffer(offsets, np.int64, len(strings) + 1, strings.offset * 8)
    return as_bytes(data or b""), edges.copy()


def narrowed(strings: Strings) -> Any:
    """Return the strings with Arrow's plain `string` type, if they fit its 32-bit offsets.

    A cast is avoided where possible, since it imports `pyarrow.compute`.
    """
    if strings.nbytes >= 2**31 - 1:
        return strings
    if strings.null_count or strings.offset:
        return strings.cast(pa.string())
    data, edges = string_buffers(strings)
    offsets = pa.py_buffer(edges.astype(np.int32))
    return pa.StringArray.from_buffers(len(strings), offsets, pa.py_buffer(data))


def no_strings() -> Strings:
    return strings_from(np.empty(0, np.uint8), np.zeros(1, np.int64))


def take_strings(strings: Strings, rows: Ints) -> Strings:
    data, edges = string_buffers(strings)
    return gather(data, edges[rows], edges[rows + 1])


def gather(data: Bytes, starts: Ints, ends: Ints) -> Strings:
    """Return a copy of each `data[starts[i] : ends[i]]`, as Arrow strings."""
    return strings_from(*gathered(as_bytes(data), starts, ends))


@kernel
def gathered(data: Bytes, starts: Ints, ends: Ints) -> tuple[Bytes, Ints]:
    """Return each `data[starts[i] : ends[i]]` joined into one array, and the offset at which each
    starts there, with one last end."""
    offsets = np.zeros(starts.size + 1, np.int64)
    for i in range(starts.size):
        offsets[i + 1] = offsets[i] + ends[i] - starts[i]
    out = np.empty(offsets[-1], np.uint8)
    for i in range(starts.size):
        prefetch(data, starts[min(i + 8, starts.size - 1)])
        size = offsets[i + 1] - offsets[i]
        if size <= LANES and starts[i] + LANES <= data.size and offsets[i] + LANES <= out.size:
            copy_lanes(out, offsets[i], data, starts[i])  # the next string overwrites the excess
            continue
        for j in range(size):
            out[offsets[i] + j] = data[starts[i] + j]
    return out, offsets


def without_halves(text: str) -> tuple[str, int]:
    """Return the text with a space for each half character, and the number of them.

    A half character is a lone UTF-16 surrogate, such as a cut emoji leaves.
    """
    if text.isascii() or not _SURROGATE.search(text):
        return text, 0
    paired = text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    return _SURROGATE.subn(" ", paired)


def is_list(kind: Any) -> bool:
    types = pa.types
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def ids_as_words(lists: Any) -> Strings:
    """Return each list of whole numbers as one text, with spaces between the numbers."""
    words = lists.cast(pa.large_list(pa.large_string()))
    return pc.binary_join(words, pa.scalar(" ", pa.large_string()))


def check_one_column(tokens: Any) -> None:
    if getattr(tokens, "ndim", 1) > 1 or hasattr(tokens, "columns"):
        raise InputError("text must be one column of strings, and this is a table; pass a column")


def as_strings(tokens: Any) -> Strings:
    """Convert a user's tokens to Arrow strings, or raise InputError.

    They may be one string, or any sequence, numpy array or Arrow array of strings or of lists of
    token ids.
    """
    if isinstance(tokens, str | bytes):
        tokens = [tokens]
    check_one_column(tokens)
    try:
        if not isinstance(tokens, pa.Array | pa.ChunkedArray):
            tokens = _as_arrow(tokens)
        kind = tokens.type.value_type if pa.types.is_dictionary(tokens.type) else tokens.type
        if len(tokens) and (pa.types.is_floating(kind) or pa.types.is_boolean(kind)):
            raise TypeError(f"these are {kind}")
        if is_list(kind) and pa.types.is_integer(kind.value_type):
            tokens = ids_as_words(tokens)
        strings = tokens.cast(pa.large_string())
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"tokens must be text: {error}") from error
    if not isinstance(strings, pa.ChunkedArray):
        return strings
    return strings.chunk(0) if strings.num_chunks == 1 else strings.combine_chunks()


def _as_arrow(tokens: Any) -> Any:
    if isinstance(tokens, np.ndarray) and tokens.ndim and tokens.dtype.kind in "SU":
        tokens = tokens.tolist()  # Arrow would end each at its first NUL
    sized = tokens if hasattr(tokens, "__getitem__") else list(tokens)
    plain = isinstance(sized, list) and sized and isinstance(sized[0], str)
    try:
        return pa.array(sized, pa.large_string() if plain else None, from_pandas=True)
    except UnicodeEncodeError:
        mended = [without_halves(one) if isinstance(one, str) else (one, 0) for one in sized]
    warn(HALVES.format(count=f"{sum(halves for _, halves in mended):,}"))
    return pa.array([one for one, _ in mended], pa.large_string(), from_pandas=True)
