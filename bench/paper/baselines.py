"""The paper's two GPU baselines, from its descriptions. They run wherever their input lives.

Both make every point a seed, and return each point's label under cosine distance.
"""

import math

import numpy as np

from bench.baseline import merge
from fms.backends._arrays import move_like, namespace, to_numpy, unit_rows
from fms.backends._protocol import TOLERANCE, Array

MAX_ITER = 300
PARALLEL_BYTES_PER_PAIR = 5  # a float32 and a bool


def hybrid(x: Array, bandwidth: float = 0.1) -> Array:
    """GPU_H: the host follows one seed at a time, and the device computes each of its steps."""
    x = unit_rows(x)
    ends = [_climb(x, x[row : row + 1, :], bandwidth) for row in range(x.shape[0])]
    modes, counts = (np.concatenate(part) for part in zip(*ends, strict=True))
    return _label(x, modes, counts, bandwidth)


def fully_parallel(x: Array, bandwidth: float = 0.1) -> Array:
    """GPU_P: all the seeds take each step at once, in one matrix of every pair."""
    x = unit_rows(x)
    return _label(x, *_climb(x, x, bandwidth), bandwidth)


def _climb(x: Array, seeds: Array, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes and their window counts, on the host."""
    xp, tolerance = namespace(x), TOLERANCE * math.sqrt(2 * bandwidth)
    for _ in range(MAX_ITER):
        before, (seeds, counts) = seeds, _step(x, seeds, bandwidth)
        if float(xp.max(xp.sum((seeds - before) ** 2, axis=1))) <= tolerance**2:  # synchronize
            break
    return to_numpy(seeds), to_numpy(counts)


def _step(x: Array, seeds: Array, bandwidth: float) -> tuple[Array, Array]:
    xp = namespace(x)
    # The copy keeps NumPy from taking x @ x.T for a symmetric product, which it fills in slowly.
    windows = xp.astype(xp.asarray(seeds, copy=True) @ x.T >= 1 - bandwidth, x.dtype)
    sums = windows @ x
    return sums / xp.sqrt(xp.sum(sums**2, axis=1, keepdims=True)), xp.sum(windows, axis=1)


def _label(x: Array, modes: np.ndarray, counts: np.ndarray, bandwidth: float) -> Array:
    centers = move_like(merge(modes, counts, bandwidth), x)
    return namespace(x).argmax(x @ centers.T, axis=1)
