"""Instructions that turn 16 of the caller's rows into columns, whatever their type and strides."""

from typing import Any

from llvmlite import ir
from numba import types

from fms.backends._numpy.runtime.jit import intrinsic
from fms.backends._numpy.simd.vectors import (
    I32,
    I64,
    LANES,
    Vector,
    broadcast,
    call_llvm,
    shuffled,
    to_flags,
    vector_at,
)

NARROW = 4


def _converted(context: Any, builder: Any, lanes: Any, source: Any, wanted: Any) -> Any:
    """Convert lanes to the working type; uint16 stands for float16, which Numba lacks."""
    if source == types.uint16:
        bits = builder.zext(lanes, ir.VectorType(I32, LANES))

        def each(value: int) -> Any:
            return bits.type([value] * LANES)

        size = builder.shl(builder.and_(bits, each(0x7FFF)), each(13))
        floats = ir.VectorType(ir.FloatType(), LANES)
        # Move the exponent's bias by integer arithmetic: a product would meet slow subnormals.
        tiny = builder.icmp_unsigned("<", size, each(1 << 23))
        special = builder.icmp_unsigned(">=", size, each(31 << 23))
        bias = builder.select(special, each(224 << 23), each(112 << 23))
        normal = builder.bitcast(builder.add(size, bias), floats)
        small = builder.fmul(builder.sitofp(size, floats), floats([2.0**-37] * LANES))
        size = builder.bitcast(builder.select(tiny, small, normal), bits.type)
        sign = builder.shl(builder.and_(bits, each(0x8000)), each(16))
        lanes, source = builder.bitcast(builder.or_(size, sign), floats), types.float32
    if source == wanted:
        return lanes
    convert = builder.fpext if wanted == types.float64 else builder.fptrunc
    return convert(lanes, context.get_value_type(Vector(wanted)))


def _load_some(builder: Any, place: Any, mask: Any) -> Any:
    vector = place.type.pointee
    operands = place, I32(1), to_flags(builder, mask, vector.count), vector(None)
    return call_llvm(builder, "llvm.masked.load.{}.p0{}", vector, *operands)


def _row_address(builder: Any, addresses: Any, lane: int, offset: Any, pointee: Any) -> Any:
    address = builder.add(builder.load(builder.gep(addresses, [I32(lane)])), offset)
    return builder.inttoptr(address, pointee.as_pointer())


@intrinsic
def locate_rows(
    _: Any, first: Any, stride: Any, size: Any, rows: Any, count: Any, addresses: Any
) -> Any:
    """Write 16 rows' addresses; return the mask of those that do not adjoin the one before."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        base, step, gap = (broadcast(builder, value) for value in args[:3])
        mask = builder.sub(builder.shl(I64(1), args[4]), I64(1))
        last = builder.load(builder.gep(args[3], [builder.sub(args[4], I64(1))]))
        place = builder.bitcast(args[3], ir.VectorType(I32, LANES).as_pointer())
        numbers = _load_some(builder, place, mask)
        numbers = builder.select(to_flags(builder, mask), numbers, broadcast(builder, last))
        found = builder.add(base, builder.mul(builder.sext(numbers, base.type), step))
        builder.store(found, builder.bitcast(args[5], base.type.as_pointer()), align=8)
        before = shuffled(builder, found, found, [0, *range(LANES - 1)])
        apart = builder.icmp_signed("!=", found, builder.add(before, gap))
        return builder.zext(builder.bitcast(apart, ir.IntType(LANES)), I64)

    return types.int64(types.int64, types.int64, types.int64, rows, types.int64, addresses), emit


@intrinsic
def adjacent_column(_: Any, address: Any, mask: Any, source: Any, like: Any) -> Any:
    """Load the masked ones of 16 values that lie side by side; the rest, unread, are 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(source.dtype), LANES)
        lanes = _load_some(builder, builder.inttoptr(args[0], vector.as_pointer()), args[1])
        return _converted(context, builder, lanes, source.dtype, like.dtype)

    return Vector(like.dtype)(types.int64, types.int64, source, like), emit


@intrinsic
def scattered_column(_: Any, addresses: Any, offset: Any, source: Any, like: Any) -> Any:
    """Load the value `offset` bytes into each of 16 rows; gather instructions are slower."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_value_type(source.dtype)
        lanes = broadcast(builder, element(0))
        for lane in range(LANES):
            value = builder.load(_row_address(builder, args[0], lane, args[1], element), align=1)
            lanes = builder.insert_element(lanes, value, I32(lane))
        return _converted(context, builder, lanes, source.dtype, like.dtype)

    return Vector(like.dtype)(addresses, types.int64, source, like), emit


def _interleaved(run: int, group: int, half: int) -> list[int]:
    """Return the lanes that take runs from two vectors in turn, out of one half of each group."""
    return [
        start + half * group // 2 + offset + source + lane
        for start in range(0, LANES, group)
        for offset in range(0, group // 2, run)
        for source in (0, LANES)
        for lane in range(run)
    ]


@intrinsic
def transpose(_: Any, addresses: Any, offset: Any, mask: Any, block: Any) -> Any:
    """Read the masked values from `offset` bytes into 16 rows, and write them as 16 columns.

    Four rounds of shuffles in registers cost a quarter of loading the values one by one. The first
    two stay within groups of four lanes and the others move whole groups, as AVX2 does in one step.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(Vector(block.dtype))
        places = (_row_address(builder, args[0], i, args[1], vector) for i in range(LANES))
        rows = [_load_some(builder, place, args[2]) for place in places]
        for apart, run, group in ((1, 1, 4), (2, 2, 4), (4, 4, 8), (8, 8, 16)):
            for i in range(LANES):
                if not i & apart:
                    pair = rows[i], rows[i + apart]
                    rows[i], rows[i + apart] = (
                        shuffled(builder, *pair, _interleaved(run, group, half)) for half in (0, 1)
                    )
        for i in range(0, LANES, 4):  # the first two rounds leave these in each other's place
            rows[i + 1], rows[i + 2] = rows[i + 2], rows[i + 1]
        columns = builder.bitcast(args[3], vector.as_pointer())
        for j, column in enumerate(rows):
            builder.store(column, builder.gep(columns, [I64(j)]), align=4)

    return types.void(addresses, types.int64, types.int64, block), emit


@intrinsic
def transpose_narrow(_: Any, addresses: Any, offset: Any, mask: Any, block: Any) -> Any:
    """As `transpose`, for up to four columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short = ir.VectorType(context.get_value_type(block.dtype), NARROW)
        places = (_row_address(builder, args[0], i, args[1], short) for i in range(LANES))
        rows = [_load_some(builder, place, args[2]) for place in places]
        while len(rows) > 1:
            both = list(range(2 * rows[0].type.count))
            rows = [shuffled(builder, rows[i], rows[i + 1], both) for i in range(0, len(rows), 2)]
        for j in range(NARROW):
            column = shuffled(builder, rows[0], rows[0], list(range(j, NARROW * LANES, NARROW)))
            builder.store(column, vector_at(builder, args[3], I64(j * LANES), column.type), align=4)

    return types.void(addresses, types.int64, types.int64, block), emit
