"""The cosine embedding loss, with three changes that let a small network learn it in minutes.

The published loss leaves cells swollen, since the few background pixels beside them weigh nothing,
and lets a vector drift across its cell, which mean shift then cuts in pieces. So the background's
term is a cross-entropy that weighs outlines up, the pull is also on the angle itself, and the
nearest neighbours are pushed once more.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

_RADII = (8, 36)  # pixels: the cells that touch, and those that the tracker might confuse
_GRID = 24  # neighbourhoods are measured on so many blocks a side
_ANGLE_WEIGHT = 0.25
_CELL_WEIGHT = 0.5  # beside the background's term
_DOUBT = 0.002  # keeps the cross-entropy finite


def sharp_cosine_loss(embeddings: Sequence[Tensor], labels: np.ndarray, weights: Tensor) -> Tensor:
    """Return the loss of (B, T, C, H, W) embeddings; `weights` are those of the labels' pixels."""
    device = weights.device
    background = torch.as_tensor(labels == 0, device=device)
    clips = [[torch.as_tensor(p, device=device) for p in _instances(clip)] for clip in labels]
    losses = []
    for embedding in embeddings:
        first, rest = embedding.split([1, embedding.shape[2] - 1], dim=2)
        first = first[:, :, 0]
        cosine = first * (first.square() + rest.square().sum(2) + 1e-8).rsqrt()
        right = torch.where(background, cosine.square(), 1 - cosine.square())
        mask = weights * (background * (1 - cosine) / 2 - (right + _DOUBT).log())
        cells = [
            _cell_loss(vectors.flatten(1), *clip)
            for vectors, clip in zip(rest.transpose(1, 2).unbind(), clips, strict=True)
            if len(clip[0])
        ]
        losses.append(mask.mean() + _CELL_WEIGHT * sum(cells) / len(clips))
    return 0.3 * losses[0] + 0.7 * losses[1]


def _instances(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return n cell pixels of a clip, and their (cells, n) weights in the pull and in the push."""
    pixels = np.flatnonzero((labels > 0) & (np.indices(labels.shape).sum(0) % 2 == 0))
    names, cells = np.unique(labels.ravel()[pixels], return_inverse=True)
    own = cells == np.arange(len(names))[:, None]
    side = -(-max(labels.shape[1:]) // _GRID)
    y, x = (axis // side for axis in np.unravel_index(pixels, labels.shape)[1:])
    visited = np.zeros((len(names), _GRID**2), np.float32)
    visited[cells, y * _GRID + x] = 1
    steps_sq = (np.arange(_GRID, dtype=np.float32)[:, None] - np.arange(_GRID)) ** 2
    distances_sq = (steps_sq[:, None, :, None] + steps_sq[None, :, None]).reshape(_GRID**2, -1)
    push = np.zeros(own.shape, np.float32)
    for radius in _RADII:
        within = (distances_sq <= (radius / side) ** 2).astype(np.float32)
        near = (visited @ within > 0)[:, y * _GRID + x] & ~own
        push += near / np.maximum(near.sum(1, keepdims=True), 1) / len(_RADII)
    return pixels, (own / own.sum(1, keepdims=True)).astype(np.float32), push


def _cell_loss(vectors: Tensor, pixels: Tensor, pull: Tensor, push: Tensor) -> Tensor:
    units = functional.normalize(vectors.index_select(1, pixels).T, dim=1)
    means = functional.normalize(pull @ units, dim=1)
    distances = 1 - (units * means[pull.argmax(0)]).sum(1)
    pulled = pull.sum(0) @ (distances + _ANGLE_WEIGHT * (distances + 1e-3).sqrt())
    return (pulled + (push * (means @ units.T).square()).sum()) / len(pull)
