"""Refuse data with more than `max_clusters` clusters, early where that can be seen."""

import math

import numpy as np

from fms._core.modes import Modes
from fms._core.problem import Problem
from fms.backends._protocol import Array

PROBE_SEEDS = 256
STANDARD_ERRORS = 4


def check_cluster_count(count: float, limit: int | None, estimated: bool = False) -> None:
    if limit is not None and count > limit:
        raise ValueError(
            f"x has {'an estimated ' if estimated else ''}{count:,.0f} clusters"
            f"{' or more' if estimated else ''} at this bandwidth, over max_clusters={limit:,}; "
            "use a larger bandwidth, or raise max_clusters if you want so many"
        )


def may_be_crowded(problem: Problem, n_pool: int) -> bool:
    limit = problem.options.max_clusters
    return limit is not None and n_pool > limit


def check_sample(problem: Problem, rows: Array, shifted: Modes, n_drawn: int, n_pool: int) -> None:
    """Estimate the clusters in a pool of rows from random seeds, as n times the mean of 1/count.

    Of `n_drawn` rows, only `rows` were shifted. The estimate errs low, so that nothing within the
    limit is refused: the other seeds count for nothing, and so do those that did not converge at
    once, since 1/count is a cluster's share only where the cluster stands apart.
    """
    books = problem.bookkeeper
    weights = None if problem.weights is None else books.gather(problem.weights, rows)
    total, total_sq = books.shares(shifted, weights)
    mean = total / n_drawn
    if n_drawn >= 32 and may_be_crowded(problem, math.ceil(n_pool * mean)):
        variance = max(0.0, total_sq / n_drawn - mean**2)
        # The second term allows for a kind of row so rare that the sample holds none.
        error = math.sqrt(variance / n_drawn) + mean / n_drawn
        lower_bound = n_pool * (mean - STANDARD_ERRORS * error)
        check_cluster_count(lower_bound, problem.options.max_clusters, estimated=True)


def probe(problem: Problem) -> None:
    """Shift a few seeds of our own for the estimate, before a policy spends long on many."""
    if may_be_crowded(problem, problem.n_eligible):
        picks = np.random.default_rng(0).integers(problem.n_eligible, size=PROBE_SEEDS)
        rows = problem.eligible_rows(picks)
        shifted = Modes.of(problem.cloud.shift(problem.cloud.rows(rows), 2))
        check_sample(problem, rows, shifted, PROBE_SEEDS, problem.n_eligible)
