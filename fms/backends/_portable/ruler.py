"""Squared distances, by matrix products where those are accurate enough.

All arithmetic is in float64 where the device has it. Products of float32 values are then exact,
the order of a sum hardly shows once it is rounded back, and no library lowers the precision behind
our back, as TF32 does for float32.
"""

import math
from typing import Any, NamedTuple

from fms.backends._arrays import namespace, widest_float
from fms.backends._chunks import slices, values_at_once
from fms.backends._protocol import Array

FEW_COLUMNS = 3
"""Up to here, differences cost little more than products."""


class Ruler(NamedTuple):
    xp: Any
    dtype: Any
    far: bool
    """The rows lie so far from the origin that rounding must be watched."""
    by_products: bool
    error_sq: float
    """How far off a squared distance may be, beyond the rounding of its own last digits."""

    @classmethod
    def within(cls, reach: float, limit_sq: float, like: Array) -> "Ruler":
        """Choose for rows like these, up to `reach` long, with distances held against a limit."""
        xp, dtype, d = namespace(like), widest_float(like), like.shape[-1]
        eps = float(xp.finfo(dtype).eps)
        rounding = eps * reach * reach
        # The second bound keeps products of whole numbers exact.
        far = rounding >= min(limit_sq * min(1e-5, math.sqrt(eps)), 1 / 4)
        if far or d <= FEW_COLUMNS:
            return cls(xp, dtype, far, False, 0.0)
        return cls(xp, dtype, far, True, 8 * (2 + math.sqrt(d)) * rounding)

    def widen(self, array: Array) -> Array:
        return self.xp.astype(array, self.dtype, copy=False)

    def distances_sq(self, a: Array, b: Array) -> Array:
        """Return (..., m, n) from (..., m, d) and (..., n, d). It may be just below zero."""
        if not self.by_products:
            return self._differences_sq(self.widen(a), self.widen(b))
        return self.from_lifted(self.lift(a), b)

    def lift(self, rows: Array) -> Array:
        """Append a 1 to each row; for products, its squared length as well.

        One product then gives whole distances, and another both a sum of rows and their count.
        """
        xp, rows = self.xp, self.widen(rows)
        ones = xp.ones_like(rows[..., :1])
        if not self.by_products:
            return xp.concat([rows, ones], axis=-1)
        return xp.concat([rows, ones, xp.sum(rows * rows, axis=-1, keepdims=True)], axis=-1)

    def from_lifted(self, lifted: Array, b: Array) -> Array:
        """Do as `distances_sq`, with its first rows lifted already."""
        xp, b = self.xp, self.widen(b)
        if not self.by_products:
            return self._differences_sq(lifted[..., :-1], b)
        lengths_sq = xp.sum(b * b, axis=-1, keepdims=True)
        mirrored = xp.concat([-2 * b, lengths_sq, xp.ones_like(lengths_sq)], axis=-1)
        return lifted @ xp.matrix_transpose(mirrored)

    def distances(self, a: Array, b: Array) -> Array:
        """Return the distances themselves, each right to within `error`."""
        return self.xp.sqrt(self.xp.abs(self.distances_sq(a, b)))

    @property
    def error(self) -> float:
        return math.sqrt(self.error_sq)

    def _differences_sq(self, a: Array, b: Array) -> Array:
        d, pairs = a.shape[-1], math.prod(a.shape[:-1]) * b.shape[-2]
        step = 1 if d <= FEW_COLUMNS else max(1, values_at_once(a) // max(1, pairs))
        total = None
        for columns in slices(d, step):
            offsets = a[..., :, None, columns] - b[..., None, :, columns]
            squares = offsets * offsets
            part = squares[..., 0] if step == 1 else self.xp.sum(squares, axis=-1)
            total = part if total is None else total + part
        return total


def longest(rows: Array, radii: Array | float = 0.0) -> float:
    """Return the farthest that balls round these rows reach from the origin."""
    xp = namespace(rows)
    return float(xp.max(xp.sqrt(xp.sum(rows * rows, axis=1)) + radii))  # synchronize
