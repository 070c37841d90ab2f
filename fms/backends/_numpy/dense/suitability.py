"""Decide from the data whether comparing all pairs is better than an index."""

import numpy as np

from fms.backends._protocol import Space

FEW_ROWS = 2000
"""Up to here an index would save milliseconds, and cost a first call its compile."""

WIDE, SAMPLE = 96, 192

CLOSE = 0.5
"""Radii. Where most sampled rows have another so near, balls are small enough to be skipped."""


def suits_products(x: np.ndarray, space: Space, is_batch: bool) -> bool:
    if len(x) <= FEW_ROWS:
        return True
    if is_batch or x.shape[1] < WIDE:
        return False
    sample = x[np.linspace(0, len(x) - 1, SAMPLE).astype(int)].astype(np.float64)
    with np.errstate(all="ignore"):  # bad rows are for the cloud to refuse
        if space.cosine:
            sample /= np.sqrt(np.einsum("ij,ij->i", sample, sample))[:, None]
        else:
            sample -= sample[0]
        products = sample @ sample.T
        distances_sq = products.diagonal() + products.diagonal()[:, None] - 2 * products
        has_close = np.count_nonzero(distances_sq <= CLOSE**2 * space.radius_sq, axis=1) > 1
    return bool(has_close.mean() < 0.5)
