"""assign="basin": where each row ends when it climbs the density of the clustered rows."""

from typing import NamedTuple

from fms._core.charts import Chart, as_positions
from fms._core.options import Options
from fms._core.paths import Moved, follow
from fms._core.problem import pose
from fms._core.warning import warn_of_moving
from fms.backends._arrays import move_like, namespace, unit_rows, widest_float
from fms.backends._chunks import slices
from fms.backends._protocol import EMPTY, MOVING, Array, Backend

BURST = 4
"""Steps between looks for seeds that have met."""

VALUES_AT_ONCE = 2**22
"""Coordinates of the rows in flight at once."""


class Density(NamedTuple):
    """What a result keeps, so that new rows can climb as the clustered ones did."""

    rows: Array
    weights: Array | None
    kernel: str
    max_iter: int
    n_neighbors: int | None
    warn_at_max_iter: bool

    @classmethod
    def of(cls, x: Array, weights: Array | None, options: Options) -> "Density":
        rows = namespace(x).asarray(x, copy=True)  # the caller may go on to change theirs
        weights = None if weights is None else move_like(weights, x)
        climbing = options.kernel, options.max_iter, options.n_neighbors, options.warn_at_max_iter
        return cls(rows, weights, *climbing)


def climb_rows(backend: Backend, x: Array, density: Density, chart: Chart, metric: str) -> Array:
    """Return the end of each row's path, in the chart's coordinates."""
    xp, rows = namespace(x), backend.receive(density.rows)
    weights = None if density.weights is None else backend.receive(density.weights)
    options = Options(metric=metric, kernel=density.kernel, n_neighbors=density.n_neighbors)
    if density.n_neighbors is not None:
        from fms._core.neighbor_modes import index_rows

        windows, _ = index_rows(as_positions(rows, metric), weights, options)
        assert windows is not None
        move, burst, starts = windows.move, 1, as_positions(x, metric)
    else:
        rows, starts = chart.inward(rows), chart.inward(x)
        space = chart.space(options, rows, starts)
        cloud = pose(backend, rows, weights, space, options).cloud

        def move(seeds: Moved, steps: int) -> Moved:  # type: ignore[misc]
            shifted = cloud.shift(seeds.positions, steps)
            stays = (shifted.states == EMPTY)[:, None]
            ends = xp.where(stays, seeds.positions, shifted.positions)
            return Moved(ends, shifted.states == MOVING)

        if space.cosine:
            starts = unit_rows(xp.astype(starts, widest_float(starts), copy=False))
        burst, starts = BURST, xp.astype(starts, space.dtype, copy=False)

    ends, n_moving = [], 0
    for some in slices(starts.shape[0], max(1, VALUES_AT_ONCE // starts.shape[1])):
        paths = follow(move, starts[some, :], density.max_iter, burst)
        ends.append(paths.positions())
        n_moving += paths.count_moving()
    if n_moving and density.warn_at_max_iter:
        warn_of_moving(n_moving, starts.shape[0], density.max_iter, "rows", "labels may be wrong")
    return xp.concat(ends)
