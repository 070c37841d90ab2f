"""Decide from the data whether comparing all pairs is better than an index."""

import numpy as np

from fms.backends._protocol import Space

FEW_ROWS = 2000
"""Up to here an index would save milliseconds, and cost a first call its compile."""

WIDE = 96
PROBES, FEWEST_OTHERS, MOST_OTHERS, ROWS_PER_OTHER = 64, 192, 2048, 32

CLOSE, COMPACT = 0.5, 1.25
"""Radii from a row to the nearest of a sample. Within the first, balls are small enough to be
skipped; within the second, they are if the other rows lie far off."""

BALL = 1.5
"""The radius of a row's ball, in such distances."""


def suits_products(x: np.ndarray, space: Space, is_batch: bool) -> bool:
    if len(x) <= FEW_ROWS:
        return True
    if is_batch or x.shape[1] < WIDE:
        return False
    count = min(max(len(x) // ROWS_PER_OTHER, FEWEST_OTHERS), MOST_OTHERS)
    sample = x[np.random.default_rng(0).choice(len(x), count, replace=False)].astype(np.float64)
    with np.errstate(all="ignore"):  # bad rows are for the cloud to refuse
        if space.cosine:
            sample /= np.sqrt(np.einsum("ij,ij->i", sample, sample))[:, None]
        else:
            sample -= sample[0]
        lengths_sq = np.einsum("ij,ij->i", sample, sample)
        gaps_sq = lengths_sq + lengths_sq[:PROBES, None] - 2 * sample[:PROBES] @ sample.T
        gaps = np.sqrt(np.abs(gaps_sq) / space.radius_sq)
        nearest, usual = np.partition(gaps, [1, count // 2], axis=1)[:, [1, count // 2]].T
        can_skip = (nearest <= CLOSE) | ((nearest <= COMPACT) & (1 + BALL * nearest < usual))
    return bool(can_skip.mean() < 0.5)
