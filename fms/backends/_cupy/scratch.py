"""Working memory for one call, taken from CuPy's allocator in one piece.

After `import cudf` that allocator has no pool: each array is then a `cudaMalloc`, and each free
waits for the device.
"""

import math
from typing import Any

import cupy
import numpy as np

from fms.backends._protocol import Array

ALIGNMENT = 256

SMALL_PIECE = 2**22
"""Bytes to take when the last piece is used up."""


class Scratch:
    """Hands out a piece from start to end. A piece is freed with the last array that lies in it.

    So what a caller keeps, such as the labels, must not come from here.
    """

    def __init__(self, size: int) -> None:
        self._take = cupy.cuda.get_allocator()
        self._piece, self._size, self._used = self._take(size), size, 0

    def empty(self, shape: int | tuple[int, ...], dtype: Any) -> Array:
        count = shape if isinstance(shape, int) else math.prod(shape)
        return cupy.ndarray(shape, dtype, self._allocate(count * np.dtype(dtype).itemsize))

    def zeros(self, count: int, dtype: Any) -> Array:
        array = self.empty(count, dtype)
        array.data.memset_async(0, array.nbytes)
        return array

    def upload(self, host: np.ndarray) -> Array:
        array = self.empty(host.shape, host.dtype)
        array.set(host)
        return array

    def argsort(self, keys: Array) -> Array:
        """Return the stable order of some keys, by the sort that comes compiled with CuPy."""
        with cupy.cuda.using_allocator(self._allocate):
            return cupy.argsort(keys)

    def _allocate(self, size: int) -> Any:
        size = math.ceil(size / ALIGNMENT) * ALIGNMENT
        if self._used + size > self._size:
            if size > SMALL_PIECE // 2:
                return self._take(size)
            self._piece, self._size, self._used = self._take(SMALL_PIECE), SMALL_PIECE, 0
        self._used += size
        return self._piece + (self._used - size)
