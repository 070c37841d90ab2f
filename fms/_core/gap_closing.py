"""Shift among values so large that a rounded mean could leave its own window.

A fill value such as 1e30 is the usual cause. No window spans a wide gap in a column, so closing
such gaps changes no step, and brings all the values near enough to the origin to be averaged.
"""

import math

from fms._core.space import magnitude
from fms.backends._arrays import namespace
from fms.backends._protocol import Array, Backend, Cloud, Shifted, Sinks, Space

FAR = 2.0**32
"""Radii from the origin beyond which float64 rounds by more than a millionth of a radius."""


def is_far_from_origin(x: Array, space: Space) -> bool:
    in_float64, far = space.dtype != namespace(x).float32, FAR * space.radius
    return in_float64 and not space.cosine and space.reach > far and magnitude(x) > far


class Runs:
    """One column's values, in runs with wide gaps between them, and a nearer home for each run."""

    def __init__(self, column: Array, radius: float) -> None:
        self.xp = xp = namespace(column)
        self.gap = 2.0 ** math.ceil(math.log2(8 * radius))  # a power of two keeps grids exact
        values = xp.sort(column)
        apart = values[1:] - values[:-1] > self.gap
        self.lows = xp.concat([values[:1], values[1:][apart]])
        self.highs = xp.concat([values[:-1][apart], values[-1:]])
        room = (xp.ceil((self.highs - self.lows) / self.gap) + 1) * self.gap
        self.homes = xp.cumulative_sum(room) - room

    def bring_near(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the moved values, with where the run of each began and where it now begins."""
        xp, last = self.xp, self.lows.shape[0] - 1
        values = xp.asarray(values, copy=True)  # torch warns when it searches for strided values
        above = xp.searchsorted(self.lows, values, side="right")
        below, above = xp.clip(above - 1, 0, last), xp.clip(above, 0, last)
        upward = xp.take(self.lows, above) - values < values - xp.take(self.highs, below)
        run = xp.where(upward, above, below)
        low, high, home = (xp.take(ends, run) for ends in (self.lows, self.highs, self.homes))
        # A seed that is far from every run stays out of their reach.
        offsets = xp.minimum(xp.clip(values - low, min=-self.gap / 2), high - low + self.gap / 2)
        return home + offsets, low, home


class GapClosedCloud:
    """Implements `Cloud`: shifts among the moved points, and does all else among the true ones."""

    def __init__(
        self, backend: Backend, x: Array, weights: Array | None, space: Space, starts: Array | None
    ) -> None:
        self._xp = xp = namespace(x)
        true = backend.prepare(x, weights, space, starts)
        self.eligible, self.rows, self.cover = true.eligible, true.rows, true.cover
        self.assign, self.thin = true.assign, true.thin
        x = xp.astype(x, space.dtype, copy=False)
        self._runs = [Runs(x[:, j], space.radius) for j in range(x.shape[1])]
        self._near: Cloud = backend.prepare(self._bring_near(x)[0], weights, space, starts)

    def shift(
        self,
        seeds: Array,
        max_steps: int,
        owners: Array | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        if sinks is not None:
            sinks = sinks._replace(positions=self._bring_near(sinks.positions)[0])
        near, lows, homes = self._bring_near(seeds)
        shifted = self._near.shift(near, max_steps, owners, rough, sinks)
        return shifted._replace(positions=lows + (shifted.positions - homes))

    def _bring_near(self, positions: Array) -> list[Array]:
        columns = [runs.bring_near(positions[:, j]) for j, runs in enumerate(self._runs)]
        return [self._xp.stack(parts, axis=1) for parts in zip(*columns, strict=True)]
