"""Coordinates in which a call's windows are round, and the way there and back.

The backends know two spaces: flat, and the unit sphere. A bandwidth for each column is the first
with its columns rescaled, and the haversine metric is the second in three dimensions.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fms._core.options import Options
from fms._core.space import LARGEST, magnitude, make_space
from fms.backends._arrays import check_finite, device, namespace, unit_rows, widest_float
from fms.backends._protocol import Array, Space

POLE = math.pi / 2 * (1 + 1e-6)
"""The largest latitude, with room for the rounding of float32."""


class Chart:
    """The caller's own coordinates."""

    def __init__(self, bandwidth: float) -> None:
        self.bandwidth = bandwidth

    def inward(self, x: Array, name: str = "x") -> Array:
        """Return rows of the caller's as the backends are to see them."""
        return x

    def outward(self, positions: Array) -> Array:
        return positions

    def space(self, options: Options, points: Array, *others: Array) -> Space:
        """Describe clustering points that have been brought inward."""
        return make_space(self.bandwidth, options, points, *others)


class ScaledColumns(Chart):
    """Each column in units of its own bandwidth."""

    def __init__(self, bandwidths: np.ndarray) -> None:
        super().__init__(1.0)
        self._bandwidths = bandwidths

    def inward(self, x: Array, name: str = "x") -> Array:
        wide = widest_float(x)
        with np.errstate(over="ignore"):
            return namespace(x).astype(x, wide, copy=False) / self._like(x, wide)

    def outward(self, positions: Array) -> Array:
        return positions * self._like(positions, positions.dtype)

    def _like(self, x: Array, dtype: object) -> Array:
        return namespace(x).asarray(self._bandwidths.tolist(), dtype=dtype, device=device(x))


class Globe(Chart):
    """Latitudes and longitudes as unit vectors, which know neither a date line nor poles."""

    def inward(self, x: Array, name: str = "x") -> Array:
        xp = namespace(x)
        x = xp.astype(x, widest_float(x), copy=False)
        check_finite(x, name)
        latitudes, longitudes = x[:, 0], x[:, 1]
        for kind, angles, limit in (
            ("latitude", latitudes, POLE),
            ("longitude", longitudes, 4 * POLE),
        ):
            if (extreme := magnitude(angles, name)) > limit:
                raise ValueError(
                    f'{name} has a {kind} of ±{extreme:g}, but metric="haversine" takes radians, '
                    "latitude first; convert degrees with np.radians, and divide a bandwidth in km "
                    "by 6371"
                )
        # The polar axis comes first, so that modes of equal count are ranked by latitude.
        across = xp.cos(latitudes)
        axes = [xp.sin(latitudes), across * xp.sin(longitudes), across * xp.cos(longitudes)]
        return xp.stack(axes, axis=1)

    def outward(self, positions: Array) -> Array:
        xp = namespace(positions)
        north, east, front = (positions[:, axis] for axis in range(3))
        return xp.stack([xp.atan2(north, xp.hypot(east, front)), xp.atan2(east, front)], axis=1)

    def space(self, options: Options, points: Array, *others: Array) -> Space:
        cosine = replace(options, metric="cosine", bandwidth=None)
        return make_space(2 * math.sin(self.bandwidth / 2) ** 2, cosine, points, *others)


def make_chart(metric: str, bandwidth: Any = 1.0) -> Chart:
    if not isinstance(bandwidth, float):
        bandwidths = np.asarray(bandwidth, np.float64).reshape(-1)
        if bandwidths.min() < bandwidths.max():
            return ScaledColumns(bandwidths)
        bandwidth = float(bandwidths[0])
    return Globe(bandwidth) if metric == "haversine" else Chart(bandwidth)


def as_positions(x: Array, metric: str, name: str = "x") -> Array:
    """Check rows, and return them as wide floats between which distances are Euclidean."""
    xp = namespace(x)
    x = xp.astype(make_chart(metric).inward(x, name), widest_float(x), copy=False)
    if metric == "cosine":
        check_finite(x, name)
        return unit_rows(x)
    magnitude(x, name)
    return x


def check_not_minute(positions: Array) -> None:
    """Refuse rows whose squared distances would vanish, where no bandwidth would show it."""
    if 0 < magnitude(positions) < 1 / LARGEST:
        raise ValueError(
            f"x holds no value beyond {1 / LARGEST:g}, too small to square; rescale it"
        )


def bandwidth_of(radius: Any, metric: str) -> Any:
    """Return distances between positions, one or a NumPy array of them, in the metric's unit."""
    if metric == "haversine":
        return 2 * np.arcsin(np.minimum(radius / 2, 1))
    return radius**2 / 2 if metric == "cosine" else radius
