"""Sum the points in the window of each seed."""

import numpy as np

from fms.backends._numpy.dense.products import (
    Rows,
    blocks,
    error,
    paired_distances_sq,
    product,
    scores,
    within,
)
from fms.backends._protocol import Space

SPARSE_COLUMNS, SPARSE_PER_POINT, SPARSE_SHARE = 64, 8, 1 / 6
"""Adding beats multiplying with so many columns, if few windows hold each point, or each holds a
small share of the points."""

GAUSSIAN_ERROR = 1e-11
"""Of a squared radius: a distance that may be further off is worked out again for its weight."""


def window_sums(
    seeds: Rows,
    points: Rows,
    weights: np.ndarray | None,
    space: Space,
    owners: tuple[np.ndarray, np.ndarray] | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each window's sum, its weight, and its weight within one radius."""
    m, d = seeds.values.shape
    sums, masses, counts = np.zeros((m, d)), np.zeros(m), np.zeros(m)
    for some, others in blocks(m, len(points.values), d):
        a, b = seeds.take(some), points.take(others)
        own = None if weights is None else weights[others]
        known = scores(a, b)
        if owners is not None:
            known[owners[0][some, None] != owners[1][others]] = -np.inf
        inside = within(a, b, space.radius_sq, known)
        count = _weigh(inside, own)
        pulls = _bell(a, b, known, space.radius_sq) if space.gaussian else inside
        sums[some] += _sum(pulls, own, b.values)
        masses[some] += _weigh(pulls, own) if space.gaussian else count
        counts[some] += count
    return sums, masses, counts


def _bell(a: Rows, b: Rows, known: np.ndarray, radius_sq: float) -> np.ndarray:
    reached = within(a, b, 4 * radius_sq, known)
    if error(a, b) > GAUSSIAN_ERROR * radius_sq:
        i, j = np.nonzero(reached)
        known[i, j] = paired_distances_sq(a, i, b, j) / -2
    else:
        known -= a.halves[:, None]
    pulls = np.zeros(known.shape)
    pulls[reached] = np.exp(known[reached] * (4 / radius_sq))
    return pulls


def _weigh(pulls: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Add in an order of NumPy's own: counts rank the modes, and BLAS's order may vary."""
    if weights is not None:
        return np.einsum("ij,j->i", pulls, weights, dtype=np.float64)
    return (
        pulls.view(np.uint8).sum(axis=1, dtype=np.uint32) if pulls.dtype == bool else pulls.sum(1)
    )


def _sum(pulls: np.ndarray, weights: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    most = SPARSE_PER_POINT * len(values) + SPARSE_SHARE * pulls.size
    if values.shape[1] < SPARSE_COLUMNS or np.count_nonzero(pulls) > most:
        values = values.astype(np.float64, copy=False)
        return product(pulls, values if weights is None else values * weights[:, None])
    from scipy.sparse import csr_array

    m, n = pulls.shape
    places = np.flatnonzero(pulls)
    columns, shares = places % n, pulls.ravel()[places].astype(values.dtype)
    shares = shares if weights is None else shares * weights[columns]
    return csr_array((shares, columns, places.searchsorted(np.arange(m + 1) * n)), (m, n)) @ values
