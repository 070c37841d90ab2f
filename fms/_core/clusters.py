"""What a call returns."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fms._core.inputs import as_points
from fms._core.options import Options
from fms._core.space import make_space
from fms.backends._arrays import device, move_like, namespace, widest_float
from fms.backends._choice import choose_backend
from fms.backends._protocol import Array, NonFiniteError


class Rule(NamedTuple):
    """What `predict` needs, besides the centres, to label rows as the call did."""

    metric: str
    backend: str | None
    cluster_all: bool
    n_jobs: int | None
    in_float64: bool


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters of points in memory; `fms.MeanShiftResult` describes the fields."""

    labels: Array
    centers: Array
    sizes: Array
    bandwidth: float
    n_iter: int
    n_seeds: int
    _rule: Rule = field(repr=False)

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
            x, centers = backend.receive(given), backend.receive(self.centers)
            try:
                space = make_space(self.bandwidth, Options(metric=rule.metric), x, centers)
                if rule.in_float64:
                    space = space._replace(dtype=widest_float(x))
                cloud = backend.prepare(x, None, space, None)
            except NonFiniteError as error:
                raise NonFiniteError(error.row, "new_x") from None
            limit_sq = math.inf if rule.cluster_all else space.radius_sq
            labels = cloud.assign(namespace(x).astype(centers, space.dtype), limit_sq).labels
            return move_like(labels, given)


def no_labels(x: Array) -> Array:
    xp = namespace(x)
    return xp.full(x.shape[0], -1, dtype=xp.int64, device=device(x))


def make_rule(options: Options, in_float64: bool) -> Rule:
    return Rule(options.metric, options.backend, options.cluster_all, options.n_jobs, in_float64)
