"""A weighted sample in memory, on which the scheduler works between the passes."""

from dataclasses import replace
from typing import Any

import numpy as np

from fms._core import auto_seeds, osop
from fms._core.modes import Modes
from fms._core.options import Options
from fms._core.problem import pose
from fms._core.scheduler import Scheduler
from fms._dask.sampling import Drawn, join_drawn
from fms._dask.sweeping import Marks
from fms.backends._arrays import unit_rows
from fms.backends._choice import choose_backend
from fms.backends._protocol import TOLERANCE, Cloud, Space

TRUSTED_ROWS = 64
"""Sampled rows that a window needs before the sample may say where its seed is heading."""

TRUSTED_ERROR = 0.25
"""Radii by which the sample's step may differ from the exact one."""

STEPS_AHEAD = 32


class Guide:
    """The first sample, with the rows that the last pass found uncovered, if any."""

    def __init__(
        self, sample: Drawn, uncovered: Drawn | None, space: Space, options: Options
    ) -> None:
        drawn = sample if uncovered is None else join_drawn([sample, uncovered])
        weights = drawn.weights / drawn.weights.max() * drawn.stands_for
        weights /= weights.max()
        # A sample has modes that the data lacks, so only exact ones count towards the limit.
        options = replace(options, max_clusters=None, progress=None)
        backend = choose_backend(drawn.points, "numpy", options.n_jobs)
        self._problem = pose(backend, drawn.points, weights, space, options)
        self._new_rows = np.arange(0 if uncovered is None else len(sample.points), len(weights))
        self._trusted_count = TRUSTED_ROWS * weights[: len(sample.points)].mean()
        self.cloud = self._problem.cloud

    def search(self, n_rows: int, rng: np.random.Generator) -> tuple[Modes, int, list[Marks]]:
        """Seed from the newest rows; return the modes, the seeds followed, and what they cover."""
        options = self._problem.options
        scheduler = options.scheduler or Scheduler()
        if options.policy == "osop":
            return *osop.search(self._problem, scheduler, rng), []
        cloud: Any = _Recording(self.cloud, self._new_rows)
        problem = self._problem._replace(cloud=cloud, n_rows=n_rows)
        return *auto_seeds.search(problem, scheduler, rng, None), cloud.marks

    def look_ahead(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Return where seeds that an exact step took from `before` to `after` are likely to end.

        The sample's error changes slowly with position. So its steps, corrected by the error that
        this one showed, stand in for many passes.
        """
        space = self._problem.space
        errors = after - self.cloud.shift(before, 1).positions
        ahead = after.copy()
        going = np.flatnonzero(np.linalg.norm(errors, axis=1) <= TRUSTED_ERROR * space.radius)
        for _ in range(STEPS_AHEAD):
            if not len(going):
                break
            shifted = self.cloud.shift(ahead[going], 1)
            trusted = shifted.counts >= self._trusted_count
            going = going[trusted]
            moved = shifted.positions[trusted] + errors[going]
            moved = unit_rows(moved) if space.cosine else moved
            lengths = np.linalg.norm(moved - ahead[going], axis=1)
            ahead[going] = moved
            going = going[lengths > TOLERANCE / 8 * space.radius]
        return ahead


class _Recording:
    """A cloud with seeds from its last rows alone, which notes the marks for the chunks."""

    def __init__(self, cloud: Cloud, eligible: np.ndarray) -> None:
        self._cloud, self.eligible = cloud, eligible
        self.marks: list[Marks] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cloud, name)

    def cover(self, positions: np.ndarray, limits_sq: np.ndarray) -> np.ndarray:
        self.marks.append(Marks(positions, limits_sq))
        rest = self._cloud.cover(positions, limits_sq)
        return rest[rest >= self.eligible[0]]
