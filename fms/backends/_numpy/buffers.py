"""Arrays on their way into the kernels of either tree, and out."""

import numpy as np

from fms.backends._numpy.runtime import scratch
from fms.backends._protocol import Assigned

MOST_ROWS = 2**31 - 2**16
"""Kernels number the rows in int32."""

_COUNT = np.arange(2**13, dtype=np.int32)


def check_row_count(n: int) -> None:
    if n > MOST_ROWS:
        raise ValueError(
            f"x has {n:,} rows, and the limit for an array in memory is {MOST_ROWS:,}; "
            "cluster a sample, and label the rest with predict"
        )


def count_to(n: int) -> np.ndarray:
    """Return `arange(n)` in working memory."""
    if n <= len(_COUNT):
        return _COUNT[:n].copy()
    blocks = scratch.empty(np.int32, -(-n // len(_COUNT)), len(_COUNT))
    np.add(np.arange(0, n, len(_COUNT), dtype=np.int32)[:, None], _COUNT, out=blocks)
    return blocks.reshape(-1)[:n]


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
