"""Instructions for threads that share memory."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fms.backends._numpy.runtime.jit import intrinsic


@intrinsic
def publish(_: Any, base: Any, offset: Any, value: Any) -> Any:
    """Set an integer so that a thread which `observe`s it sees all that was written before."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.gep(args[0], [args[1]])
        builder.store_atomic(args[2], place, "release", base.dtype.bitwidth // 8)

    return types.void(base, types.intp, base.dtype), emit


@intrinsic
def observe(_: Any, base: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.gep(args[0], [args[1]])
        return builder.load_atomic(place, "acquire", base.dtype.bitwidth // 8)

    return base.dtype(base, types.intp), emit


def _update(operation: str) -> Any:
    @intrinsic
    def apply(_: Any, base: Any, offset: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            place = builder.gep(args[0], [args[1]])
            return builder.atomic_rmw(operation, place, args[2], "seq_cst")

        return base.dtype(base, types.intp, base.dtype), emit

    return apply


# Both return the value that was there.
add_to, exchange = _update("add"), _update("xchg")


@intrinsic
def replace_if(_: Any, base: Any, offset: Any, expected: Any, value: Any) -> Any:
    """Replace an integer unless another thread has changed it; tell whether that was done."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.gep(args[0], [args[1]])
        return builder.extract_value(builder.cmpxchg(place, args[2], args[3], "seq_cst"), 1)

    return types.boolean(base, types.intp, base.dtype, base.dtype), emit


@intrinsic
def pause(_: Any) -> Any:
    """Leave the core to its other hardware thread for a microsecond or less."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if platform.machine().lower() in ("x86_64", "amd64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause")
            for _ in range(12):
                builder.call(hint, [])

    return types.void(), emit
