"""Mean shift as it is defined, in float64, with no shortcuts. It shares no code with fms.

Rounding may settle a close call either way: a point on a window's edge, a step as long as the
tolerance, a tie. So results carry a `margin`, their closest call in radii, and a test can demand
full agreement from data that stays clear of them all.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

TOLERANCE = 1e-3


class Step(NamedTuple):
    positions: np.ndarray
    counts: np.ndarray
    empty: np.ndarray
    margin: float


class Clustering(NamedTuple):
    labels: np.ndarray
    centers: np.ndarray
    sizes: np.ndarray
    n_iter: int
    margin: float


class Points:
    """Weighted points and the window that looks at them."""

    def __init__(self, x, bandwidth, metric="cosine", kernel="flat", sample_weight=None):
        self.cosine, self.gaussian = metric == "cosine", kernel == "gaussian"
        self.radius = np.sqrt(2 * bandwidth) if self.cosine else bandwidth
        self.x, self.present = self.place(x)
        weights = 1.0 if sample_weight is None else np.asarray(sample_weight, np.float64)
        self.weights = weights * self.present

    def place(self, rows):
        """Return rows as positions, and which of them have one."""
        rows = np.asarray(rows, np.float64)
        if not self.cosine:
            return rows, np.ones(len(rows), bool)
        lengths = np.linalg.norm(rows, axis=1)
        return rows / np.where(lengths > 0, lengths, 1)[:, None], lengths > 0

    def radii(self, a, b):
        return cdist(a, b) / self.radius

    def step(self, seeds):
        seeds = np.asarray(seeds, np.float64)
        gaps = self.radii(seeds, self.x)
        pull = np.exp(-2 * gaps**2) * (gaps <= 2) if self.gaussian else gaps <= 1
        pull = pull * self.weights
        sums, masses = pull @ self.x, pull.sum(axis=1)
        divisors = (np.linalg.norm(sums, axis=1) if self.cosine else masses)[:, None]
        positions = np.divide(sums, divisors, out=seeds.copy(), where=divisors > 0)
        felt = gaps[:, self.weights > 0]
        margin = min(_least(felt - edge) for edge in ((1, 2) if self.gaussian else (1,)))
        return Step(positions, (gaps <= 1) @ self.weights, masses == 0, margin)

    def climb(self, seeds, max_iter):
        """Return the seeds' modes, with the counts of their last step, the steps and the margin."""
        seeds, counts = seeds.copy(), np.zeros(len(seeds))
        steps, alive = np.zeros(len(seeds), int), np.ones(len(seeds), bool)
        moving, margin = np.arange(len(seeds)), np.inf
        for _ in range(max_iter):
            if not len(moving):
                break
            step = self.step(seeds[moving])
            moved = np.linalg.norm(step.positions - seeds[moving], axis=1) / self.radius
            seeds[moving], counts[moving], alive[moving] = step.positions, step.counts, ~step.empty
            steps[moving] += 1
            margin = min(margin, step.margin, _least(moved - TOLERANCE))
            moving = moving[moved > TOLERANCE]
        return seeds[alive], counts[alive], steps[alive], margin

    def merge(self, modes, counts):
        """Return the centres, densest first, and the margin."""
        order = sorted(range(len(modes)), key=lambda i: (counts[i], *modes[i]), reverse=True)
        left, kept, margin = np.array(order, int), [], np.inf
        while len(left):
            first = left[0]
            gaps = self.radii(modes[[first]], modes[left])[0]
            rivals = left[(counts[left] == counts[first]) & (gaps > 1e-9)]
            lead = (modes[first, 0] - modes[rivals, 0]) / self.radius
            margin = min(margin, _least(gaps - 1), _least(lead))
            kept.append(first)
            left = left[gaps > 1]
        return modes[kept], margin

    def assign(self, centers, cluster_all=True):
        """Return each row's nearest centre, and the margin."""
        if not len(centers):
            return np.full(len(self.x), -1), np.inf
        gaps = self.radii(self.x, centers)
        labelled = self.present & (cluster_all | (gaps.min(axis=1) <= 1))
        nearest = np.sort(gaps[self.present], axis=1)[:, :2]
        margin = min(_least(np.diff(nearest)), np.inf if cluster_all else _least(nearest[:, 0] - 1))
        return np.where(labelled, gaps.argmin(axis=1), -1), margin


def meanshift(x, bandwidth, *, seeds="all", cluster_all=True, max_iter=300, **window):
    """Cluster from every row, or from an array of seeds; `window` is the rest of `Points`."""
    points = Points(x, bandwidth, **window)
    seeds, usable = (
        (points.x, points.weights > 0) if isinstance(seeds, str) else points.place(seeds)
    )
    modes, counts, steps, climb_margin = points.climb(seeds[usable], max_iter)
    centers, merge_margin = points.merge(modes, counts)
    labels, assign_margin = points.assign(centers, cluster_all)
    sizes = np.bincount(labels[labels >= 0], minlength=len(centers))
    margin = min(climb_margin, merge_margin, assign_margin)
    return Clustering(labels, centers, sizes, int(steps.max(initial=0)), margin)


def _least(differences):
    return np.abs(differences).min(initial=np.inf)


def basin_labels(points, centers, rows, max_iter=300):
    """Return the centre nearest to where each of these rows ends, and the margin."""
    ends, present = points.place(rows)
    ends, moving, margin = ends.copy(), np.flatnonzero(present), np.inf
    for _ in range(max_iter):
        if not len(moving):
            break
        step = points.step(ends[moving])
        moved = np.linalg.norm(step.positions - ends[moving], axis=1) / points.radius
        ends[moving], margin = step.positions, min(margin, step.margin, _least(moved - TOLERANCE))
        moving = moving[moved > TOLERANCE]
    return np.where(present, cdist(ends, centers).argmin(axis=1), -1), margin


def great_circles(a, b):
    """Return the angles between rows of (latitude, longitude), by the haversine formula."""
    halves = np.sin((a[:, None] - b) / 2) ** 2
    across = np.cos(a[:, :1]) * np.cos(b[:, 0])
    return 2 * np.arcsin(np.sqrt(np.clip(halves[..., 0] + across * halves[..., 1], 0, 1)))


class NearestRows(Points):
    """Weighted points, and a window that holds the k nearest and any as near as the last."""

    def __init__(self, x, k, **window):
        super().__init__(x, 1, **window)
        self.taking_part = self.weights > 0
        self.k = min(k, self.taking_part.sum())

    def window(self, position):
        """Return the distance to each row, and the radius."""
        gaps = np.linalg.norm(self.x - position, axis=1)
        return gaps, np.sort(gaps[self.taking_part])[self.k - 1] * (1 + 5e-10) + 1e-14

    def end(self, position, max_iter=300):
        for _ in range(max_iter):
            gaps, radius = self.window(position)
            gaps /= radius
            pull = self.weights * (
                np.exp(-2 * gaps**2) * (gaps <= 2) if self.gaussian else gaps <= 1
            )
            before, position = position, pull @ self.x / pull.sum()
            if self.cosine:
                position /= np.linalg.norm(position)
            if np.linalg.norm(position - before) <= TOLERANCE * radius + 1e-14:
                break
        return position

    def centers(self):
        """Return the kept modes of all the rows, and their radii."""
        modes = []
        for mode in map(self.end, self.x[self.taking_part]):
            gaps, radius = self.window(mode)
            mass = self.weights[gaps <= radius].sum()
            modes.append(((round(radius, 9), -round(mass, 9), *-mode.round(9)), mode, radius))
        kept = []
        for _, mode, radius in sorted(modes, key=lambda entry: entry[0]):
            if all(np.linalg.norm(mode - center) > reach for center, reach in kept):
                kept.append((mode, radius))
        return map(np.array, zip(*kept, strict=True))
