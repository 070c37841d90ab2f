"""The checked options of one call."""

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
from fms._core.scheduler import Scheduler
from fms.backends._choice import BACKENDS

METRICS = ("cosine", "euclidean")
KERNELS = ("flat", "gaussian")
SEED_POLICIES = ("auto", "osop", "all")

MOST_STEPS = 2**31 - 1
"""Steps are counted in int32."""

LEAST_COSINE_BANDWIDTH = 1e-24
"""Under this, float64 rounds a direction by more than the tolerance."""


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords of `fms.meanshift`, and a few for use inside the package."""

    bandwidth: float | None = None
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
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", as_positive("bandwidth", self.bandwidth))
            if self.metric == "cosine" and self.bandwidth >= 2:
                raise ValueError(
                    f"bandwidth {self.bandwidth:g} spans the whole sphere: a cosine distance is at "
                    'most 2. Use a smaller one, or metric="euclidean" if you meant a length'
                )
            if self.metric == "cosine" and self.bandwidth < LEAST_COSINE_BANDWIDTH:
                raise ValueError(
                    f"bandwidth {self.bandwidth:g} is finer than directions can be told apart; "
                    f"use {LEAST_COSINE_BANDWIDTH:g} or more"
                )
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

    def report(self, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(done, total)
