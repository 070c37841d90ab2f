"""Which runs touch each other, and which touch the image's edge."""

import itertools
import math

import numpy as np

from fms._segmentation.runs import Runs, meeting


def steps(ndim: int, most_axes: int) -> list[tuple[int, ...]]:
    """Return the moves of one pixel along at most this many axes at once, staying put included."""
    moves = itertools.product((-1, 0, 1), repeat=ndim)
    return [move for move in moves if np.count_nonzero(move) <= most_axes]


def side_by_side(runs: Runs) -> np.ndarray:
    """Return the runs that the next one touches within their row."""
    left = np.flatnonzero((runs.starts + runs.lengths)[:-1] == runs.starts[1:])
    return left[runs.starts[left + 1] % runs.shape[-1] != 0]


def touching_runs(runs: Runs, connectivity: int) -> np.ndarray:
    """Return (2, n): each pair of runs with pixels that are one step apart."""
    *rows, x = np.unravel_index(runs.starts, runs.shape)
    left = side_by_side(runs)
    pairs = [np.stack([left, left + 1])]
    for step in steps(len(rows), connectivity):
        if step <= (0,) * len(rows):  # the opposite step finds the same pairs
            continue
        sides = zip(rows, step, runs.shape, strict=False)
        stays = np.all([(at + by >= 0) & (at + by < size) for at, by, size in sides], axis=0)
        shift = sum(by * math.prod(runs.shape[axis + 1 :]) for axis, by in enumerate(step))
        may_slant = np.count_nonzero(step) < connectivity
        before, after = may_slant & (x > 0), may_slant & (x + runs.lengths < runs.shape[-1])
        moved = runs._replace(
            starts=runs.starts + shift - before, lengths=runs.lengths + before + after
        )
        i, j = meeting(moved.where(stays), runs)
        pairs.append(np.stack([np.flatnonzero(stays)[i], j]))
    return np.concatenate(pairs, axis=1)


def touching_labels(runs: Runs, connectivity: int) -> np.ndarray:
    """Return (2, n): each pair of labels that touch, less one, so as to index their rows."""
    a, b = np.sort(runs.labels[touching_runs(runs, connectivity)].astype(np.int64) - 1, axis=0)
    span = max(runs.count, 1)
    return np.stack(np.divmod(np.unique((a * span + b)[a != b]), span))


def labels_at_border(runs: Runs) -> np.ndarray:
    """Tell for each label whether it reaches an edge. An axis of one pixel has none."""
    firsts = np.unravel_index(runs.starts, runs.shape)
    lasts = (*firsts[:-1], firsts[-1] + runs.lengths - 1)
    reaches = np.zeros(runs.count, bool)
    for first, last, size in zip(firsts, lasts, runs.shape, strict=True):
        if size > 1:
            reaches[runs.labels[(first == 0) | (last == size - 1)] - 1] = True
    return reaches
