"""Hold a panel's first columns in registers while many positions meet it.

The code for all the columns is written out, and entered by a jump to the last one that there is.
So any d runs with no loop, and none needs a compile of its own.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fms.backends._numpy.runtime.jit import intrinsic
from fms.backends._numpy.simd.pointers import emit_prefetch
from fms.backends._numpy.simd.vectors import (
    I64,
    LANES,
    Vector,
    broadcast,
    call_llvm,
    to_flags,
    vector_at,
)

HELD = 20
"""Of AVX-512's 32 registers. Narrower processors keep the columns on the stack."""

CHAINS = 4
"""Separate sums keep the multipliers busy."""


def _each_column(builder: Any, d: Any, emit: Callable[[int], None]) -> None:
    """Emit code for the columns from the last to the first, and enter it at the d-th."""
    blocks = [builder.append_basic_block() for _ in range(HELD + 1)]

    # A search and not a jump table: some systems turn off the prediction of indirect jumps.
    def enter(fewest: int, most: int) -> None:
        if fewest == most:
            builder.branch(blocks[most])
            return
        middle = (fewest + most + 1) // 2
        with builder.if_then(builder.icmp_signed(">=", d, I64(middle))):
            enter(middle, most)
        enter(fewest, middle - 1)

    enter(1, HELD)
    for j in reversed(range(HELD)):
        builder.position_at_end(blocks[j + 1])
        emit(j)
        builder.branch(blocks[j])
    builder.position_at_end(blocks[0])


@intrinsic
def hold(_: Any, panel: Any, count: Any, d: Any, lanes: Any, following: Any) -> Any:
    """Load some lanes of the columns, and of up to three past the last; the others are zero.

    Ask for the `following` panel too.
    """
    result = types.UniTuple(Vector(panel.dtype), HELD)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(result.dtype)
        places = [cgutils.alloca_once_value(builder, vector(ir.Undefined)) for _ in range(HELD)]
        column, flags, done = args[0], to_flags(builder, args[3]), builder.append_basic_block()
        for j, place in enumerate(places):
            if j and j % 4 == 0:
                more = builder.append_basic_block()
                builder.cbranch(builder.icmp_signed(">", args[2], I64(j)), more, done)
                builder.position_at_end(more)
            values = builder.load(vector_at(builder, column, I64(0), vector), align=4)
            builder.store(builder.select(flags, values, vector(None)), place)
            emit_prefetch(builder, builder.gep(args[4], [I64(j * LANES)]))
            column = builder.gep(column, [args[1]])
        builder.branch(done)
        builder.position_at_end(done)
        return context.make_tuple(builder, result, [builder.load(place) for place in places])

    return result(panel, types.int64, types.int64, types.int64, panel), emit


def _squared_distance(by_products: bool) -> Any:
    @intrinsic
    def apply(_: Any, held: Any, d: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = context.get_value_type(held.dtype)
            sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(CHAINS)]

            def add(j: int) -> None:
                value = broadcast(builder, builder.load(builder.gep(args[2], [I64(j)])))
                column = builder.extract_value(args[0], j)
                pair = (column, value) if by_products else (builder.fsub(column, value),) * 2
                before = builder.load(sums[j % CHAINS])
                after = call_llvm(builder, "llvm.fmuladd.{}", vector, *pair, before)
                builder.store(after, sums[j % CHAINS])

            _each_column(builder, args[1], add)
            a, b, c, e = map(builder.load, sums)
            total = builder.fadd(builder.fadd(a, b), builder.fadd(c, e))
            if not by_products:
                return total
            terms = total, vector([-2.0] * LANES), vector([2.0] * LANES)
            return call_llvm(builder, "llvm.fmuladd.{}", vector, *terms)

        return held.dtype(held, types.int64, position), emit

    return apply


held_distance = _squared_distance(by_products=False)
"""Differences, unlike dot products, lose nothing far from the origin."""
held_chord = _squared_distance(by_products=True)
"""The same between unit vectors, at half the cost, and to within the tree's doubt."""


@intrinsic
def accumulate_held(_: Any, held: Any, d: Any, weights: Any, partial: Any) -> Any:
    """Add the points, weighted, to a panel of partial sums."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[2].type

        def add(j: int) -> None:
            place = vector_at(builder, args[3], I64(j * LANES), vector)
            before, column = builder.load(place, align=4), builder.extract_value(args[0], j)
            after = call_llvm(builder, "llvm.fmuladd.{}", vector, column, args[2], before)
            builder.store(after, place, align=4)

        _each_column(builder, args[1], add)

    return types.void(held, types.int64, weights, partial), emit
