"""Predict each cell's step from its neighbours' steps and from its own, before and after."""

from typing import NamedTuple

import numpy as np

from fms._tracking.cells import Cells, FrameIndex, lengths

NEIGHBOURS = 8
WILD_STEP = 3.0
"""Times the median step, beyond which a step is more likely a slip than a habit."""
_RIDGE = 10.0
"""Steps that are imagined to show no correlation, so that a few real ones prove little."""
_LEAST_STEP = 0.02  # cell radii; keeps cells that stand still from dividing by zero


class Motion(NamedTuple):
    """Steps are in cell radii for each frame."""

    flow: np.ndarray
    """The part of each cell's next step that its neighbours share."""
    own_in: np.ndarray
    """The rest of its last step, or 0 if that is unknown."""
    own_out: np.ndarray
    persistence: float
    """The correlation between one own step and the next."""
    typical_step: float
    """The median of the own steps."""

    def ahead(self, source: np.ndarray, frames: np.ndarray | int) -> np.ndarray:
        """Return how far cells are expected to go in some frames."""
        span = np.reshape(frames, (-1, 1))
        return span * self.flow[source] + np.sqrt(span) * self.persistence * self.own_in[source]

    def between(self, source: np.ndarray, target: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """The same with hindsight: also given how `target` goes on, as an AR(1) process."""
        own = self.own_in[source] + self.own_out[target]
        weight = self.persistence / (1 + self.persistence**2)
        return frames[:, None] * self.flow[source] + np.sqrt(frames)[:, None] * weight * own


def fit_motion(cells: Cells, region: np.ndarray, first: int) -> Motion:
    """Fit the steps that the regions took. `region` gives the one that each cell is made from."""
    regions = np.flatnonzero(region == np.arange(len(region)))
    # Of the final frames, only the last still has all its cells.
    frames = np.maximum(cells.frame, first - 1)
    distances, near = FrameIndex(cells, regions).nearest(frames, cells.position, NEIGHBOURS + 1)
    weights = (near != region[:, None]) / (1 + distances)

    known = lengths(cells.step_out[regions])
    known = known[np.isfinite(known)]
    limit = WILD_STEP * max(float(np.median(known)) if len(known) else 0, _LEAST_STEP)
    steps = [_capped(step, limit) for step in (cells.step_in, cells.step_out)]
    flows = [_weighted_mean(step, near, weights) for step in steps]
    coherence = np.clip(_slope(flows[1][regions], steps[1][regions]), 0, 1)
    own_in, own_out = (step - coherence * flow for step, flow in zip(steps, flows, strict=True))
    persistence = float(np.clip(_slope(own_in[regions], own_out[regions]), -0.5, 1))
    own = lengths(own_out[regions])
    own = own[np.isfinite(own)]
    return Motion(
        coherence * flows[1],
        np.nan_to_num(own_in),
        np.nan_to_num(own_out),
        persistence,
        float(np.median(own)) if len(own) else 0.0,
    )


def _capped(steps: np.ndarray, limit: float) -> np.ndarray:
    return steps * (limit / np.maximum(lengths(steps), limit))[:, None]


def _weighted_mean(steps: np.ndarray, near: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights * np.isfinite(steps[:, 0])[near]
    total = np.einsum("nk,nki->ni", weights, np.nan_to_num(steps).take(near, axis=0))
    return total / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    known = np.isfinite(x[:, 0] + y[:, 0])
    x, y, n = x[known], y[known], np.count_nonzero(known)
    return float(np.sum(x * y) / max(np.sum(x * x), _LEAST_STEP**2) * n / (n + _RIDGE))
