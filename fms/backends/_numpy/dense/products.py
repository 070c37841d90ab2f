"""Compare distances by matrix products, and again by differences where rounding could decide."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fms.backends._chunks import slices

FLOAT32_LENGTH = 8
"""Radii from the origin up to which float32 products leave few pairs in doubt."""

SERIAL_PRODUCT, NARROW = 2**18, 32
"""OpenBLAS shares out a product of more multiplications, and its threads then spin for a tenth of a
second, in the way of the caller's next work. Up to NARROW columns they gain nothing."""


class Rows(NamedTuple):
    values: np.ndarray
    halves: np.ndarray
    """Half of each squared length; infinite for a row that is near nothing."""
    longest_sq: float

    @classmethod
    def of(cls, values: np.ndarray, limit_sq: float, wide: bool = False) -> "Rows":
        """Hold rows in a type that resolves distances near the limit, or if `wide` in float64."""
        lengths_sq = np.einsum("ij,ij->i", values, values)
        longest_sq = float(lengths_sq.max(initial=0))
        if values.dtype != np.float64 and (wide or longest_sq > FLOAT32_LENGTH**2 * limit_sq):
            return cls.of(values.astype(np.float64), limit_sq)
        return cls(values, lengths_sq / 2, longest_sq)

    def like(self, values: np.ndarray) -> "Rows":
        return Rows.of(values.astype(self.values.dtype, copy=False), np.inf)

    def take(self, which: slice | np.ndarray) -> "Rows":
        return Rows(self.values[which], self.halves[which], self.longest_sq)


def pairs_at_once(d: int) -> int:
    """Narrow rows want blocks that stay in the cache, and wide ones blocks that keep BLAS busy."""
    return min(2**21, max(2**16, d * 2**13))


def blocks(m: int, n: int, d: int) -> Iterator[tuple[slice, slice]]:
    """Cut m by n pairs into blocks."""
    pairs = pairs_at_once(d)
    width = max(1, min(n, max(4096, pairs // max(m, 1))))
    for some in slices(m, pairs // width):
        yield from ((some, others) for others in slices(n, width))


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return `a @ b`, on one thread if b is narrow."""
    rows = SERIAL_PRODUCT // max(b.size, 1)
    if min(b.shape) > NARROW or not 0 < rows < len(a):
        return a @ b
    out = np.empty((len(a), b.shape[1]), np.result_type(a, b))
    b = np.ascontiguousarray(b)
    for some in slices(len(a), rows):
        np.matmul(a[some], b, out=out[some])
    return out


def scores(a: Rows, b: Rows) -> np.ndarray:
    """Return `(|a|² - distance²) / 2` for each pair, right to within `error`."""
    products = product(a.values, b.values.T)
    products -= b.halves
    return products


def error(a: Rows, b: Rows) -> float:
    eps = float(np.finfo(a.values.dtype).eps)
    return (a.values.shape[1] + 8) * eps * (a.longest_sq + b.longest_sq) / 2


def paired_distances_sq(a: Rows, i: np.ndarray, b: Rows, j: np.ndarray) -> np.ndarray:
    found = np.empty(len(i))
    for some in slices(len(i), max(1, 2**17 // a.values.shape[1])):
        gaps = np.subtract(a.values[i[some]], b.values[j[some]], dtype=np.float64)
        found[some] = np.einsum("ij,ij->i", gaps, gaps)
    return found


def within(
    a: Rows, b: Rows, limits_sq: float | np.ndarray, known: np.ndarray | None = None
) -> np.ndarray:
    """Tell which rows of b are within the limit of each of a; `known` is their scores."""
    known = scores(a, b) if known is None else known
    bars, doubt = a.halves - np.float64(0.5) * limits_sq, error(a, b)
    near = known >= (bars - doubt).astype(known.dtype)[:, None]
    surely = known > (bars + doubt).astype(known.dtype)[:, None]
    if np.count_nonzero(near) > np.count_nonzero(surely):
        i, j = np.divmod(np.flatnonzero(near ^ surely), near.shape[1])
        near[i, j] = paired_distances_sq(a, i, b, j) <= np.broadcast_to(limits_sq, len(near))[i]
    return near


def nearest(a: Rows, b: Rows, known: np.ndarray) -> np.ndarray:
    """Return the row of b that is nearest to each of a, the lowest of equals."""
    best = known.argmax(axis=1)
    rivals = known >= (known[np.arange(len(best)), best] - 2 * error(a, b))[:, None]
    if np.count_nonzero(rivals) > len(best):
        tied = np.flatnonzero(np.count_nonzero(rivals, axis=1) > 1)
        i, j = np.nonzero(rivals[tied] & np.isfinite(known[tied]))
        distances_sq = np.full((len(tied), known.shape[1]), np.inf)
        distances_sq[i, j] = paired_distances_sq(a, tied[i], b, j)
        best[tied] = distances_sq.argmin(axis=1)
    return best
