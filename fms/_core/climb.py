"""Follow seeds to their modes."""

import math

from fms._core.modes import Modes
from fms._core.problem import Problem
from fms.backends._protocol import Array, Sinks
from fms.backends._shortcuts import largest

BURST = 8
"""Steps between looks at the seeds: most need fewer, and a look has a cost of its own."""

SEED_VALUES = 2**21
"""Coordinates of the seeds in flight at once."""


class Climbers:
    """Seeds that take their steps in bursts, and stay on their backend in between."""

    def __init__(self, problem: Problem, rough: bool = False) -> None:
        self._cloud, self._books = problem.cloud, problem.bookkeeper
        self._max_iter = problem.options.max_iter
        self.rough = rough
        self.sinks: Sinks | None = None
        self.ended, self.moving = self._books.pile(), self._books.pile()
        self.most_steps = 0
        """Of any seed so far."""

    def start(self, seeds: Array, owners: Array | None = None) -> tuple[Modes, int]:
        """Give fresh seeds their first burst; return them as it left them, and its length."""
        steps = min(BURST, self._max_iter)
        shifted = Modes.of(self._cloud.shift(seeds, steps, owners, self.rough, self.sinks), owners)
        return shifted, self.collect(shifted)

    def advance(self, meeting_sq: float | None = None) -> None:
        """Give the moving seeds another burst, but only one of any that have met."""
        seeds, self.moving = self.moving.whole(), self._books.pile()
        if meeting_sq is not None and seeds.size > 1:
            apart = self._books.pile()
            apart.add(seeds, self._books.spread(seeds.positions, meeting_sq))
            seeds = apart.whole()
        steps = BURST
        if self.most_steps + BURST > self._max_iter:
            steps = min(BURST, self._max_iter - largest(seeds.steps))  # synchronize
        self.collect(self._books.resume(seeds, steps, self.rough, self.sinks))

    def collect(self, seeds: Modes) -> int:
        """Put each seed on its pile, unless it is EMPTY; return the most steps that one took."""
        most_steps = self._books.sort_out(seeds, self._max_iter, self.ended, self.moving)
        self.most_steps = max(self.most_steps, most_steps)
        return most_steps


def climb(problem: Problem, seeds: Array, owners: Array | None = None, quota: float = 1) -> Modes:
    """Follow seeds until a share `quota` of them has converged, and drop the rest."""
    climbers, wanted = Climbers(problem), math.ceil(quota * seeds.shape[0] - 1e-9)
    climbers.start(seeds, owners)
    while climbers.moving.size and seeds.shape[0] - climbers.moving.size < wanted:
        climbers.advance()
    modes = climbers.ended.whole()
    if quota < 1 and modes.size > wanted:
        # A burst runs past the step that met the quota; those that converged later do not count.
        modes = modes.where(modes.steps <= problem.xp.sort(modes.steps)[max(0, wanted - 1)])
    return modes


def climb_many(problem: Problem, seeds: Array | None) -> Modes:
    """Follow any number of seeds, or every eligible row for None, in bounded memory."""
    source = problem.eligible_rows() if seeds is None else seeds
    total = source.shape[0]
    modes, done, size = problem.bookkeeper.pile(), 0, 4096
    while done < total:
        stop = min(done + size, total)
        some = problem.cloud.rows(source[done:stop]) if seeds is None else source[done:stop, :]
        modes.add(climb(problem, some))
        done, size = stop, max(size, min(total // 50, SEED_VALUES // some.shape[1]))
        problem.options.report(done, total)
    return modes.whole()
