"""What the kernels share: the annotations that give their signatures, and the distance.

A kernel takes bare pointers to C-ordered arrays, `int` for int64, and `Real` for the call's float
type. Each is built by a function of (cuda, real, ...), where `cuda` is the module of either
compiler and `real` is NumPy's float32 or float64. Every float constant goes through `real`: a bare
one would bring in float64, which most cards run 32 or 64 times slower.

Points come in tiles, (tiles, d, WARP), and positions as the columns of a (d, m) array, so that a
warp reads either coalesced.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

WARP = 32

Real: TypeAlias = Annotated[Any, "real"]
Reals: TypeAlias = Annotated[Any, "real*"]
Int8s: TypeAlias = Annotated[Any, "int8*"]
Int32s: TypeAlias = Annotated[Any, "int32*"]
Int64s: TypeAlias = Annotated[Any, "int64*"]
Kernel: TypeAlias = Callable[..., None]


def parameter_types(kernel: Kernel) -> list[str]:
    """Name the type of each parameter, with a star for a pointer."""
    hints = [hint for name, hint in kernel.__annotations__.items() if name != "return"]
    return ["int64" if hint is int else hint.__metadata__[0] for hint in hints]


def device_function(cuda: Any, function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function callable from kernels."""
    function.__annotations__ = {}  # numba-cuda-mlir would take them for a signature
    return cuda.jit(device=True, forceinline=True)(function)


def build_distance(cuda: Any, real: Any) -> Callable[..., Any]:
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
