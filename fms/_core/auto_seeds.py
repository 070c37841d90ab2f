"""seeds="auto": OSOP's random seeds, and then seeds aimed at the points that nothing covers yet.

A point is covered when it lies within one radius of where a seed began or converged. Both are
places from which a seed was followed to its mode, so the guarantee holds whichever modes the merge
then keeps.
"""

import numpy as np

from fms._core import crowding
from fms._core.active_seeds import ActiveSeeds
from fms._core.climb import climb
from fms._core.modes import Modes
from fms._core.problem import Problem
from fms._core.scheduler import Scheduler, min_seeds, raised
from fms.backends._bookkeeping import QUICK_STEPS, RANKS
from fms.backends._protocol import Array

SMALL = 1024
"""Up to this many rows, all are candidates at once: one round costs less than several."""

RANDOM_SPACING, SMALL_SPACING, AIMED_SPACING = 0.25, 0.5, 1.0
"""Radii between seeds. Random ones fall where points are dense, and so where weak modes hide."""

MOST_RANDOM = 2**10
"""OSOP asks for ever more seeds to hit small clusters; past this, aiming at them is cheaper."""

FIRST_AIMED, MOST_AIMED, GROWTH = 2**11, 2**14, 4


def search_small(
    problem: Problem, hints: Array | None, starts: Array | None = None
) -> tuple[Modes, Array]:
    """Thin all the rows to seeds and follow them; return the modes, and the seeds' owners.

    With `starts`, the first row of each member, this does a whole batch at once.
    """
    xp, books, rows = problem.xp, problem.bookkeeper, problem.eligible_rows()
    owners = None if starts is None else xp.searchsorted(starts, rows, side="right") - 1
    candidates = problem.cloud.rows(rows)
    if hints is not None:
        candidates = books.concat([hints, candidates])
    kept = books.spread(candidates, SMALL_SPACING**2 * problem.space.radius_sq, owners)
    owners = None if owners is None else books.gather(owners, kept)
    modes = climb(problem, books.gather(candidates, kept), owners)
    return modes, xp.zeros_like(kept) if owners is None else owners


def search(
    problem: Problem, scheduler: Scheduler, rng: np.random.Generator, hints: Array | None
) -> tuple[Modes, int]:
    """Return the modes and the number of seeds followed."""
    n, active = problem.n_eligible, ActiveSeeds(problem, scheduler.gamma)
    if hints is not None and hints.shape[0]:
        active.release(hints)
    most = max(int(MOST_RANDOM * problem.options.part_of_whole), scheduler.n_initial)
    drawn, wanted = 0, min(scheduler.n_seeds, scheduler.n_initial)
    while drawn < min(wanted, n):
        rows = problem.eligible_rows(rng.integers(n, size=min(wanted, n) - drawn))
        if _release(problem, active, rows, RANDOM_SPACING, n) <= QUICK_STEPS:
            break  # clusters that stand apart hide no weak modes: aiming finds the rest
        needed = min_seeds(active.n_known, 1 - active.largest_share, scheduler.confidence)
        enough = raised(scheduler, max(wanted, scheduler.n_seeds), needed, n)
        drawn, wanted = wanted, min(enough, most)

    wanted = FIRST_AIMED
    while (pool := active.cover()).shape[0]:
        problem.options.report(n - pool.shape[0], n)
        rows = problem.bookkeeper.draw(pool, wanted, salt=int(rng.integers(RANKS)))
        _release(problem, active, rows, AIMED_SPACING, pool.shape[0])
        # A round passes over the whole pool, so rounds grow with the clusters found.
        wanted = min(GROWTH * wanted, max(MOST_AIMED, active.n_released // 2))
    problem.options.report(n, n)
    return active.finish(), active.n_released


def _release(
    problem: Problem, active: ActiveSeeds, rows: Array, spacing: float, n_pool: int
) -> int:
    """Thin rows drawn from a pool, and follow the rest; return the length of their first burst."""
    books, candidates = problem.bookkeeper, problem.cloud.rows(rows)
    kept = books.spread(candidates, spacing**2 * problem.space.radius_sq)
    shifted, steps = active.release(books.gather(candidates, kept))
    if crowding.may_be_crowded(problem, n_pool):
        crowding.check_sample(problem, books.gather(rows, kept), shifted, rows.shape[0], n_pool)
    return steps
