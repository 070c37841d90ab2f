"""Samples on the host, from which a bandwidth is chosen or judged."""

import numpy as np

from fms._core.charts import as_positions, check_not_minute
from fms.backends._arrays import check_finite, device, namespace, to_numpy
from fms.backends._protocol import Array

LEAST_LEVELS = 4
"""A column with fewer values holds categories, and not rounded measurements."""

REPEATS = 4
"""Rows for each value, from which a column's rounding shows as stripes."""

PROBES, ROWS_FOR_STEPS = 32, 1024
EVEN_STEPS = 1.01

LEAST_COPIES = 1500
"""Drawn from a histogram: few enough that a small call stays a small call."""

FILL_GAP = 1e9
"""Rows that lie this many times as far out as the next are no part of the data's own scale."""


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
    rows = as_positions(rows, metric)
    check_not_minute(rows)
    kept = _is_within_reach(rows)
    rows, masses = rows[kept], None if masses is None else masses[picks][kept].astype(np.float64)
    if masses is not None and metric == "euclidean":
        # A histogram's weights are counts, which tell far more than its few rows would.
        most = max(len(rows), LEAST_COPIES)
        count = round(masses.sum() / max(masses.min(), masses.sum() / most))
        copies = rng.choice(rows, count, p=masses / masses.sum())
        if _is_full_grid(rows, _steps(copies)):
            return copies, None
    return rows, masses


def _is_within_reach(rows: np.ndarray) -> np.ndarray:
    """Tell the rows from fill values such as 1e30, which stand apart at any bandwidth."""
    if not len(rows):
        return np.zeros(0, bool)
    offsets = np.abs(rows - middle(rows)).max(axis=1)
    ranked = np.sort(offsets)[len(rows) // 2 :]
    is_last = (ranked[:-1] > 0) & (ranked[1:] > FILL_GAP * ranked[:-1])
    return offsets <= ranked[:-1][is_last].min(initial=np.inf)


def _is_full_grid(rows: np.ndarray, steps: np.ndarray) -> bool:
    if not steps.all():
        return False
    gaps = np.abs((rows[:PROBES, None] - rows) / steps).sum(axis=2)
    return bool(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1)) < 1.5)


def middle(rows: np.ndarray) -> np.ndarray:
    """Return a place among shuffled rows that no outlier sways."""
    return np.sort(rows[:PROBES], axis=0)[min(PROBES, len(rows)) // 2]


def dithered(rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Spread rounded values over their step, or each level would pass for a cluster.

    Return the rows, and the widest step.
    """
    steps = _steps(rows)
    if not steps.any():
        return rows, 0.0
    return rows + rng.uniform(-0.5, 0.5, rows.shape) * steps, float(steps.max())


def _steps(rows: np.ndarray) -> np.ndarray:
    """Return the step to which each column is rounded, or 0."""
    gaps = np.diff(np.sort(rows[:: 1 + len(rows) // ROWS_FOR_STEPS], axis=0), axis=0)
    n_levels = np.count_nonzero(gaps, axis=0) + 1
    steps = np.zeros(rows.shape[1])
    for j in np.flatnonzero((n_levels >= LEAST_LEVELS) & (REPEATS * n_levels <= len(gaps))):
        between = gaps[gaps[:, j] > 0, j]
        if np.median(between) <= EVEN_STEPS * between.min():
            steps[j] = between.min()
    return steps
