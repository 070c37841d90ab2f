"""Arrays on their way into the kernels of either tree, and out."""

import math

import numpy as np

from fms.backends._numpy.runtime import scratch
from fms.backends._protocol import Assigned

MOST_ROWS = 2**31 - 2**16
"""Kernels number the rows in int32."""

LARGEST_KEPT = 2**22


def check_row_count(n: int) -> None:
    if n > MOST_ROWS:
        raise ValueError(
            f"x has {n:,} rows, and the limit for an array in memory is {MOST_ROWS:,}; "
            "cluster a sample, and label the rest with predict"
        )


def sparing_empty(dtype: np.dtype | type, *shape: int) -> np.ndarray:
    """Return working memory that is kept for later only if it is small.

    A tree of boxes is several times the size of its input, and one call builds many of them.
    """
    if math.prod(shape) * np.dtype(dtype).itemsize > LARGEST_KEPT:
        return np.empty(shape, dtype)
    return scratch.empty(dtype, *shape)


def plain(array: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    """Return the array as the one type that the kernels are compiled for."""
    flags = array.flags
    if array.dtype == dtype and flags.c_contiguous and flags.writeable:
        return array
    return np.array(array, dtype, order="C")


def with_masses(labels: np.ndarray, sizes: np.ndarray, weights: np.ndarray | None) -> Assigned:
    if weights is None:
        return Assigned(labels, sizes, sizes)
    return Assigned(labels, sizes, np.bincount(labels + 1, weights, len(sizes) + 1)[1:])
