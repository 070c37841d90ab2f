"""Follow seeds to their modes."""

import math

from fms._core.modes import Modes, join
from fms._core.problem import Problem
from fms.backends._protocol import CONVERGED, EMPTY, MOVING, Array, Sinks
from fms.backends._shortcuts import largest, places_of

BURST = 8
"""Steps between looks at the seeds: most need fewer, and a look has a cost of its own."""

SEED_VALUES = 2**21
"""Coordinates of the seeds in flight at once."""


def start(
    problem: Problem,
    seeds: Array,
    owners: Array | None,
    rough: bool = False,
    sinks: Sinks | None = None,
) -> Modes:
    """Give fresh seeds their first burst of steps."""
    steps = min(BURST, problem.options.max_iter)
    return Modes.of(problem.cloud.shift(seeds, steps, owners, rough, sinks), owners)


def advance(
    problem: Problem, seeds: Modes, rough: bool = False, sinks: Sinks | None = None
) -> Modes:
    """Give seeds that have steps left another burst."""
    taken = largest(seeds.steps)  # synchronize
    steps = min(BURST, problem.options.max_iter - taken)
    shifted = problem.cloud.shift(seeds.positions, steps, seeds.owners, rough, sinks)
    return Modes.of(shifted._replace(steps=shifted.steps + seeds.steps), seeds.owners)


def split(problem: Problem, seeds: Modes) -> tuple[Modes, Modes | None]:
    """Return the seeds that have ended on a point, and those that go on, if any do."""
    if not places_of(seeds.states != CONVERGED).shape[0]:  # synchronize
        return seeds, None
    going = (seeds.states == MOVING) & (seeds.steps < problem.options.max_iter)
    moving = seeds.where(going)
    return seeds.where(~going & (seeds.states != EMPTY)), moving if moving.size else None


def climb(problem: Problem, seeds: Array, owners: Array | None = None, quota: float = 1) -> Modes:
    """Follow seeds until a share `quota` of them has converged, and drop the rest."""
    ended, moving = split(problem, start(problem, seeds, owners))
    parts, wanted = [ended], math.ceil(quota * seeds.shape[0] - 1e-9)
    while moving is not None and seeds.shape[0] - moving.size < wanted:
        ended, moving = split(problem, advance(problem, moving))
        parts.append(ended)
    modes = join(parts)
    if quota < 1 and modes.size > wanted:
        # A burst runs past the step that met the quota; those that converged later do not count.
        modes = modes.where(modes.steps <= problem.xp.sort(modes.steps)[max(0, wanted - 1)])
    return modes


def climb_many(problem: Problem, seeds: Array | None) -> Modes:
    """Follow any number of seeds, or every eligible row for None, in bounded memory."""
    source = problem.eligible_rows() if seeds is None else seeds
    total = source.shape[0]
    parts, done, size = [], 0, 4096
    while done < total:
        stop = min(done + size, total)
        some = problem.cloud.rows(source[done:stop]) if seeds is None else source[done:stop, :]
        parts.append(climb(problem, some))
        done, size = stop, max(size, min(total // 50, SEED_VALUES // some.shape[1]))
        problem.options.report(done, total)
    return join(parts)
