"""What the kernels share: the annotations that give their signatures, and some device functions.

A kernel takes bare pointers to C-ordered arrays, `int` for int64, and `Real` for the call's float
type. An array that may be absent is followed by a flag that says whether it is there. Each kernel
is built by a function of (cuda, real, ...), where `cuda` is the module of either compiler and
`real` is NumPy's float32 or float64. Every float constant goes through `real`: a bare one would
bring in float64, which most cards run 32 or 64 times slower.

Atomic operations are on integers alone, so that no result depends on their order.
"""

import importlib
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

from numpy import int32

WARP = 32

BLOCK = 128
"""Threads in a block, where it is not one warp."""

GROUP = 8
"""Positions that a thread measures for each read of its point."""

Real: TypeAlias = Annotated[Any, "real"]
Reals: TypeAlias = Annotated[Any, "real*"]
Float64s: TypeAlias = Annotated[Any, "float64*"]
Int8s: TypeAlias = Annotated[Any, "int8*"]
Int16s: TypeAlias = Annotated[Any, "int16*"]
Int32s: TypeAlias = Annotated[Any, "int32*"]
Int64s: TypeAlias = Annotated[Any, "int64*"]
Kernel: TypeAlias = Callable[..., None]
DeviceFunction: TypeAlias = Callable[..., Any]


def parameter_types(kernel: Kernel) -> list[str]:
    """Name the type of each parameter, with a star for a pointer."""
    hints = [hint for name, hint in kernel.__annotations__.items() if name != "return"]
    return ["int64" if hint is int else hint.__metadata__[0] for hint in hints]


def device_function(cuda: Any, function: DeviceFunction) -> DeviceFunction:
    """Make a function callable from kernels."""
    function.__annotations__ = {}  # numba-cuda-mlir would take them for a signature
    return cuda.jit(device=True, forceinline=True)(function)


def build_distance(cuda: Any, real: Any) -> DeviceFunction:
    """Build the squared distance between d values of each of two arrays, from i and from j."""

    def distance_sq(a: Any, i: Any, a_step: Any, b: Any, j: Any, b_step: Any, d: Any) -> Any:
        total = real(0)
        k = 0
        while k < d:  # a loop over `range` costs three more instructions a turn
            gap = a[i + k * a_step] - b[j + k * b_step]
            total += gap * gap
            k += 1
        return total

    return device_function(cuda, distance_sq)


def build_search(cuda: Any) -> DeviceFunction:
    """Build the count of the first `size` ascending values that are under `wanted`."""

    def count_under(values: Any, size: Any, wanted: Any) -> Any:
        low, high = 0, size
        while low < high:
            middle = (low + high) >> 1
            if values[middle] < wanted:
                low = middle + 1
            else:
                high = middle
        return low

    return device_function(cuda, count_under)


class Atomics(NamedTuple):
    """Each takes (int64 values, index, operand), and returns the value from before."""

    add: DeviceFunction
    raise_to: DeviceFunction
    swap: DeviceFunction


def build_atomics(cuda: Any) -> Atomics:
    # The atomics of both compilers refuse a bare pointer.
    home = cuda if _is_mlir(cuda) else importlib.import_module("numba.cuda.np.numpy_support")
    carray = home.carray

    def add(values: Any, i: Any, value: Any) -> Any:
        return cuda.atomic.add(carray(values, i + 1), i, value)

    def raise_to(values: Any, i: Any, value: Any) -> Any:
        return cuda.atomic.max(carray(values, i + 1), i, value)

    def swap(values: Any, i: Any, value: Any) -> Any:
        return cuda.atomic.exch(carray(values, i + 1), i, value)

    return Atomics(*(device_function(cuda, function) for function in (add, raise_to, swap)))


def build_fence(cuda: Any) -> DeviceFunction:
    """Build CUDA's `__threadfence`.

    One block sees what another wrote if the writer fences and then does an atomic operation, and
    the reader sees that operation's effect and then fences.
    """

    def thread_fence() -> None:
        cuda.threadfence()

    if not _is_mlir(cuda):
        return device_function(cuda, thread_fence)
    experimental = importlib.import_module("numba_cuda_mlir.cuda.experimental")

    def inline_fence() -> None:  # numba-cuda-mlir 0.6 cannot lower `threadfence`
        experimental.inline_ptx("membar.gl;")

    return device_function(cuda, inline_fence)


def build_arrival(cuda: Any) -> DeviceFunction:
    """Build the test of whether this block is the last of some to finish.

    The last one sees all that the others wrote, and leaves their counter at zero again.
    """
    (add, _, swap), fence = build_atomics(cuda), build_fence(cuda)

    def is_last(counters: Any, i: Any, blocks: Any) -> Any:
        fence()
        cuda.syncthreads()  # every thread's writes have been fenced
        last = False
        if cuda.threadIdx.x == 0:
            last = add(counters, i, 1) == blocks - 1
            if last:
                swap(counters, i, 0)
        if not cuda.syncthreads_or(int32(last)):
            return False
        fence()
        return True

    return device_function(cuda, is_last)


def _is_mlir(cuda: Any) -> bool:
    return cuda.__name__.startswith("numba_cuda_mlir")
