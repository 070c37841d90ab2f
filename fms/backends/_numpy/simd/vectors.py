"""Explicit vector instructions for Numba: 16 floats at a time.

LLVM splits a vector to fit the CPU (AVX-512, AVX2, NEON). Vectors take `+ - * /`, with a vector or
a number on the right. `<=`, `<` and `==` give a mask: an integer with one bit for each lane.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from fms.backends._numpy.runtime.jit import intrinsic

LANES = 16
ALL_LANES = 2**LANES - 1

I32, I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"fms_{dtype}x{LANES}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def shuffled(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(I32, len(lanes))(lanes))


def broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, I32(0))
    return shuffled(builder, first, first, [0] * LANES)


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call an LLVM intrinsic; `{}` in its name stands for its vector type."""
    vector = args[0].type if isinstance(result, ir.VoidType) else result
    name = name.replace("{}", f"v{vector.count}{vector.element.intrinsic_name}")
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def to_flags(builder: Any, mask: Any, count: int = LANES) -> Any:
    flags = ir.VectorType(ir.IntType(1), count)
    return builder.bitcast(builder.trunc(mask, ir.IntType(count)), flags)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    return broadcast(builder, context.cast(builder, value, kind, wanted.dtype))


def _define_operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(function)
    def _type(_: Any) -> Any:
        def typer(a, b):  # type: ignore[no-untyped-def]  # Numba compares the signature
            if isinstance(a, Vector) and (a == b or isinstance(b, types.Number)):
                return result or a
            return None

        return typer

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = signature.args
        return emit(builder, args[0], _as_vector(context, builder, args[1], b, a))


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        flags = builder.fcmp_ordered(symbol, a, b)
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), I64)

    return emit


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
_define_operator(operator.le, _comparison("<="), types.int64)
_define_operator(operator.lt, _comparison("<"), types.int64)
_define_operator(operator.eq, _comparison("=="), types.int64)


def vector_at(builder: Any, base: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())


@intrinsic
def load(_: Any, base: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(vector_at(builder, args[0], args[1], vector), align=4)

    return Vector(base.dtype)(base, types.intp), emit


@intrinsic
def load_as(_: Any, base: Any, offset: Any, like: Any) -> Any:
    """Load, and widen to the element type of another pointer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(Vector(base.dtype))
        lanes = builder.load(vector_at(builder, args[0], args[1], vector), align=4)
        wanted = context.get_value_type(signature.return_type)
        return lanes if vector == wanted else builder.fpext(lanes, wanted)

    return Vector(like.dtype)(base, types.intp, like), emit


@intrinsic
def store(_: Any, base: Any, offset: Any, value: Any) -> Any:
    """Store every lane, as floats or as bytes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = args[2]
        if base.dtype == types.uint8:
            lanes = builder.fptosi(lanes, ir.VectorType(I32, LANES))
            lanes = builder.trunc(lanes, ir.VectorType(ir.IntType(8), LANES))
        builder.store(lanes, vector_at(builder, args[0], args[1], lanes.type), align=1)

    return types.void(base, types.intp, value), emit


@intrinsic
def store_before(_: Any, base: Any, offset: Any, value: Any, end: Any) -> Any:
    """Store the lanes that fall before the offset `end`. A masked store is slow on AMD's AVX2."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = vector_at(builder, args[0], args[1], args[2].type)
        room = builder.sub(args[3], args[1])
        with builder.if_else(builder.icmp_signed(">=", room, I64(LANES))) as (whole, part):
            with whole:
                builder.store(args[2], address, align=4)
            with part:
                flags = to_flags(builder, builder.sub(builder.shl(I64(1), room), I64(1)))
                operands = args[2], address, I32(4), flags
                call_llvm(builder, "llvm.masked.store.{}.p0{}", ir.VoidType(), *operands)

    return types.void(base, types.intp, value, types.intp), emit


@intrinsic
def splat(_: Any, value: Any, like: Any) -> Any:
    """A number in every lane, with the element type of a pointer or of another vector."""
    result = Vector(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_vector(context, builder, args[0], value, result)

    return result(value, like), emit


@intrinsic
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        other = _as_vector(context, builder, args[2], otherwise, chosen)
        return builder.select(to_flags(builder, args[0]), args[1], other)

    return chosen(types.int64, chosen, otherwise), emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "llvm.fmuladd.{}", args[0].type, *args)

    return a(a, a, a), emit


@intrinsic
def exp_near_zero(_: Any, t: Any) -> Any:
    """The exponential for `t` within ±1/2, by as much of its series as the type resolves."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, degree = args[0].type, 8 if t.dtype == types.float32 else 14
        series, *terms = (vector([1 / math.factorial(k)] * LANES) for k in range(degree, -1, -1))
        for term in terms:
            series = call_llvm(builder, "llvm.fmuladd.{}", vector, series, args[0], term)
        return series

    return t(t), emit


def _unary(name: str) -> Any:
    @intrinsic
    def apply(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return call_llvm(builder, f"llvm.{name}.{{}}", args[0].type, args[0])

        return a(a), emit

    return apply


def _extreme(symbol: str) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.fcmp_ordered(symbol, *args), *args)

        return a(a, a), emit

    return apply


def _fold(builder: Any, lanes: Any, combine: Callable[..., Any]) -> Any:
    """Combine the halves of a vector until one lane is left."""
    while half := lanes.type.count // 2:
        low = shuffled(builder, lanes, lanes, list(range(half)))
        lanes = combine(low, shuffled(builder, lanes, lanes, list(range(half, 2 * half))))
    return builder.extract_element(lanes, I32(0))


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            lanes = args[0]
            if a.dtype == types.float32:
                lanes = builder.fpext(lanes, ir.VectorType(ir.DoubleType(), LANES))
            return _fold(builder, lanes, functools.partial(combine, builder))

        return types.float64(a), emit

    return apply


sqrt, absolute = _unary("sqrt"), _unary("fabs")
minimum, maximum = _extreme("<"), _extreme(">")
sum_lanes = _reduction(ir.IRBuilder.fadd)
max_lane = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def first_lanes(_: Any, count: Any) -> Any:
    """The mask of the first `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(builder.shl(I64(1), args[0]), I64(1))

    return types.int64(types.int64), emit


@intrinsic
def values_present(_: Any, a: Any) -> Any:
    """The mask with a bit for each value in the lanes, which are whole numbers under 16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.VectorType(I32, LANES)
        bits = builder.shl(whole([1] * LANES), builder.fptosi(args[0], whole))
        return builder.zext(_fold(builder, bits, builder.or_), I64)

    return types.int64(a), emit


def _as_bits(builder: Any, lanes: Any, kind: Vector) -> Any:
    return builder.bitcast(lanes, ir.VectorType(ir.IntType(kind.dtype.bitwidth), LANES))


@intrinsic
def tagged(_: Any, a: Any, tag: Any) -> Any:
    """Put a number under 16 in each lane's last four bits, so that it survives a `minimum`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = _as_bits(builder, args[0], a)
        number = args[1] if bits.type.element == I64 else builder.trunc(args[1], I32)
        bits = builder.and_(bits, bits.type([-LANES] * LANES))
        return builder.bitcast(builder.or_(bits, broadcast(builder, number)), args[0].type)

    return a(a, types.int64), emit


@intrinsic
def tags_of(_: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = _as_bits(builder, args[0], a)
        return builder.sitofp(builder.and_(bits, bits.type([LANES - 1] * LANES)), args[0].type)

    return a(a), emit
