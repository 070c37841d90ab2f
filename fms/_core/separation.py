"""How well a partition of a sample on the host is separated, and whether by more than chance."""

import math
from typing import NamedTuple

import numpy as np

from fms._core.sampling import dithered

FEW_COLUMNS = 32


LEAST_SIZE, CRUMB = 5, 0.1
"""A cluster needs so many rows to be tested, and this share of another's to be its neighbour."""

TESTS = 12

TUBE_WIDTH = 1.6
"""In root mean square distances of the two clusters' rows from the line through their means."""

BINS_BETWEEN = 6
"""Bins from one cluster's mean to the other's, and half as many beyond each."""

SIGNIFICANT = 3.0
"""Standard errors by which a valley must be lower than the peaks on both sides."""

BEYOND_DOUBT = {128: 5.6, 64: 5.1, 32: 4.8, 16: 4.3}
"""The same for a warning, by the number of bins: more of them give chance more tries."""

LOOKED_INTO, DIRECTIONS, FINE_BINS = 3, 12, max(BEYOND_DOUBT)

WIDE_GAP, FEW_ROWS = 5.0, 8
"""Standard deviations between groups that stand apart, even if they are too small to show a valley.
It is wider for few rows, whose spread is less sure. The halves of an even blob are 3.5 apart."""


class Separation(NamedTuple):
    n_clusters: float = 0.0
    """Those that are large enough to be tested. A small one counts as a fraction."""
    n_separated: float = 0.0
    """Those that a valley parts from their nearest neighbour."""
    share: float = 0.0
    """The weight in the latter, as a share of all."""


class Partition:
    """Labelled rows, which should lie round the origin so that matrix products are accurate."""

    def __init__(self, rows: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> None:
        sizes, d = np.bincount(labels), rows.shape[1]
        if not sizes.all():
            labels, sizes = (np.cumsum(sizes > 0) - 1)[labels], sizes[sizes > 0]
        self.rows, self.weights, self.labels, self.sizes = rows, weights, labels, sizes
        self.masses = np.bincount(labels, weights)
        if d <= FEW_COLUMNS:
            sums = np.array([np.bincount(labels, column * weights) for column in rows.T]).T
        else:
            sums = (labels == np.arange(len(sizes))[:, None]) * weights @ rows
        self.means = sums / self.masses[:, None]
        self._lengths_sq = _lengths_sq(rows)
        self._mean_lengths_sq = np.bincount(labels, weights * self._lengths_sq) / self.masses

    def effective_count(self) -> float:
        """Return the number of equal clusters that would have the same entropy."""
        shares = self.masses / self.masses.sum()
        return math.exp(-shares @ np.log(shares))

    def silhouette(self, n_rows: int) -> float:
        """Return Rousseeuw's silhouette, as a mean over the first rows.

        Its distances are root mean squares, which follow from each cluster's sums, so that no pair
        of rows is compared. A row that has a cluster to itself scores 0.
        """
        rows, weights, labels, lengths_sq = (
            a[:n_rows] for a in (self.rows, self.weights, self.labels, self._lengths_sq)
        )
        table = (-2 * self.means) @ rows.T
        table += self._mean_lengths_sq[:, None]
        own, sizes = (labels, np.arange(len(rows))), self.sizes[labels]
        within = np.sqrt(np.abs(table[own] + lengths_sq) * sizes / np.maximum(sizes - 1, 1))
        table[own] = np.inf
        between = np.sqrt(np.abs(table.min(axis=0) + lengths_sq))
        scores = (between - within) / np.maximum(np.maximum(between, within), 1e-300)
        return float((scores * (sizes > 1)) @ weights / weights.sum())

    def separation(self) -> Separation:
        """Test some clusters for a valley between them and their nearest neighbour."""
        real = np.flatnonzero(self.sizes >= min(max(2, len(self.rows) // 10), LEAST_SIZE))
        if len(real) < 2:
            return Separation()
        # Clusters count by the root of their weight, so that a large background hides no others.
        roots = np.sqrt(self.masses[real] / self.masses.sum())
        marks = (np.arange(TESTS) + 0.5) * (roots.sum() / TESTS)
        picks = np.bincount(np.searchsorted(np.cumsum(roots), marks), minlength=len(real))
        tested, means, sizes = real[picks > 0], self.means[real], self.sizes[real]
        gaps_sq = _lengths_sq(means) - 2 * self.means[tested] @ means.T
        least_sizes = np.minimum(CRUMB * self.sizes[tested], np.sort(sizes)[-2])
        gaps_sq[(tested[:, None] == real) | (sizes < least_sizes[:, None])] = np.inf
        apart = self._stand_apart(tested, real[gaps_sq.argmin(axis=1)])
        breadth, masses = float(roots.sum()) ** 2, (picks * roots)[picks > 0]
        share = masses @ apart / masses.sum() * (roots @ roots)
        return Separation(breadth, breadth * float(picks[picks > 0] @ apart) / TESTS, float(share))

    def _stand_apart(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """Look for a valley in the rows of a tube through the means of each pair of clusters.

        All its rows count, whatever their label, for one bell has one peak in any tube.
        """
        m, n_bins, starts = len(these), 2 * BINS_BETWEEN, self.means[these]
        axes = self.means[those] - starts
        spans_sq = np.maximum(_lengths_sq(axes), 1e-300)
        along = (axes / spans_sq[:, None]) @ self.rows.T
        along -= (np.sum(axes * starts, axis=1) / spans_sq)[:, None]
        tubes, rows = np.nonzero((along > -0.5) & (along < 1.5))
        along, labels = along[tubes, rows], self.labels[rows]
        across_sq = self._lengths_sq[rows] - 2 * (starts @ self.rows.T)[tubes, rows]
        across_sq += _lengths_sq(starts)[tubes] - along**2 * spans_sq[tubes]

        def mean_over(chosen: np.ndarray, values: np.ndarray) -> np.ndarray:
            own = tubes[chosen]
            return np.bincount(own, values[chosen], m) / np.maximum(
                np.bincount(own, None, m) - 1, 1
            )

        in_this, in_that = labels == these[tubes], labels == those[tubes]
        widths_sq = TUBE_WIDTH**2 * mean_over(in_this | in_that, across_sq) + 1e-9 * spans_sq
        inside = across_sq <= widths_sq[tubes]
        bins = np.minimum((along[inside] + 0.5) * BINS_BETWEEN, n_bins - 1).astype(np.intp)
        cells, weights = tubes[inside] * n_bins + bins, self.weights[rows[inside]]
        masses = np.bincount(cells, weights, m * n_bins).reshape(m, n_bins)
        # Uneven weights vary as fewer rows would.
        noises = np.maximum(np.bincount(tubes[inside], weights**2, m), 1e-300)
        counts = masses * (masses.sum(axis=1) / noises)[:, None]

        variances = np.maximum(mean_over(in_this, along**2), mean_over(in_that, (along - 1) ** 2))
        fewest = np.minimum(self.sizes[these], self.sizes[those])
        between = counts[:, BINS_BETWEEN - 1 : BINS_BETWEEN + 1].sum(axis=1)
        is_far = WIDE_GAP**2 * variances * (1 + FEW_ROWS / (fewest - 1)) < 1
        is_far &= between < CRUMB * fewest
        return is_far | (valley_depths(counts) > SIGNIFICANT)


def has_inner_valley(rows: np.ndarray, centers: np.ndarray) -> bool:
    """Tell whether the rows of one of the first centres fall into groups along some direction."""
    if len(rows) < 2 * LEAST_SIZE:
        return False
    rng = np.random.default_rng(0)
    rows, centers = dithered(rows - centers[0], rng)[0], centers - centers[0].astype(np.float64)
    labels = (_lengths_sq(centers)[:, None] - 2 * centers @ rows.T).argmin(axis=0)
    for label in range(min(len(centers), LOOKED_INTO)):
        own = rows[labels == label]
        if len(own) < 2 * LEAST_SIZE:
            continue
        # Groups lie along the line between a row of each, in any number of dimensions.
        first, second = own[rng.integers(len(own), size=(2, DIRECTIONS))]
        along = np.sort((first - second) @ own.T, axis=1)
        trimmed = len(own) // 100
        along = along[:, trimmed : len(own) - trimmed]
        along = (along - along[:, :1]) / np.maximum(along[:, -1:] - along[:, :1], 1e-300)
        bins = np.minimum(along * FINE_BINS, FINE_BINS - 1).astype(np.intp)
        bins += FINE_BINS * np.arange(DIRECTIONS)[:, None]
        counts = np.bincount(bins.ravel(), minlength=DIRECTIONS * FINE_BINS).reshape(DIRECTIONS, -1)
        for depth in BEYOND_DOUBT.values():
            if valley_depths(counts).max() > depth:
                return True
            counts = counts[:, ::2] + counts[:, 1::2]
    return False


def valley_depths(counts: np.ndarray) -> np.ndarray:
    """Return the depth of each histogram's deepest valley, in standard errors."""
    # The root of a count has a standard error of a half. Pairs of bins make the edges matter less.
    heights = np.sqrt(counts[..., 1:] + counts[..., :-1] + 3 / 8)
    left = np.maximum.accumulate(heights, axis=-1)
    right = np.maximum.accumulate(heights[..., ::-1], axis=-1)[..., ::-1]
    return math.sqrt(2) * (np.minimum(left, right) - heights).max(axis=-1)


def _lengths_sq(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)
