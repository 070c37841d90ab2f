"""Each row's distance to its k-th nearest row, exactly, with no sort and in little memory.

Matrix products give every distance roughly. Counting passes then close in on the k-th, and the few
rows that it may be, given the products' error, are measured again in float64.
"""

import threading
from functools import partial

import numpy as np
from numba import njit

from fms.backends._numpy.runtime.jit import kernel

QUERIES = 8
COLUMNS = 512
"""A product of QUERIES by COLUMNS is small enough that BLAS starts no threads beside ours."""

NARROW = 64
"""Up to this many dimensions, float32 products leave few rows to measure again."""

WIDE_QUERIES = 128
"""Beyond that, the products are most of the work, and BLAS is left to run them its own way."""

SAMPLE = 96
FEW = 24
RUN = 64
MOST_PASSES = 12


def kth_distances(x: np.ndarray, k: int, n_threads: int = 1) -> np.ndarray:
    """Return (n,) distances for finite (n, d) rows. Each row is its own first neighbour."""
    n, d = x.shape
    # A power of two changes no digit, and keeps the squares in range.
    exponent = int(np.frexp(max(-float(x.min()), float(x.max())))[1])
    x = np.ldexp(x, -exponent, dtype=np.float64, order="C")
    dtype = np.float32 if d <= NARROW else np.float64
    centered = x - np.median(x[:: max(1, n // SAMPLE)], axis=0)
    centered /= max(float(np.abs(centered).max()), 1e-100)
    lengths_sq = np.einsum("ij,ij->i", centered, centered)
    # With two more columns, one product is |a|² - 2ab + |b|².
    left = np.column_stack([-2 * centered, lengths_sq, np.ones(n)]).astype(dtype, copy=False)
    width, height = (COLUMNS, QUERIES) if d <= NARROW else (n, WIDE_QUERIES)
    right = np.zeros((n + -n % width, d + 2), dtype)
    right[:n, :d], right[:n, d], right[:n, d + 1] = centered, 1, lengths_sq
    right = np.ascontiguousarray(right.reshape(-1, width, d + 2).transpose(0, 2, 1))
    del centered
    rounding, found = (d + 8) * float(np.finfo(dtype).eps) / 2, np.empty(n)

    def measure(start: int) -> None:
        rough = np.empty((height, len(right), width), dtype)
        for first in range(start, min(start + step, n), height):
            some = left[first : first + height]
            np.matmul(some, right, out=rough[: len(some)].transpose(1, 0, 2))
            rows = rough[: len(some)].reshape(len(some), -1)
            _select(rows, x, first, k, lengths_sq, rounding, found)

    step = 256
    # Python allows no pool once the main thread has ended.
    if n_threads == 1 or n <= 4 * step or d > NARROW or not threading.main_thread().is_alive():
        for start in range(0, n, step):
            measure(start)
    else:
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(n_threads)
        try:
            list(pool.map(measure, range(0, n, step)))
        finally:
            pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for the rest
    return np.ldexp(np.sqrt(found), exponent)


@partial(kernel, fastmath={"reassoc", "contract"})
def _select(
    rough: np.ndarray,
    x: np.ndarray,
    first: int,
    k: int,
    lengths_sq: np.ndarray,
    rounding: float,
    found: np.ndarray,
) -> None:
    """Set `found` to the k-th squared distance, for the rows of `x` from `first` on."""
    n, d = x.shape
    exact, bounds = np.empty(n), np.empty(2, rough.dtype)
    for query in range(first, first + len(rough)):
        values = rough[query - first, :n]
        low, high = _bracket(values, k, 4.0 * d + 1, exact, bounds)
        # A row at distance D is at most |query| + D long, which bounds its product's error.
        error = 3 * rounding * (8 * lengths_sq[query] + 2 * abs(high)) + 1e-35
        bounds[0], bounds[1] = low - error, high + error
        n_below = n_near = 0
        for start in range(0, n, RUN):
            below, within = _count(values[start : start + RUN], bounds)
            n_below += below
            if within > below:
                for row in range(start, min(start + RUN, n)):
                    if (values[row] > bounds[0]) & (values[row] <= bounds[1]):
                        total = 0.0
                        for column in range(d):
                            offset = x[row, column] - x[query, column]
                            total += offset * offset
                        exact[n_near] = total
                        n_near += 1
        found[query] = _nth(exact[:n_near], k - 1 - n_below)


@njit(error_model="numpy")
def _bracket(
    values: np.ndarray, k: int, largest: float, spare: np.ndarray, bounds: np.ndarray
) -> tuple[float, float]:
    """Return close bounds such that low < the k-th smallest value <= high."""
    n = len(values)
    size = min(n, SAMPLE)
    for i in range(size):
        spare[i] = values[i * n // size]
    rank = k * size // n
    bounds[0] = _nth(spare[:size], max(0, rank - SAMPLE // 12))
    bounds[1] = _nth(spare[:size], min(size - 1, rank + SAMPLE // 12))
    low, high, n_low, n_high = -1.0, largest, 0, n
    for _ in range(MOST_PASSES):
        below, within = _count(values, bounds)
        if k <= below:
            high, n_high = float(bounds[0]), below
        elif k <= within:
            low, high, n_low, n_high = float(bounds[0]), float(bounds[1]), below, within
        else:
            low, n_low = float(bounds[1]), within
        if n_high - n_low <= FEW:
            break
        share = (k - n_low) / (n_high - n_low)
        bounds[0] = low + (high - low) * max(0.0, share - 0.07)
        bounds[1] = low + (high - low) * min(1.0, share + 0.07)
    return low, high


@njit(inline="always")
def _count(values: np.ndarray, bounds: np.ndarray) -> tuple[int, int]:
    """Count the values up to each of two bounds, in int32 so that a vector holds the most."""
    low, high = bounds[0], bounds[1]
    below = within = np.int32(0)
    for i in range(len(values)):
        below = np.int32(below + (values[i] <= low))
        within = np.int32(within + (values[i] <= high))
    return np.int64(below), np.int64(within)  # type: ignore[return-value]


@njit
def _nth(values: np.ndarray, rank: int) -> float:
    """Return sorted(values)[rank] by quickselect, reordering them."""
    first, last = 0, len(values) - 1
    while first < last:
        pivot, i, j = values[(first + last) // 2], first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            first = i
        if rank < i:
            last = j
    return values[rank]
