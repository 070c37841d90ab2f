"""The checked options of one call."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from fms._core.checks import (
    RandomState,
    as_positive,
    check_choice,
    check_count,
    check_random_state,
)
from fms._core.inputs import as_floats
from fms._core.scheduler import Scheduler
from fms.backends._arrays import to_numpy
from fms.backends._choice import BACKENDS

METRICS = ("cosine", "euclidean", "haversine")
KERNELS = ("flat", "gaussian")
SEED_POLICIES = ("auto", "osop", "all")
ASSIGNMENTS = ("nearest", "basin")

COSINE_BANDWIDTH = 0.1

MOST_STEPS = 2**31 - 1
"""Steps are counted in int32."""

LEAST_COSINE_BANDWIDTH = 1e-24
"""Under this, float64 rounds a direction by more than the tolerance."""

LEAST_ANGLE = math.sqrt(2 * LEAST_COSINE_BANDWIDTH)


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords of `fms.meanshift`, and a few for use inside the package."""

    bandwidth: Any = None
    """A float, a tuple with one for each column, "auto" or None."""
    metric: str = "cosine"
    kernel: str = "flat"
    backend: str | None = None
    seeds: Any = "auto"
    scheduler: Scheduler | None = None
    cluster_all: bool = True
    max_iter: int = 300
    max_clusters: int | None = 100_000
    random_state: RandomState = 0
    n_jobs: int | None = None
    n_neighbors: int | None = None
    assign: str = "nearest"

    min_count: float = 0
    """Modes with a smaller window count are dropped before the points are assigned."""
    hints: Any = None
    """Positions that "auto" tries first, such as the centres of the frame before."""
    part_of_whole: float = 1
    """The share of an image that the rows are. "auto" then draws as few random seeds for them as it
    would in the whole, since which weak modes it finds depends on how thickly they fall."""
    progress: Callable[[int, int], None] | None = None
    """Called now and then with (done, total)."""
    warn_at_max_iter: bool = True

    def __post_init__(self) -> None:
        check_choice("metric", self.metric, METRICS)
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("backend", self.backend, (None, *BACKENDS))
        check_choice("assign", self.assign, ASSIGNMENTS)
        if self.n_neighbors is not None:
            self._check_neighbors()
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", _as_bandwidth(self.bandwidth, self.metric))
        if self.policy not in (None, *SEED_POLICIES) or isinstance(self.seeds, int | None):
            raise ValueError(
                f"unknown seeds {self.seeds!r}; choose from "
                f"{', '.join(map(repr, SEED_POLICIES))}, or pass an (m, d) array"
            )
        if not isinstance(self.scheduler, Scheduler | None):
            raise TypeError(f"scheduler must be an fms.Scheduler or None, not {self.scheduler!r}")
        if not isinstance(self.cluster_all, bool | np.bool_):
            raise TypeError(f"cluster_all must be True or False, not {self.cluster_all!r}")
        check_count("max_iter", self.max_iter)
        object.__setattr__(self, "max_iter", min(int(self.max_iter), MOST_STEPS))
        if self.max_clusters is not None:
            check_count("max_clusters", self.max_clusters)
        if not (self.n_jobs is None or (isinstance(self.n_jobs, Integral) and self.n_jobs < 0)):
            check_count("n_jobs", self.n_jobs)
        check_random_state(self.random_state)

    @property
    def policy(self) -> str | None:
        """How seeds are chosen, or None when the caller gives them."""
        return self.seeds if isinstance(self.seeds, str) else None

    @property
    def known_bandwidth(self) -> Any:
        """The bandwidth as a result holds it, or None if it depends on the data."""
        if self.bandwidth is None:
            return COSINE_BANDWIDTH if self.metric == "cosine" and not self.n_neighbors else None
        if isinstance(self.bandwidth, tuple):
            return np.array(self.bandwidth)
        return None if self.bandwidth == "auto" else self.bandwidth

    def check_columns(self, d: int) -> None:
        """Refuse points whose number of columns does not suit the metric or the bandwidths."""
        if self.metric == "haversine" and d != 2:
            raise ValueError(
                f'metric="haversine" takes 2 columns, latitude and longitude in radians, but x has '
                f"{d}; keep those two alone"
            )
        if isinstance(self.bandwidth, tuple) and len(self.bandwidth) != d:
            raise ValueError(
                f"bandwidth has {len(self.bandwidth)} values but x has {d} columns; "
                "give one for each column, or one number for all"
            )

    def _check_neighbors(self) -> None:
        check_count("n_neighbors", self.n_neighbors)
        object.__setattr__(self, "n_neighbors", int(self.n_neighbors or 0))
        if self.bandwidth is not None:
            raise ValueError("bandwidth and n_neighbors both set the window; give only one of them")
        if self.policy == "osop":
            raise ValueError('seeds="osop" needs a bandwidth; with n_neighbors use seeds="auto"')

    def report(self, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(done, total)


def _as_bandwidth(bandwidth: Any, metric: str) -> float | tuple[float, ...] | str:
    if isinstance(bandwidth, str):
        if bandwidth != "auto":
            raise TypeError(f'bandwidth must be a positive number or "auto", not {bandwidth!r}')
        return bandwidth
    if isinstance(bandwidth, list | tuple) or len(getattr(bandwidth, "shape", ())):
        return _for_each_column(bandwidth, metric)
    value = as_positive("bandwidth", bandwidth)
    if metric == "cosine" and value >= 2:
        raise ValueError(
            f"bandwidth {value:g} spans the whole sphere: a cosine distance is at "
            'most 2. Use a smaller one, or metric="euclidean" if you meant a length'
        )
    if metric == "haversine" and value >= math.pi:
        raise ValueError(
            f'bandwidth {value:g} spans the whole globe: under metric="haversine" it is in '
            "radians, so divide a distance in km by 6371"
        )
    least = {"cosine": LEAST_COSINE_BANDWIDTH, "haversine": LEAST_ANGLE}.get(metric, 0)
    if value < least:
        raise ValueError(
            f"bandwidth {value:g} is finer than directions can be told apart; use {least:g} or more"
        )
    return value


def _for_each_column(bandwidths: Any, metric: str) -> tuple[float, ...]:
    if metric != "euclidean":
        raise ValueError(
            f'a bandwidth for each column needs metric="euclidean"; under {metric}, give one number'
        )
    values = to_numpy(as_floats(bandwidths, "bandwidth"))
    if values.ndim != 1 or not values.size:
        raise ValueError(
            f"bandwidth has shape {values.shape}; give one for each column, or one number for all"
        )
    return tuple(as_positive(f"bandwidth[{j}]", value) for j, value in enumerate(values.tolist()))
