"""The seeds of "auto" in flight. Those that meet, or reach a known mode, are followed only once."""

from fms._core.climb import advance, split, start
from fms._core.modes import Modes, join
from fms._core.problem import Problem
from fms.backends._protocol import CONVERGED, MOST_SINKS, MOVING, TOLERANCE, Array, Sinks
from fms.backends._shortcuts import gather, lexsort, places_of

MEETING = 0.1
"""Radii within which two seeds are taken to be bound for the same mode."""

SINK, DOMINANT_SINK = 0.25, 1.0
"""Radii within which a seed is taken to be bound for a known mode, and for one whose window holds
most of the weight. Steps near such a background are the dearest of all, and merging would drop any
other mode so near it."""

ROUGH_REACH = 0.75
"""Radii that a mode of rough steps covers, as exact ones will move it a little."""


class ActiveSeeds:
    def __init__(self, problem: Problem, gamma: float) -> None:
        self.n_released = 0
        self.n_known = 0
        """Distinct modes, as of the last release."""
        self.largest_share = 0.0
        """The share of the weight in the densest mode's window."""
        self._problem, self._gamma = problem, gamma
        self._rough = problem.space.gaussian
        self._ended: list[Modes] = []
        self._moving: Modes | None = None
        self._sinks: Sinks | None = None
        self._new_seeds: list[Array] = []
        self._n_covering = 0

    def release(self, seeds: Array) -> Modes:
        """Follow new seeds until most have ended; return them as their first burst left them."""
        shifted = start(self._problem, seeds, None, self._rough, self._sinks)
        self.n_released += seeds.shape[0]
        self._new_seeds.append(seeds)
        self._collect(shifted)
        self._update_sinks()
        # Early stopping: the slowest seeds do not hold up a round, but go on in the next one.
        while self._moving is not None and self._moving.size > (1 - self._gamma) * seeds.shape[0]:
            self._advance()
        return shifted

    def cover(self) -> Array:
        """Mark what the new seeds and modes cover, and return the rows that remain."""
        problem, xp, space = self._problem, self._problem.xp, self._problem.space
        modes, seeds = join(self._ended[self._n_covering :]), xp.concat(self._new_seeds)
        self._n_covering, self._new_seeds = len(self._ended), []
        # A mode is up to one tolerance from where its last step began.
        radii = ROUGH_REACH if self._rough else 1 - 2 * TOLERANCE
        reach = xp.astype(modes.states == CONVERGED, space.dtype) * radii
        whole = xp.ones(seeds.shape[0], dtype=space.dtype, device=problem.device)
        limits_sq = xp.concat([reach, whole]) ** 2 * space.radius_sq
        return problem.cloud.cover(xp.concat([modes.positions, seeds]), limits_sq)

    def finish(self) -> Modes:
        """Follow the last seeds, and return every mode."""
        while self._moving is not None:
            self._advance()
        if not self._rough:
            return join(self._ended)
        modes = join(self._ended)
        self._rough, self._sinks, self._ended = False, None, []
        self._collect(modes._replace(states=self._problem.xp.full_like(modes.states, MOVING)))
        return self.finish()

    def _collect(self, seeds: Modes) -> None:
        ended, moving = split(self._problem, seeds)
        self._ended.append(ended)
        if moving is not None:
            self._moving = moving if self._moving is None else join([self._moving, moving])

    def _advance(self) -> None:
        moving, self._moving = self._moving, None
        if moving is not None:
            limit_sq = MEETING**2 * self._problem.space.radius_sq
            apart = moving.where(self._problem.cloud.thin(moving.positions, limit_sq))
            self._collect(advance(self._problem, apart, self._rough, self._sinks))

    def _update_sinks(self) -> None:
        """Make sinks of the densest distinct modes."""
        problem, xp = self._problem, self._problem.xp
        counts = xp.concat([modes.counts for modes in self._ended])
        if not counts.shape[0]:
            return
        densest = lexsort([-counts])[: min(counts.shape[0], 32 * MOST_SINKS)]
        modes = gather(xp.concat([modes.positions for modes in self._ended]), densest)
        distinct = places_of(problem.cloud.thin(modes, SINK**2 * problem.space.radius_sq))
        self.n_known = distinct.shape[0]
        weight = problem.weight or problem.n_eligible
        self.largest_share = float(gather(counts, densest[:1])[0]) / weight  # synchronize
        n = min(self.n_known, MOST_SINKS)
        radii = [DOMINANT_SINK if self.largest_share > 0.5 else SINK] + [SINK] * (n - 1)
        limits_sq = [share**2 * problem.space.radius_sq for share in radii]
        self._sinks = Sinks(
            gather(modes, distinct[:n]),
            xp.asarray(limits_sq, dtype=problem.space.dtype, device=problem.device),
        )
