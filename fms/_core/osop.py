"""seeds="osop": the paper's policy."""

import numpy as np

from fms._core.climb import climb
from fms._core.crowding import check_cluster_count
from fms._core.modes import Modes, join, merge
from fms._core.problem import Problem
from fms._core.scheduler import Scheduler, min_seeds, raised, remember
from fms.backends._arrays import namespace
from fms.backends._protocol import Array


def seeds_needed(masses: Array, confidence: float) -> float:
    """Return N_min for clusters of these weights, with r the share outside the largest."""
    xp = namespace(masses)
    total = float(xp.sum(masses))  # synchronize
    if not total:
        return 1.0
    return min_seeds(masses.shape[0], 1 - float(xp.max(masses)) / total, confidence)


def search(problem: Problem, scheduler: Scheduler, rng: np.random.Generator) -> tuple[Modes, int]:
    """Double the random seeds until they suffice for what they found; return modes and seeds."""
    cloud, n = problem.cloud, problem.n_eligible
    picks = rng.permutation(n)
    parts, used, wanted = [], 0, scheduler.n_seeds
    while True:
        seeds = cloud.rows(problem.eligible_rows(picks[used:wanted]))
        parts.append(climb(problem, seeds, quota=scheduler.gamma))
        used, modes = min(wanted, n), join(parts)
        centers = merge(modes, cloud, problem.space.radius_sq).positions
        check_cluster_count(centers.shape[0], problem.options.max_clusters)
        needed = 1.0
        if centers.shape[0] > 1:
            needed = seeds_needed(cloud.assign(centers, np.inf).masses, scheduler.confidence)
        enough = raised(scheduler, wanted, needed, n)
        problem.options.report(used, min(enough, n))
        if enough == wanted:
            remember(scheduler, wanted, needed)
            return modes, used
        wanted *= 2
