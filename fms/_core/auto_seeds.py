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
from fms.backends._protocol import Array
from fms.backends._shortcuts import gather, largest, places_of

SMALL = 1024
"""Up to this many rows, all are candidates at once: one round costs less than several."""

RANDOM_SPACING, SMALL_SPACING, AIMED_SPACING = 0.25, 0.5, 1.0
"""Radii between seeds. Random ones fall where points are dense, and so where weak modes hide."""

MOST_RANDOM = 2**10
"""OSOP asks for ever more seeds to hit small clusters; past this, aiming at them is cheaper."""

FIRST_AIMED, MOST_AIMED, GROWTH = 2**11, 2**14, 4

_RANKS = 2**32
_GOLDEN_STEP = 2654435769


def search_small(
    problem: Problem, hints: Array | None, starts: Array | None = None
) -> tuple[Modes, Array]:
    """Thin all the rows to seeds and follow them; return the modes, and the seeds' owners.

    With `starts`, the first row of each member, this does a whole batch at once.
    """
    xp, rows = problem.xp, problem.eligible_rows()
    owners = None if starts is None else xp.searchsorted(starts, rows, side="right") - 1
    candidates = problem.cloud.rows(rows)
    if hints is not None:
        candidates = xp.concat([hints, candidates])
    kept = _spread(problem, candidates, SMALL_SPACING, owners)
    owners = None if owners is None else gather(owners, kept)
    modes = climb(problem, gather(candidates, kept), owners)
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
        shifted = _release(problem, active, rows, RANDOM_SPACING, n)
        if largest(shifted.steps) <= 2:  # synchronize
            break  # clusters that stand apart hide no weak modes: aiming finds the rest
        needed = min_seeds(active.n_known, 1 - active.largest_share, scheduler.confidence)
        enough = raised(scheduler, max(wanted, scheduler.n_seeds), needed, n)
        drawn, wanted = wanted, min(enough, most)

    wanted = FIRST_AIMED
    while (pool := active.cover()).shape[0]:
        problem.options.report(n - pool.shape[0], n)
        _release(problem, active, _draw(problem, pool, wanted, rng), AIMED_SPACING, pool.shape[0])
        wanted = min(GROWTH * wanted, MOST_AIMED)
    problem.options.report(n, n)
    return active.finish(), active.n_released


def _release(
    problem: Problem, active: ActiveSeeds, rows: Array, spacing: float, n_pool: int
) -> Modes:
    """Thin rows drawn from a pool, and follow those that are left; return their first burst."""
    candidates = problem.cloud.rows(rows)
    kept = _spread(problem, candidates, spacing)
    shifted = active.release(gather(candidates, kept))
    if crowding.may_be_crowded(problem, n_pool):
        crowding.check_sample(problem, gather(rows, kept), shifted, rows.shape[0], n_pool)
    return shifted


def _spread(
    problem: Problem, candidates: Array, spacing: float, owners: Array | None = None
) -> Array:
    """Return the places of candidates that are `spacing` radii apart."""
    keep = problem.cloud.thin(candidates, spacing**2 * problem.space.radius_sq, owners)
    return places_of(keep)  # synchronize


def _ranks(rows: Array, rng: np.random.Generator) -> Array:
    """Shuffle by a rank that depends on the row alone.

    Backends that differ over one row on a window's edge then still draw the same other rows.
    """
    return ((rows & (_RANKS // 2 - 1)) * _GOLDEN_STEP + int(rng.integers(_RANKS))) & (_RANKS - 1)


def _draw(problem: Problem, pool: Array, wanted: int, rng: np.random.Generator) -> Array:
    """Return about `wanted` rows of the pool, in random order."""
    xp, ranks = problem.xp, _ranks(pool, rng)
    if pool.shape[0] > wanted:
        bar = max(_RANKS * wanted // pool.shape[0], int(xp.min(ranks)))  # synchronize
        lowest = places_of(ranks <= bar)
        pool, ranks = gather(pool, lowest), gather(ranks, lowest)
    return gather(pool, xp.argsort(ranks, stable=False))
