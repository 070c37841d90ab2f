"""The annotations of a kernel's arguments, from which it is compiled before its first call.

Arrays are writeable and in C order. Reals are of the working type, float32 or float64. A kernel may
also take `int`, `float`, `bool`, and named tuples whose fields are annotated in this way.
"""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_type_hints

import numba
import numpy as np
from numba import types

REAL, POINTER = "real", 0

Reals = Annotated[Any, REAL, 1]
Reals2D = Annotated[Any, REAL, 2]
Float64s = Annotated[Any, "float64", 1]
Float64s2D = Annotated[Any, "float64", 2]
Float64s3D = Annotated[Any, "float64", 3]
Int8s = Annotated[Any, "int8", 1]
Int32s = Annotated[Any, "int32", 1]
Int32s2D = Annotated[Any, "int32", 2]
Int64s = Annotated[Any, "int64", 1]
Int64s2D = Annotated[Any, "int64", 2]
UInt8s = Annotated[Any, "uint8", 1]
UInt16s = Annotated[Any, "uint16", 1]
RealPointer = Annotated[Any, REAL, POINTER]
Int32Pointer = Annotated[Any, "int32", POINTER]
Int64Pointer = Annotated[Any, "int64", POINTER]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


def argument_types(annotated: Callable[..., Any], real: np.dtype) -> tuple[Any, ...]:
    """Return Numba's types for the arguments of a function, or the fields of a named tuple."""
    hints = get_type_hints(annotated, include_extras=True)
    return tuple(_numba_type(hint, real) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any, real: np.dtype) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types(argument_types(hint, real), hint)
    _, name, ndim = get_args(hint)
    element = numba.from_dtype(real if name == REAL else np.dtype(name))
    return types.CPointer(element) if ndim == POINTER else types.Array(element, ndim, "C")
