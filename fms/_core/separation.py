"""How well a partition of a sample on the host is separated, and whether by more than chance."""

import math
from functools import cached_property

import numpy as np

from fms._core.sampling import dithered

FEW_COLUMNS = 32

LEAST_SIZE = 5
TESTED_CLUSTERS = 12
BINS_BETWEEN = 6
"""Bins from one cluster's mean to the other's, and half as many beyond each."""

SIGNIFICANT = 3.0
"""Standard errors by which a valley must be lower than the peaks on both sides."""

BEYOND_DOUBT = 4.5
"""The same for a warning, which looks at many histograms."""

LOOKED_INTO, DIRECTIONS, FINE_BINS = 3, 12, 128

WIDE_GAP = 10.0
"""Standard deviations between two groups that stand apart, however few rows they have."""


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

    @cached_property
    def separated_share(self) -> float:
        """The share of the weight in clusters that a valley parts from their neighbour."""
        real = np.flatnonzero(self.sizes >= min(max(2, len(self.rows) // 10), LEAST_SIZE))
        if len(real) < 2:
            return 0.0
        tested = real[:: -(-len(real) // TESTED_CLUSTERS)]
        means = self.means[real]
        gaps_sq = _lengths_sq(means) - 2 * self.means[tested] @ means.T
        gaps_sq[tested[:, None] == real] = np.inf
        apart = self._stand_apart(tested, real[gaps_sq.argmin(axis=1)])
        share = self.masses[tested] @ apart / self.masses[tested].sum()
        return float(share * self.masses[real].sum() / self.masses.sum())

    def _stand_apart(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        starts, axes = self.means[these], self.means[those] - self.means[these]
        lengths_sq = np.maximum(_lengths_sq(axes), 1e-300)[:, None]
        along = (axes @ self.rows.T - np.sum(axes * starts, axis=1)[:, None]) / lengths_sq
        across_sq = self._lengths_sq - 2 * starts @ self.rows.T
        across_sq += _lengths_sq(starts)[:, None] - along**2 * lengths_sq
        in_this, in_that = self.labels == these[:, None], self.labels == those[:, None]
        in_pair = in_this | in_that
        sizes = self.sizes[these] + self.sizes[those]
        spreads = np.sqrt(
            np.maximum(
                np.sum(along**2 * in_this, axis=1) / (self.sizes[these] - 1),
                np.sum((along - 1) ** 2 * in_that, axis=1) / (self.sizes[those] - 1),
            )
        )
        # All the rows of a tube are counted, whatever their label: a bell has one peak in any tube.
        widths_sq = 2 * np.sum(np.abs(across_sq) * in_pair, axis=1) / sizes
        in_tube = (across_sq <= widths_sq[:, None] + 1e-9 * lengths_sq) & (np.abs(along - 0.5) < 1)
        tubes, rows = np.nonzero(in_tube)
        n_bins = 2 * BINS_BETWEEN
        bins = np.minimum((along[tubes, rows] + 0.5) * BINS_BETWEEN, n_bins - 1).astype(np.intp)
        cells, weights = tubes * n_bins + bins, self.weights[rows]
        masses, noises = (
            np.bincount(cells, w, len(these) * n_bins).reshape(-1, n_bins)
            for w in (weights, weights**2)
        )
        counts = masses * (masses.sum(axis=1) / np.maximum(noises.sum(axis=1), 1e-300))[:, None]
        is_empty_between = ~masses[:, BINS_BETWEEN - 1 : BINS_BETWEEN + 1].any(axis=1)
        return (valley_depths(counts) > SIGNIFICANT) | (is_empty_between & (WIDE_GAP * spreads < 1))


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
        while counts.shape[1] > BINS_BETWEEN * 2:
            if valley_depths(counts).max() > BEYOND_DOUBT:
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
