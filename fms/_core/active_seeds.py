"""The seeds of "auto" in flight. Those that meet, or reach a known mode, are followed only once."""

import numpy as np

from fms._core.climb import Climbers
from fms._core.modes import Modes
from fms._core.problem import Problem
from fms.backends._protocol import CONVERGED, MOST_SINKS, MOVING, TOLERANCE, Array, Sinks

MEETING = 0.1
"""Radii within which two seeds are taken to be bound for the same mode."""

SINK, DOMINANT_SINK = 0.25, 1.0
"""Radii within which a seed is taken to be bound for a known mode, and for one whose window holds
most of the weight. Steps near such a background are the dearest of all, and merging would drop any
other mode so near it."""

ROUGH_REACH = 0.75
"""Radii that a mode of rough steps covers, as exact ones will move it a little."""

SINK_CANDIDATES = 32 * MOST_SINKS


class ActiveSeeds:
    def __init__(self, problem: Problem, gamma: float) -> None:
        self.n_released = 0
        self.n_known = 0
        """Distinct modes, as of the last release."""
        self.largest_share = 0.0
        """The share of the weight in the densest mode's window."""
        self._problem, self._books, self._gamma = problem, problem.bookkeeper, gamma
        self._climbers = Climbers(problem, rough=problem.space.gaussian)
        self._meeting_sq = MEETING**2 * problem.space.radius_sq
        self._real = np.float32 if problem.space.dtype == problem.xp.float32 else np.float64
        self._new_seeds: list[Array] = []
        self._n_covering = 0

    def release(self, seeds: Array) -> tuple[Modes, int]:
        """Follow new seeds until most have ended; return their first burst, and its length."""
        climbers = self._climbers
        burst = climbers.start(seeds)
        self.n_released += seeds.shape[0]
        self._new_seeds.append(seeds)
        if climbers.ended.size:
            self._update_sinks()
        # Early stopping: the slowest seeds do not hold up a round, but go on in the next one.
        while climbers.moving.size > (1 - self._gamma) * seeds.shape[0]:
            climbers.advance(self._meeting_sq)
        return burst

    def cover(self) -> Array:
        """Mark what the new seeds and modes cover, and return the rows that remain."""
        problem, xp, modes = self._problem, self._problem.xp, self._climbers.ended.whole()
        first, n_modes = self._n_covering, modes.size - self._n_covering
        new_modes = [modes.positions[first:, :]] if n_modes else []
        positions = self._books.concat(new_modes + self._new_seeds)
        self._n_covering, self._new_seeds = modes.size, []
        reach = np.ones(positions.shape[0], self._real)
        # A mode is up to one tolerance from where its last step began.
        reach[:n_modes] = ROUGH_REACH if self._climbers.rough else 1 - 2 * TOLERANCE
        limits_sq = problem.upload(reach**2 * problem.space.radius_sq)
        if n_modes and self._climbers.most_steps >= problem.options.max_iter:
            converged = xp.astype(modes.states[first:] == CONVERGED, limits_sq.dtype)
            limits_sq = xp.concat([limits_sq[:n_modes] * converged, limits_sq[n_modes:]])
        return problem.cloud.cover(positions, limits_sq)

    def finish(self) -> Modes:
        """Follow the last seeds, and return every mode."""
        while self._climbers.moving.size:
            self._climbers.advance(self._meeting_sq)
        modes = self._climbers.ended.whole()
        if not self._climbers.rough:
            return modes
        self._climbers = Climbers(self._problem)
        states = self._problem.upload(np.full(modes.size, MOVING, np.int8))
        self._climbers.collect(modes._replace(states=states))
        return self.finish()

    def _update_sinks(self) -> None:
        """Make sinks of the densest distinct modes."""
        problem, radius_sq = self._problem, self._problem.space.radius_sq
        modes = self._climbers.ended.whole()
        distinct, top_count = self._books.densest(modes, SINK_CANDIDATES, SINK**2 * radius_sq)
        self.n_known = distinct.shape[0]
        self.largest_share = top_count / (problem.weight or problem.n_eligible)
        n = min(self.n_known, MOST_SINKS)
        limits_sq = np.full(n, SINK**2 * radius_sq, self._real)
        if self.largest_share > 0.5:
            limits_sq[0] = DOMINANT_SINK**2 * radius_sq
        self._climbers.sinks = Sinks(distinct[:n, :], problem.upload(limits_sq))
