"""The rows to be indexed, as kernels read them: of either type, and perhaps read-only."""

from typing import NamedTuple

import numpy as np

from fms.backends._numpy.runtime.routines import inlined
from fms.backends._numpy.simd.pointers import typed_pointer


class Rows(NamedTuple):
    """An array of float32 or float64 in C order, for as long as that lives."""

    address: int
    n: int
    d: int
    item_size: int


def describe(x: np.ndarray) -> Rows:
    return Rows(x.ctypes.data, x.shape[0], x.shape[1], x.itemsize)


@inlined
def value_at(x: Rows, row: int, column: int) -> float:
    if x.item_size == 4:
        return np.float64(typed_pointer(x.address, np.float32)[row * x.d + column])
    return typed_pointer(x.address, np.float64)[row * x.d + column]
