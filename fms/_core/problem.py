"""One call's points and settings, as the seed policies see them."""

from typing import Any, NamedTuple

import numpy as np

from fms._core.gap_closing import GapClosedCloud, is_far_from_origin
from fms._core.options import Options
from fms.backends._arrays import device, namespace
from fms.backends._bookkeeping import Bookkeeper, bookkeeper_of
from fms.backends._protocol import Array, Backend, Cloud, Space


class Problem(NamedTuple):
    cloud: Cloud
    space: Space
    options: Options
    weights: Array | None
    n_rows: int
    xp: Any
    device: Any
    weight: float | None = None
    """The sum of the eligible rows' weights, if they have any."""

    @property
    def n_eligible(self) -> int:
        return self.n_rows if self.cloud.eligible is None else self.cloud.eligible.shape[0]

    @property
    def bookkeeper(self) -> Bookkeeper:
        return bookkeeper_of(self.cloud)

    def upload(self, array: np.ndarray) -> Array:
        return self.bookkeeper.upload(array, self.xp, self.device)

    def eligible_rows(self, picks: np.ndarray | None = None) -> Array:
        """Return the rows that may be seeds: all, or those at places drawn on the host."""
        eligible = self.cloud.eligible
        if picks is None:
            return self.upload(np.arange(self.n_rows)) if eligible is None else eligible
        places = self.upload(picks)
        return places if eligible is None else self.bookkeeper.gather(eligible, places)


def pose(
    backend: Backend,
    x: Array,
    weights: Array | None,
    space: Space,
    options: Options,
    starts: np.ndarray | None = None,
) -> Problem:
    """Index the points on their backend."""
    xp = namespace(x)
    if weights is not None:
        # A positive weight must not round to zero, or its row would lose its coverage.
        floor = xp.astype(weights > 0, weights.dtype) * float(xp.finfo(space.dtype).eps) ** 4
        weights = xp.astype(xp.maximum(weights, floor), space.dtype)
    if is_far_from_origin(x, space):
        cloud: Cloud = GapClosedCloud(backend, x, weights, space, starts)
    else:
        cloud = backend.prepare(x, weights, space, starts)
    problem = Problem(cloud, space, options, weights, x.shape[0], xp, device(x))
    if weights is None:
        return problem
    eligible = weights if cloud.eligible is None else xp.take(weights, cloud.eligible)
    return problem._replace(weight=float(xp.sum(eligible)))  # synchronize
