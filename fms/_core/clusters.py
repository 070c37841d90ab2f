"""What a call returns, and how it labels rows."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from fms._core.basins import Density, climb_rows
from fms._core.charts import as_positions, make_chart
from fms._core.inputs import as_points
from fms._core.options import Options
from fms.backends._arrays import device, move_like, namespace, widest_float
from fms.backends._choice import choose_backend
from fms.backends._protocol import Array, Backend, NonFiniteError
from fms.backends._shortcuts import gather

if TYPE_CHECKING:
    from fms._core.auto_bandwidth import Sweep


class Rule(NamedTuple):
    """What `predict` needs, besides the centres, to label rows as the call did.

    Results are pickled with it, so a new field goes last, with a default.
    """

    metric: str
    backend: str | None
    cluster_all: bool
    n_jobs: int | None
    in_float64: bool
    columns: tuple[str, ...] | None = None
    """The names, if a data frame was clustered."""
    radii_sq: Array | None = None
    """Of each centre's own window, under `n_neighbors`."""
    density: Density | None = None
    """Under assign="basin"."""


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters of points in memory; `fms.MeanShiftResult` describes the fields."""

    labels: Array
    centers: Array
    sizes: Array
    bandwidth: Any
    n_iter: int
    n_seeds: int
    _rule: Rule = field(repr=False)
    _sweep: "Sweep | None" = field(default=None, repr=False, kw_only=True)
    """How "auto" chose the bandwidth."""

    def predict(self, new_x: Any) -> Array:
        given, rule = as_points(new_x, "new_x"), self._rule
        if given.shape[0] and given.shape[1] != self.centers.shape[1]:
            raise ValueError(
                f"new_x has {given.shape[1]} columns but the centres have "
                f"{self.centers.shape[1]}; pass the same features as were clustered"
            )
        if not given.shape[0] or not self.centers.shape[0]:
            return no_labels(given)
        backend = choose_backend(given, rule.backend, rule.n_jobs)
        with backend.scope():
            try:
                return move_like(label_rows(self, backend, backend.receive(given), "new_x"), given)
            except NonFiniteError as error:
                raise NonFiniteError(error.row, "new_x") from None


def label_rows(clusters: Clusters, backend: Backend, x: Array, name: str = "x") -> Array:
    """Label at least one row by at least one centre, inside the backend's scope."""
    xp, rule = namespace(x), clusters._rule
    varying = rule.radii_sq is not None
    # Windows of repeated rows have no width, and the nearest centre does not depend on one.
    chart = make_chart(rule.metric, (clusters.bandwidth or 1.0) if varying else clusters.bandwidth)
    points, centers = chart.inward(x, name), chart.inward(backend.receive(clusters.centers))
    space = chart.space(Options(metric=rule.metric), points, centers)
    if rule.in_float64:
        space = space._replace(dtype=widest_float(x))
    centers = xp.astype(centers, space.dtype)

    def nearest(positions: Array, limit_sq: float = math.inf) -> Array:
        return backend.prepare(positions, None, space, None).assign(centers, limit_sq).labels

    labels = nearest(points, math.inf if rule.cluster_all or varying else space.radius_sq)
    if varying and not rule.cluster_all:
        own = xp.clip(labels, min=0)
        places = as_positions(backend.receive(clusters.centers), rule.metric)
        gaps_sq = xp.sum((as_positions(x, rule.metric) - gather(places, own)) ** 2, axis=1)
        inside = gaps_sq <= gather(backend.receive(rule.radii_sq), own)
        labels = xp.where(inside, labels, no_labels(x))
    if rule.density is not None:
        ends = climb_rows(backend, x, rule.density, chart, rule.metric)
        labels = xp.where(labels < 0, labels, nearest(ends))
    return labels


def count_labels(labels: Array, k: int) -> Array:
    """Return the number of rows with each label from 0 to k - 1."""
    xp = namespace(labels)
    wanted = xp.arange(k + 1, dtype=xp.int64, device=device(labels))
    edges = xp.searchsorted(xp.sort(labels, stable=False), wanted)
    return xp.astype(edges[1:] - edges[:-1], xp.int64)


def no_labels(x: Array) -> Array:
    xp = namespace(x)
    return xp.full(x.shape[0], -1, dtype=xp.int64, device=device(x))


def make_rule(options: Options, in_float64: bool) -> Rule:
    return Rule(options.metric, options.backend, options.cluster_all, options.n_jobs, in_float64)
