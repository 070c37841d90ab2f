"""The geometry and the working precision of a call."""

import math

from fms._core.inputs import as_points
from fms._core.options import COSINE_BANDWIDTH as COSINE_BANDWIDTH
from fms._core.options import Options
from fms.backends._arrays import check_finite, namespace, unit_rows, widest_float
from fms.backends._protocol import Array, Backend, Space

FLOAT32_REACH = 256
"""Radii from the origin up to which float32 resolves the tolerance, in up to 16 columns."""

LARGEST = 1e150
"""Squares of anything larger, or smaller than its inverse, leave float64."""


def make_space(bandwidth: float, options: Options, x: Array, *others: Array) -> Space:
    """Describe clustering `x`, with `others` (seeds or centres) to be placed among its rows."""
    cosine = options.metric == "cosine"
    if not 1 / LARGEST < bandwidth < LARGEST:
        raise ValueError(f"bandwidth {bandwidth:g} is too extreme to square; rescale x and it")
    radius_sq = 2 * bandwidth if cosine else bandwidth**2
    reach = 1.0 if cosine else max(map(magnitude, (x, *others)))
    # Each column's rounding adds to that of a step.
    extent_sq = reach**2 * (1 if cosine else max(1, x.shape[1] / 16))
    fits_float32 = extent_sq <= FLOAT32_REACH**2 * radius_sq and 1e-24 < radius_sq < 1e24
    dtype = output_dtype(x) if fits_float32 else widest_float(x)
    return Space(radius_sq, cosine, options.kernel == "gaussian", dtype, reach)


def output_dtype(x: Array) -> object:
    xp = namespace(x)
    return xp.float64 if x.dtype == xp.float64 else xp.float32


def magnitude(x: Array, name: str = "x") -> float:
    """Return the largest absolute value, and refuse one that cannot be squared."""
    if not x.shape[0]:
        return 0.0
    xp = namespace(x)
    low, high = float(xp.min(x)), float(xp.max(x))  # synchronize
    if math.isnan(high) or max(-low, high) > LARGEST:
        check_finite(x, name)
        raise ValueError(f"{name} holds values beyond {LARGEST:g}; rescale it and the bandwidth")
    return max(-low, high)


def receive_positions(
    positions: object, name: str, x: Array, backend: Backend, cosine: bool
) -> Array:
    """Check seeds from the caller and bring them to the backend, of unit length under cosine."""
    found = as_points(positions, name)
    if found.shape[0] and found.shape[1] != x.shape[1]:
        raise ValueError(
            f"{name} has {found.shape[1]} columns but x has {x.shape[1]}; give them the same"
        )
    found = backend.receive(found)
    xp = namespace(found)
    found = xp.reshape(xp.astype(found, widest_float(found)), (found.shape[0], x.shape[1]))
    if not cosine:
        magnitude(found, name)
        return found
    check_finite(found, name)
    return unit_rows(found[xp.any(found != 0, axis=1)])
