"""Raw pointers and bit tricks for kernels.

A pointer has no shape, reference count or negative index, so code on pointers both compiles and
runs faster than code on arrays. Nothing here checks bounds.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fms.backends._numpy.runtime.jit import intrinsic

Pointer: TypeAlias = Any


def _as_pointer(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


def _pointer_type(kind: Any) -> Any:
    return types.CPointer(kind.dtype) if isinstance(kind, types.Array) else kind


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """The first element of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_pointer(context, builder, array, args[0])

    return _pointer_type(array)(array), emit


@intrinsic
def pointers(_: Any, record: Any) -> Any:
    """A named tuple with a pointer in place of each of its arrays."""
    result = types.NamedTuple([_pointer_type(kind) for kind in record], record.instance_class)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fields = zip(record, cgutils.unpack_tuple(builder, args[0]), strict=True)
        values = [_as_pointer(context, builder, kind, value) for kind, value in fields]
        return context.make_tuple(builder, result, values)

    return result(record), emit


@intrinsic
def at(_: Any, base: Any, offset: Any) -> Any:
    """The pointer `offset` elements on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return base(base, types.intp), emit


@intrinsic
def aligned_row(_: Any, array: Any, row: Any) -> Any:
    """The first element in a row of a 2-D array that begins a cache line."""
    result = _pointer_type(array)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = context.make_array(array)(context, builder, args[0])
        offset = builder.mul(builder.extract_value(rows.strides, 0), args[1])
        address = builder.add(builder.ptrtoint(rows.data, cgutils.intp_t), offset)
        address = builder.and_(builder.add(address, address.type(63)), address.type(-64))
        return builder.inttoptr(address, rows.data.type)

    return result(array, types.intp), emit


@intrinsic
def address_of(_: Any, base: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], ir.IntType(64))

    return types.int64(base), emit


@intrinsic
def pointer_to(_: Any, address: Any, like: Any) -> Any:
    """An address as a pointer of the same type as another."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], args[1].type)

    return like(types.int64, like), emit


@intrinsic
def typed_pointer(_: Any, address: Any, dtype: Any) -> Any:
    """An address as a pointer to a type."""
    result = types.CPointer(dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(types.int64, dtype), emit


@intrinsic
def call_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address, which returns nothing."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.int64, arguments), emit


@intrinsic(prefer_literal=True)
def local(_: Any, dtype: Any, length: Any) -> Any:
    """A constant number of elements on the stack."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_data_type(dtype.dtype)
        return cgutils.alloca_once(builder, element, size=length.literal_value)

    return types.CPointer(dtype.dtype)(dtype, length), emit


@intrinsic
def copy(_: Any, target: Any, source: Any, length: Any) -> Any:
    """Copy elements between places that do not overlap."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = target.dtype.bitwidth // 8
        cgutils.raw_memcpy(builder, args[0], args[1], args[2], size)

    return types.void(target, target, types.intp), emit


@intrinsic
def clear(_: Any, target: Any, length: Any) -> Any:
    """Set elements to zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = builder.mul(args[1], args[1].type(target.dtype.bitwidth // 8))
        cgutils.memset(builder, args[0], size, 0)

    return types.void(target, types.intp), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest set bit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit


def _extreme(symbol: str) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.icmp_signed(symbol, *args), *args)

        return types.int64(types.int64, types.int64), emit

    return apply


# `min` and `max` of two integers, without the time that Numba takes to compile its own.
smaller, larger = _extreme("<"), _extreme(">")


def emit_prefetch(builder: Any, place: Any) -> None:
    i32 = cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, i32, i32, i32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
    place = builder.bitcast(place, cgutils.voidptr_t)
    builder.call(function, [place, i32(0), i32(2), i32(1)])  # to read, into L2, as data


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Ask for a cache line early; any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit_prefetch(builder, builder.inttoptr(args[0], cgutils.voidptr_t))

    return types.void(types.int64), emit


@intrinsic
def keep_small(_: Any) -> Any:
    """Have LLVM neither unroll nor vectorise the caller: that costs compile time for no gain.

    Align its stack too, so that the vectors kept there do not straddle cache lines.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noimplicitfloat")
        builder.function.attributes.alignstack = 64

    return types.void(), emit
