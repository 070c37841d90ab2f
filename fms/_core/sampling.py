"""Samples on the host, from which a bandwidth is chosen or judged."""

import numpy as np

from fms._core.charts import as_positions
from fms.backends._arrays import check_finite, device, namespace, to_numpy
from fms.backends._protocol import Array

LEAST_LEVELS = 4
"""A column with fewer values holds categories, and not rounded measurements."""

REPEATS = 4
"""Rows for each value, from which a column's rounding shows as stripes."""


def take_rows(x: Array, rows: np.ndarray) -> np.ndarray:
    """Return these rows as float64 on the host."""
    if isinstance(x, np.ndarray):  # its `take` would first copy the whole of a strided array
        return x[rows].astype(np.float64, copy=False)
    xp = namespace(x)
    taken = xp.take(x, xp.asarray(rows, device=device(x)), axis=0)
    return to_numpy(taken).astype(np.float64, copy=False)  # synchronize


def draw_sample(
    x: Array, weights: Array | None, size: int, metric: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return up to `size` of the rows that take part, shuffled, as positions; and their weights."""
    xp, masses = namespace(x), None if weights is None else to_numpy(weights)  # synchronize
    usable = np.ones(x.shape[0], bool) if masses is None else masses > 0
    if metric == "cosine":
        usable &= to_numpy(xp.any(x != 0, axis=1))  # synchronize
    pool = np.flatnonzero(usable)
    picks = rng.choice(pool, min(size, len(pool)), replace=False)
    rows = take_rows(x, picks)
    if not np.isfinite(rows).all():
        check_finite(x)  # names the row in x, and not in the sample
    return as_positions(rows, metric), None if masses is None else masses[picks].astype(np.float64)


def dithered(rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Spread rounded values over their step, or each level would pass for a cluster.

    Return the rows, and the widest step.
    """
    gaps = np.diff(np.sort(rows[:1024], axis=0), axis=0)
    n_levels = np.count_nonzero(gaps, axis=0) + 1
    steps = np.zeros(rows.shape[1])
    for j in np.flatnonzero((n_levels >= LEAST_LEVELS) & (REPEATS * n_levels <= len(gaps))):
        between = gaps[gaps[:, j] > 0, j]
        if np.median(between) <= 1.01 * between.min():
            steps[j] = between.min()
    if not steps.any():
        return rows, 0.0
    return rows + rng.uniform(-0.5, 0.5, rows.shape) * steps, float(steps.max())
