"""A sample of the rows, clustered and judged at one radius after another."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from fms._core.active_seeds import MEETING
from fms._core.auto_seeds import SMALL_SPACING
from fms._core.checks import as_generator
from fms._core.modes import Modes, merge
from fms._core.options import Options
from fms._core.sampling import PROBES, dithered, draw_sample, middle
from fms._core.separation import Partition, Separation
from fms._core.space import FLOAT32_REACH, output_dtype
from fms.backends._arrays import namespace, to_numpy, unit_rows, widest_float
from fms.backends._protocol import MOVING, Array, Backend, Cloud, Space
from fms.backends._shortcuts import gather, places_of

LEAST_SAMPLE, MOST_SAMPLE, SAMPLE_SHARE = 2**11, 2**15, 0.25

LEAST_SEEDS, ROWS_PER_SEED = 384, 12
"""The first rows of the sample are the seeds of each trial, and the rows that are scored."""

BURSTS = (4, 8, 32)
"""A trial's steps, between which seeds that have met are thinned."""

LEAST_WINDOW = 4
"""No radius is tried at which a typical row has fewer neighbours."""

WIDEST, NARROWEST = 1.25, 1e-12
"""The range of radii, in distances from the sample's mean to its farthest row."""

LEAST_COUNT = 1.1
"""Effective clusters. Under this, a high silhouette only says that a few rows lie far out."""


class Trial(NamedTuple):
    radius: float
    n_effective: float
    """The effective number of clusters."""
    silhouette: float = 0.0
    separation: Separation = Separation()

    @property
    def score(self) -> float:
        """The silhouette alone would stop at far groups of clusters, and never look inside them."""
        return self.silhouette * math.cbrt(1 + self.separation.n_separated)


class Sample:
    """Trials run on the backend, and are judged on the host."""

    def __init__(self, backend: Backend, x: Array, weights: Array | None, options: Options) -> None:
        size = min(max(LEAST_SAMPLE, int(SAMPLE_SHARE * x.shape[0])), MOST_SAMPLE)
        rng = as_generator(options.random_state)
        rows, masses = draw_sample(x, weights, size, options.metric, rng)
        self.size, self.widest, self.narrowest = len(rows), 1.0, math.inf
        if not self.size:
            return
        self._backend, self._dtype = backend, output_dtype(x)
        self._sphere, self._gaussian = options.metric != "euclidean", options.kernel == "gaussian"
        self._n_seeds = min(self.size, max(LEAST_SEEDS, self.size // ROWS_PER_SEED))
        self._masses = np.ones(self.size) if masses is None else masses
        self._weights = None if masses is None else backend.receive(masses)

        origin = middle(rows)
        centered = rows - origin
        self._points = backend.receive(rows if self._sphere else centered)
        self._reach = 1.0 if self._sphere else float(np.abs(centered).max())
        self._judged: np.ndarray
        self._judged, step = (centered, 0.0) if self._sphere else dithered(centered, rng)
        mean = self._masses[None] @ self._judged / self._masses.sum()
        if self._sphere:
            mean = unit_rows(mean + origin) - origin
        if centered.any() and (farthest := float(cdist(mean, self._judged).max())):
            self.widest = WIDEST * farthest
            self.narrowest = max(self._sparse_radius(), step, NARROWEST * farthest)

    def _sparse_radius(self) -> float:
        """Return the radius within which a typical row has only a few others."""
        gaps = cdist(self._judged[:PROBES], self._judged)
        k = min(LEAST_WINDOW, self.size // (2 * LEAST_WINDOW))
        radii = np.partition(gaps, k, axis=1)[:, k]
        # Repeats fill a window by themselves, and need a trial that parts them from all the rest.
        nearest = np.where(gaps > 0, gaps, np.inf).min(axis=1)
        return float(np.median(np.where(radii > 0, radii, nearest / 4)))

    def try_radius(self, radius: float) -> Trial:
        cloud, points = self._prepare(radius)
        shifted = cloud.shift(self._seeds(cloud, points, radius), BURSTS[0])
        for steps in BURSTS[1:]:
            if places_of(shifted.states == MOVING).shape[0]:  # synchronize
                shifted = cloud.shift(_thinned(cloud, shifted.positions, MEETING * radius), steps)
        centers = merge(Modes.of(shifted), cloud, radius**2).positions
        if centers.shape[0] == 1:
            return Trial(radius, 1.0)
        labels = to_numpy(cloud.assign(centers, math.inf).labels)  # synchronize
        partition = Partition(self._judged, self._masses, labels)
        if (count := partition.effective_count()) < LEAST_COUNT:
            return Trial(radius, count)
        silhouette = partition.silhouette(self._n_seeds)
        return Trial(radius, count, silhouette, partition.separation())

    def _seeds(self, cloud: Cloud, points: Array, radius: float) -> Array:
        """Return the first rows, and those of the small groups that they miss."""
        xp = namespace(points)
        seeds = _thinned(cloud, points[: self._n_seeds, :], SMALL_SPACING * radius)
        if self._n_seeds == self.size or 2 * seeds.shape[0] > self._n_seeds:
            return seeds
        missed = cloud.cover(seeds, xp.full_like(seeds[:, 0], radius**2))
        if not 0 < missed.shape[0] <= self._n_seeds:
            return seeds
        return xp.concat([seeds, _thinned(cloud, gather(points, xp.sort(missed)), radius)])

    def _prepare(self, radius: float) -> tuple[Cloud, Array]:
        """Return the indexed sample, and its rows."""
        xp, d = namespace(self._points), self._points.shape[1]
        fits = self._reach * math.sqrt(d) <= FLOAT32_REACH * radius and 1e-12 < radius < 1e12
        dtype = self._dtype if fits else widest_float(self._points)
        points = xp.astype(self._points, dtype, copy=False)
        weights = None if self._weights is None else xp.astype(self._weights, dtype, copy=False)
        space = Space(radius**2, self._sphere, self._gaussian, dtype, self._reach)
        return self._backend.prepare(points, weights, space, None), points


def _thinned(cloud: Cloud, positions: Array, spacing: float) -> Array:
    return gather(positions, places_of(cloud.thin(positions, spacing**2)))  # synchronize
