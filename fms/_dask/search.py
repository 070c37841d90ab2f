"""Find the modes of chunked rows: on a sample first, then exactly, a step to a pass."""

import functools
import math

import numpy as np

from fms._core import crowding
from fms._core.active_seeds import MEETING
from fms._core.charts import Chart
from fms._core.modes import Modes, join, merge
from fms._core.options import Options
from fms._core.problem import Problem
from fms._dask.guide import Guide
from fms._dask.rows import Rows
from fms._dask.sampling import Drawn, Sampler, Survey
from fms._dask.sweeping import Marks, Sweep, join_swept, sweep_chunk
from fms.backends._arrays import namespace, unit_rows
from fms.backends._protocol import CONVERGED, EMPTY, MOVING, TOLERANCE, Shifted, Space

GUIDED_STEPS = 12
"""After this many, a seed takes plain steps alone: only those are sure to converge."""


class Search:
    """One pass serves all the seeds that still move, and looks for rows that none covers."""

    def __init__(
        self,
        rows: Rows,
        chart: Chart,
        survey: Survey,
        space: Space,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self._rows, self._sample, self._space = rows, survey.sample, space
        self._chart, self._options, self._rng = chart, options, rng
        self.weight_scale = 1.0
        if rows.weights is not None:
            self.weight_scale = math.ldexp(1.0, min(1000, -math.frexp(survey.heaviest)[1]))
        self.guide = Guide(survey.sample, None, space, options)
        self.n_seeds = self.n_iter = 0
        self._tried = np.zeros((0, survey.sample.points.shape[1]), space.dtype)
        self._marks: list[Marks] = []

    def run(self, seeds: np.ndarray | None, sample_size: int) -> Modes:
        """Follow these seeds, or the policy's, to modes of all the rows."""
        options, pools = self._options, None
        if seeds is None:
            seeds = self._explore()
            if 4 * len(seeds) > len(self._sample.points):
                self._refuse_a_crowd()
            if options.policy == "auto" and not self._sample.complete:
                pools = self._sample.pools
        else:
            self.n_seeds = len(seeds)
        ended, moving = _fresh(seeds[:0]), _fresh(seeds)
        while moving.size or pools is not None:
            sampler = None if pools is None else Sampler.sharing(sample_size, pools, self._rng)
            stepped, uncovered = self._step(moving, sampler)
            going = (stepped.states == MOVING) & (stepped.steps < options.max_iter)
            ended = join([ended, stepped.where(~going & (stepped.states != EMPTY))])
            merged = merge(ended, self.guide.cloud, self._space.radius_sq)
            crowding.check_cluster_count(merged.size, options.max_clusters)
            if (guided := going & (stepped.steps <= GUIDED_STEPS)).any():
                ends = moving.positions[guided], stepped.positions[guided]
                stepped.positions[guided] = self.guide.look_ahead(*ends)
            moving, pools = stepped.where(going), None
            if uncovered is not None and len(uncovered.points):
                self.guide = Guide(self._sample, uncovered, self._space, options)
                moving = join([moving, _fresh(self._explore())])
                pools = None if uncovered.complete else uncovered.pools
            moving = moving.where(self._apart(ended.positions, moving.positions))
            options.report(self._rows.n_passes, self._rows.n_passes + 1 + bool(moving.size))
        self.n_iter = max(self.n_iter, int(ended.steps.max(initial=0)))
        return ended

    def _explore(self) -> np.ndarray:
        """Have the scheduler search the guide; return those of its modes that are new."""
        modes, n_seeds, marks = self.guide.search(self._rows.n, self._rng)
        self.n_seeds += n_seeds
        self.n_iter = max(self.n_iter, int(modes.steps.max(initial=0)))
        self._marks += marks
        densest_first = modes.positions[np.argsort(-modes.counts, kind="stable")]
        new = densest_first[self._apart(self._tried, densest_first)]
        self._tried = np.concatenate([self._tried, new])
        return new

    def _apart(self, known: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Tell which new positions have met neither a known one nor an earlier new one."""
        if not len(new):
            return np.zeros(0, bool)
        limit_sq = MEETING**2 * self._space.radius_sq
        return self.guide.cloud.thin(np.concatenate([known, new]), limit_sq)[len(known) :]

    def _step(self, seeds: Modes, sampler: Sampler | None = None) -> tuple[Modes, Drawn | None]:
        """Make a pass; with a sampler, it also draws from the rows that are not covered."""
        space, before = self._space, seeds.positions
        marks = Marks(*map(np.concatenate, zip(*self._marks, strict=True))) if sampler else None
        sweep = Sweep(
            self._chart, space, self._options.backend, self.weight_scale, before, marks, sampler
        )
        swept = self._rows.reduce(functools.partial(sweep_chunk, sweep), join_swept)
        filled = swept.masses > 0
        means = before + swept.pulls / np.where(filled, swept.masses, 1)[:, None]
        if space.cosine:
            means = np.where(means.any(axis=1, keepdims=True), unit_rows(means), before)
        after = means.astype(space.dtype)
        lengths = np.linalg.norm(after.astype(np.float64) - before, axis=1)
        states = np.where(lengths <= TOLERANCE * space.radius, CONVERGED, MOVING)
        states = np.where(filled, states, EMPTY).astype(np.int8)
        return Modes.of(Shifted(after, swept.counts, seeds.steps + 1, states)), swept.uncovered

    def _refuse_a_crowd(self) -> None:
        """Spend two cheap passes on an estimate, before one with a seed for most of the sample."""
        sample, cloud, n = self._sample, self.guide.cloud, int(self._sample.pools.sum())
        weights = sample.weights * self.weight_scale
        problem = Problem(cloud, self._space, self._options, weights, n, namespace(weights), "cpu")
        if crowding.may_be_crowded(problem, n):
            chances = sample.stands_for / sample.stands_for.sum()
            picks = np.random.default_rng(0).choice(len(chances), crowding.PROBE_SEEDS, p=chances)
            probes = self._step(self._step(_fresh(cloud.rows(picks)))[0])[0]
            crowding.check_sample(problem, picks, probes, len(picks), n)


def _fresh(positions: np.ndarray) -> Modes:
    m = len(positions)
    states = np.full(m, MOVING, np.int8)
    return Modes.of(Shifted(positions, np.zeros(m), np.zeros(m, np.int32), states))
