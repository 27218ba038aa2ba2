"""Machine operations that numba does not offer, as LLVM IR, for use inside kernels.

The operations are listed and described at the end of the file. Each is made from a private function
of the same name, which takes numba's types and returns a signature and a generator of code. Loads
and stores honour NUMBA_BOUNDSCHECK, as ordinary indexing does.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from sketchbound.kernels.jit import has_feature
from sketchbound.kernels.portable import compiles_for_this_processor

LANES = 32
"""The number of bytes that `copy_lanes` and `lanes_between` handle at once."""
WORDS = 8
"""The number of array elements that `words_equal` and `count_equal` compare at once."""
_BYTE, _WORD, _LONG = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_VECTOR, _WORDS = ir.VectorType(_BYTE, LANES), ir.VectorType(_WORD, WORDS)
_CACHE_LINE = ir.VectorType(_BYTE, 64)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, span: int) -> Any:
    """Emit a pointer to `array[index]`. With bounds checks on, check `span` elements from there."""
    view = context.make_array(kind)(context, builder, array)
    if span and context.enable_boundscheck:
        for edge in (index, builder.add(index, _LONG(span - 1))):
            cgutils.do_boundscheck(context, builder, edge, view.nitems)
    return builder.gep(view.data, [index])


def _load(builder: Any, pointer: Any, kind: Any) -> Any:
    """Emit an unaligned load of a value of the LLVM type `kind`."""
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1)


def _spread(builder: Any, vector: Any, value: Any) -> Any:
    """Emit a vector of the given type that has `value` in every lane."""
    first = builder.insert_element(vector(None), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, vector.count)(None))


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        pointer = _pointer(context, builder, array, given[0], given[1], 0)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        address = builder.bitcast(pointer, cgutils.voidptr_t)
        builder.call(function, [address, _WORD(0), _WORD(3), _WORD(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate


def _load64(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return _load(builder, _pointer(context, builder, array, given[0], given[1], 8), _LONG)

    return numba.uint64(array, numba.int64), generate


def _load_at_byte(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        _pointer(context, builder, array, given[0], builder.lshr(given[1], _LONG(3)), 2)  # checks
        start = _pointer(context, builder, array, given[0], _LONG(0), 0)
        start = builder.bitcast(start, _BYTE.as_pointer())
        return _load(builder, builder.gep(start, [given[1]]), _LONG)

    return numba.uint64(array, numba.int64), generate


def _store64(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        pointer = _pointer(context, builder, array, given[0], given[1], 8)
        builder.store(given[2], builder.bitcast(pointer, _LONG.as_pointer()), align=1)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, numba.uint64), generate


def _copy_lanes(_context: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        to = _pointer(context, builder, target, given[0], given[1], LANES)
        origin = _pointer(context, builder, source, given[2], given[3], LANES)
        lanes = _load(builder, origin, _VECTOR)
        builder.store(lanes, builder.bitcast(to, _VECTOR.as_pointer()), align=1)
        return context.get_dummy_value()

    return numba.void(target, numba.int64, source, numba.int64), generate


def _lanes_between(_context: Any, array: Any, index: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        pointer = _pointer(context, builder, array, given[0], given[1], LANES)
        shifted = builder.sub(_load(builder, pointer, _VECTOR), _spread(builder, _VECTOR, given[2]))
        span = _spread(builder, _VECTOR, builder.sub(given[3], given[2]))
        inside = builder.icmp_unsigned("<=", shifted, span)
        return builder.zext(builder.bitcast(inside, ir.IntType(LANES)), _LONG)

    return numba.int64(array, numba.int64, numba.uint8, numba.uint8), generate


def _bytes_equal(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        pointer = _pointer(context, builder, array, given[0], given[1], _CACHE_LINE.count)
        wanted = _spread(builder, _CACHE_LINE, given[2])
        equal = builder.icmp_unsigned("==", _load(builder, pointer, _CACHE_LINE), wanted)
        return builder.bitcast(equal, _LONG)

    return numba.int64(array, numba.int64, numba.uint8), generate


def _trailing_zeros(_context: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.cttz(given[0], cgutils.false_bit)

    return numba.int64(numba.int64), generate


def _leading_zeros(_context: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.ctlz(given[0], cgutils.false_bit)

    return numba.int64(numba.int64), generate


def _ones(_context: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.ctpop(given[0])

    return numba.int64(numba.uint64), generate


def _deposit(_context: Any, bits: Any, mask: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        shape = ir.FunctionType(_LONG, [_LONG, _LONG])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.bmi.pdep.64")
        return builder.call(function, given)

    return numba.uint64(numba.uint64, numba.uint64), generate


def deposits_quickly() -> bool:
    """Return whether every processor that may run the code is quick at `deposit`.

    AMD's processors before Zen 3 take a step for each bit, and none of them has AVX-512.
    """
    if not compiles_for_this_processor():
        return has_feature("bmi2") and has_feature("avx512f")
    is_slow = binding.get_host_cpu_name() in ("bdver4", "znver1", "znver2")
    return has_feature("bmi2") and not is_slow


def _words_at(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    """Emit a pointer to `count` vectors of WORDS elements each, from `array[index]` on."""
    start = _pointer(context, builder, kind, array, index, count * WORDS)
    return builder.bitcast(start, _words_of(kind).as_pointer())


def _words_of(array: Any) -> Any:
    return ir.VectorType(ir.IntType(array.dtype.bitwidth), WORDS)


def _equal_words(builder: Any, kind: Any, pointer: Any, value: Any) -> tuple[Any, Any]:
    """Emit a comparison of WORDS elements with `value`, as a vector of truths and as a bit mask."""
    words = builder.load(pointer, align=4)
    equal = builder.icmp_unsigned("==", words, _spread(builder, _words_of(kind), value))
    return equal, builder.zext(builder.bitcast(equal, ir.IntType(WORDS)), _LONG)


def _words_equal(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        words = _words_at(context, builder, array, given[0], given[1], 1)
        return _equal_words(builder, array, words, given[2])[1]

    return numba.int64(array, numba.int64, array.dtype), generate


def _count_equal(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        keys = _words_at(context, builder, array, given[0], given[1], 2)
        equal, mask = _equal_words(builder, array, keys, given[2])
        counts = builder.gep(keys, [_LONG(1)])
        raised = builder.sub(builder.load(counts, align=4), builder.sext(equal, _WORDS))
        builder.store(raised, counts, align=4)
        return mask

    return numba.int64(array, numba.int64, numba.uint32), generate


prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)
"""prefetch(array, flat_index): start loading an element. Any index is safe."""
load64: Callable[[Any, Any], Any] = intrinsic(_load64)
"""load64(bytes, index): eight bytes as a little-endian uint64."""
load_at_byte: Callable[[Any, Any], Any] = intrinsic(_load_at_byte)
"""load_at_byte(words, byte): the eight bytes at an offset in bytes into an array of uint64s."""
store64: Callable[[Any, Any, Any], None] = intrinsic(_store64)
"""store64(bytes, index, value): write a uint64 as eight little-endian bytes."""
copy_lanes: Callable[[Any, Any, Any, Any], None] = intrinsic(_copy_lanes)
"""copy_lanes(target, at, source, start): copy LANES bytes from source[start:] to target[at:]."""
lanes_between: Callable[[Any, Any, Any, Any], int] = intrinsic(_lanes_between)
"""lanes_between(bytes, index, low, high): bit j says whether low <= bytes[index + j] <= high."""
bytes_equal: Callable[[Any, Any, Any], int] = intrinsic(_bytes_equal)
"""bytes_equal(bytes, index, value): bit j of 64 says whether bytes[index + j] == value."""
trailing_zeros: Callable[[Any], int] = intrinsic(_trailing_zeros)
"""trailing_zeros(word): the number of zeros below its lowest set bit, or 64 if it is 0."""
leading_zeros: Callable[[Any], int] = intrinsic(_leading_zeros)
"""leading_zeros(word): the number of zeros above its highest set bit, or 64 if it is 0."""
ones: Callable[[Any], int] = intrinsic(_ones)
"""ones(word): how many of its 64 bits are set."""
deposit: Callable[[Any, Any], Any] = intrinsic(_deposit)
"""deposit(bits, mask): the low bits of `bits`, moved to where `mask` has its ones. This is x86's
PDEP, the only operation here that is not portable."""
words_equal: Callable[[Any, Any, Any], int] = intrinsic(_words_equal)
"""words_equal(words, index, value): bit j of WORDS says whether words[index + j] == value."""
count_equal: Callable[[Any, Any, Any], int] = intrinsic(_count_equal)
"""count_equal(words, index, value): the mask that `words_equal` gives, for uint32s. For each bit j
that is set, it also adds 1 to words[index + WORDS + j]."""
