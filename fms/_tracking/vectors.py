"""What embeddings say about identity, in the frames where they prove to stay with their cells."""

import numpy as np

from fms._tracking.cells import lengths
from fms._tracking.learning import Cue, Logistic, Statistics, log_of
from fms._tracking.window import Window

VECTOR = Cue("vector", Logistic(np.log(0.35), 0.3), Logistic(np.log(2.5), 0.4), limit=4)
"""The log of the distance between two vectors, in radii of the mean-shift window."""
SAME = 1.5
"""The distance within which two vectors may be one cell's."""
VETO = 16.0
"""Nats against a cell that stays put with another vector, where no other cell does so."""
FICKLE = 0.02
"""The share of cells that stay put with other vectors, at which the veto is gone."""
STAYING_PUT = 0.5
"""A step in cell radii. After a longer one, a vector that codes position is bound to differ."""

_NOISE = 0.15
_BLOCK = 1 << 16  # pairs whose differences are held at once


def weigh_vectors(
    window: Window, source: np.ndarray, target: np.ndarray, statistics: Statistics
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pair's value and evidence, and for each cell whether its frame's vectors hold."""
    cells = window.cells
    if not cells.vector.shape[1] or not len(source):
        return np.full(len(source), np.nan), np.zeros(len(source)), np.zeros(len(cells.size), bool)
    blocks = (slice(at, at + _BLOCK) for at in range(0, len(source), _BLOCK))
    change = np.concatenate(
        [lengths(cells.vector[target[block]] - cells.vector[source[block]]) for block in blocks]
    )
    travel = lengths(cells.position[target] - cells.position[source])

    next_frame = (cells.frame[target] - cells.frame[source] == 1) & np.isfinite(change)
    compared, kept, stayed = np.zeros((3, len(cells.size)), bool)
    compared[source[next_frame]] = True
    kept[source[next_frame & (change < SAME)]] = True
    stayed[source[next_frame & (travel < STAYING_PUT)]] = True
    following = np.maximum(cells.frame + 1 - window.first, 0)
    holding = 2 * np.bincount(following, kept) > np.bincount(following, compared)
    holds = holding[np.maximum(cells.frame - window.first, 0)]

    # One cell is left out, so that it does not vouch for itself.
    turncoats = max(int(np.count_nonzero(stayed & ~kept & holding[following])) - 1, 0)
    veto = VETO * max(1 - turncoats / (FICKLE * int(stayed.sum()) + 1e-9), 0)
    values = np.where(holds[target], log_of(change, _NOISE), np.nan)
    evidence = statistics.evidence(VECTOR, values)
    evidence -= veto * (holds[target] & (change > SAME) & (travel < STAYING_PUT))
    evidence[holds[target] & np.isnan(change)] = statistics.typical(VECTOR)
    return values, evidence, holds
