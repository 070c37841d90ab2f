"""bandwidth="auto": cluster a sample at several bandwidths, and take the best separated result."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from fms._core.active_seeds import MEETING
from fms._core.auto_seeds import SMALL_SPACING
from fms._core.charts import bandwidth_of
from fms._core.checks import as_generator
from fms._core.modes import Modes, merge
from fms._core.options import LEAST_ANGLE, Options
from fms._core.sampling import dithered, draw_sample
from fms._core.separation import Partition
from fms._core.space import FLOAT32_REACH, output_dtype
from fms.backends._arrays import namespace, to_numpy, widest_float
from fms.backends._protocol import MOVING, Array, Backend, Space
from fms.backends._shortcuts import gather, places_of

LEAST_SAMPLE, MOST_SAMPLE, SAMPLE_SHARE = 2**11, 2**15, 0.25

LEAST_SEEDS, ROWS_PER_SEED = 384, 12
"""The first rows of the sample are the seeds of each trial, and the rows that are scored."""

BURSTS = (4, 8, 32)
"""A trial's steps, between which seeds that have met are thinned."""

LEAST_WINDOW, PROBES = 4, 32
"""No bandwidth is tried at which the median of so many rows has fewer neighbours."""

EXPLORING, REFINING = 6, 3
"""The most trials over the whole range, and then beside the best."""

FINEST_STEP = 1.02
LEAST_COUNT = 1.1
"""Effective clusters. Under this, a high silhouette only says that a few rows lie far out."""

WELL_SEPARATED, SOMEWHAT_SEPARATED = 0.8, 0.25
"""Shares of the weight in clusters that a valley parts from their neighbour."""

SAME_SILHOUETTE, SAME_COUNT = 0.003, 0.02

WIDER_THAN_ALL, LEAST_SHARE = 1.25, 1e-12
"""The widest and narrowest radius, in distances from the sample's mean to its farthest row."""

WIDEST_CHORD = 1.999


class Sweep(NamedTuple):
    """The trials, by ascending bandwidth, and the choice."""

    bandwidths: np.ndarray
    n_clusters: np.ndarray
    silhouettes: np.ndarray
    chosen: float
    found_clusters: bool
    """If not, the choice spans the whole sample."""


class Trial(NamedTuple):
    radius: float
    count: float
    """The effective number of clusters."""
    silhouette: float = 0.0
    partition: Partition | None = None
    """None at the two ends of the range, where the outcome is taken for granted."""

    def is_like(self, other: "Trial") -> bool:
        same_count = abs(self.count / other.count - 1) < SAME_COUNT
        return same_count and abs(self.silhouette - other.silhouette) < SAME_SILHOUETTE

    def separated_share(self) -> float:
        return self.partition.separated_share if self.partition else 0.0


def choose_bandwidth(backend: Backend, x: Array, weights: Array | None, options: Options) -> Sweep:
    """Choose for at least one row on the backend, which also runs the trials."""
    sample = Sample(backend, x, weights, options)
    trials, plateau, radius = [], [], sample.extent
    if sample.least_radius < sample.extent:
        trials = _sweep(sample)
        if (best := _best(trials)) is not None and _shows_clusters(trials, best):
            plateau = [trial.radius for trial in trials if trial.is_like(best)]
            radius = plateau[len(plateau) // 2]
    if options.metric != "euclidean":
        radius = min(max(radius, 2 * LEAST_ANGLE), WIDEST_CHORD)
    tried = [(t.radius, t.count, t.silhouette) for t in trials if t.partition]
    radii, counts, silhouettes = np.reshape(tried, (-1, 3)).T
    chosen = float(bandwidth_of(radius, options.metric))
    return Sweep(bandwidth_of(radii, options.metric), counts, silhouettes, chosen, plateau != [])


class Sample:
    """Some of the rows, ready to be clustered at any radius."""

    def __init__(self, backend: Backend, x: Array, weights: Array | None, options: Options) -> None:
        size = min(max(LEAST_SAMPLE, int(SAMPLE_SHARE * x.shape[0])), MOST_SAMPLE)
        rng = as_generator(options.random_state)
        rows, masses = draw_sample(x, weights, size, options.metric, rng)
        self.size, self.extent, self.least_radius = len(rows), 1.0, math.inf
        if not self.size:
            return
        self._backend, self._dtype = backend, output_dtype(x)
        self._sphere, self._gaussian = options.metric != "euclidean", options.kernel == "gaussian"
        self._n_seeds = min(self.size, max(LEAST_SEEDS, self.size // ROWS_PER_SEED))
        self._weights = None if masses is None else backend.receive(masses)
        self._masses = np.ones(self.size) if masses is None else masses

        centered = rows - np.sort(rows[:PROBES], axis=0)[min(PROBES, self.size) // 2]
        self._points = backend.receive(rows if self._sphere else centered)
        self._scored, step = (centered, 0.0) if self._sphere else dithered(centered, rng)
        mean = self._masses @ self._scored / self._masses.sum()
        if farthest := float(cdist(mean[None], self._scored).max()):
            self.extent = WIDER_THAN_ALL * farthest
            self._reach = 1.0 if self._sphere else float(np.abs(centered).max())
            self.least_radius = max(self._crowded_radius(), step, LEAST_SHARE * farthest)

    def _crowded_radius(self) -> float:
        """Return the radius within which a typical row has a few others, its repeats apart."""
        gaps = cdist(self._scored[:PROBES], self._scored)
        has_repeats = np.count_nonzero(gaps == 0, axis=1) > LEAST_WINDOW
        gaps[gaps == 0] = np.inf
        k = min(LEAST_WINDOW, self.size // (2 * LEAST_WINDOW))
        radii = np.partition(gaps, k, axis=1)[:, k]
        # Repeats fill a window by themselves, and should get a trial that parts them from the rest.
        return float(np.median(np.where(has_repeats | (k < 2), gaps.min(axis=1) / 4, radii)))

    def cluster(self, radius: float) -> Trial:
        xp, radius_sq = namespace(self._points), radius**2
        fits = self._reach * math.sqrt(self._points.shape[1]) <= FLOAT32_REACH * radius
        dtype = self._dtype if fits and 1e-24 < radius_sq < 1e24 else widest_float(self._points)
        points = xp.astype(self._points, dtype, copy=False)
        weights = None if self._weights is None else xp.astype(self._weights, dtype, copy=False)
        space = Space(radius_sq, self._sphere, self._gaussian, dtype, self._reach)
        cloud = self._backend.prepare(points, weights, space, None)

        seeds, spacing = points[: self._n_seeds, :], SMALL_SPACING
        for steps in BURSTS:
            seeds = gather(seeds, places_of(cloud.thin(seeds, spacing**2 * radius_sq)))
            shifted = cloud.shift(seeds, steps)
            seeds, spacing = shifted.positions, MEETING
            if not places_of(shifted.states == MOVING).shape[0]:  # synchronize
                break
        centers = merge(Modes.of(shifted), cloud, radius_sq).positions
        labels = to_numpy(cloud.assign(centers, math.inf).labels)  # synchronize
        partition = Partition(self._scored, self._masses, labels)
        count = partition.effective_count()
        silhouette = partition.silhouette(self._n_seeds) if count >= LEAST_COUNT else 0.0
        return Trial(radius, count, silhouette, partition)


def _sweep(sample: Sample) -> list[Trial]:
    """Halve, again and again, the range of radii within which the clusters change most."""
    trials = [
        Trial(sample.least_radius, max(2, sample.size / LEAST_WINDOW)),
        Trial(sample.extent, 1),
    ]
    for turn in range(EXPLORING + REFINING):
        best = _best(trials) if turn >= EXPLORING else None
        ranges = [
            (a, b)
            for a, b in itertools.pairwise(trials)
            if b.radius > FINEST_STEP * a.radius and (best is None or best is a or best is b)
        ]
        if not ranges or (best and any(a.is_like(b) for a, b in ranges)):
            break
        a, b = max(ranges, key=lambda ends: _promise(*ends, refining=best is not None))
        trials.append(sample.cluster(math.sqrt(a.radius) * math.sqrt(b.radius)))
        trials.sort(key=lambda trial: trial.radius)
    return trials


def _promise(a: Trial, b: Trial, refining: bool) -> float:
    change = abs(math.log(a.count / b.count)) + SAME_COUNT
    promise = change * math.sqrt(math.log(b.radius / a.radius))
    return promise * max(a.silhouette + b.silhouette, SAME_SILHOUETTE) if refining else promise


def _best(trials: list[Trial]) -> Trial | None:
    """Return the highest peak of the silhouette, or a finer one whose clusters all stand apart.

    The silhouette alone would stop at far groups of clusters, and never look inside them.
    """
    peaks = [
        b
        for a, b, c in zip(trials, trials[1:], trials[2:], strict=False)
        if b.silhouette > 0 and a.silhouette <= b.silhouette >= c.silhouette
    ]
    highest = max(peaks, key=lambda trial: trial.silhouette, default=None)
    return next((p for p in peaks if p is highest or p.separated_share() >= WELL_SEPARATED), None)


def _shows_clusters(trials: list[Trial], best: Trial) -> bool:
    """Tell clusters from one blob, any cut of which has a fair silhouette but no valley."""
    others = (trial for trial in reversed(trials) if trial.count >= LEAST_COUNT)
    return any(t.separated_share() >= SOMEWHAT_SEPARATED for t in itertools.chain([best], others))
