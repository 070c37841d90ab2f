"""The cosine embedding loss, and the loss of the head that predicts centres."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from fms.backends._torch import without_autocast

from ._labels import UNKNOWN, with_markers_as_cells
from ._network import LENGTH_UNIT
from ._sharp_loss import sharp_cosine_loss

_RADIUS = 50
_TYPICAL_RADIUS = 10.0  # a cell of this radius gives its pixels the weight 1


def cosine_embedding_loss(embedding: Tensor, labels: Tensor, *, radius: float = _RADIUS) -> Tensor:
    """Pull the pixels of a cell to one direction, and those of its neighbours square to it.

    An instance is one label over a whole clip. With ``m`` its mean embedding, it costs
    ``1 - mean(cos(m, e))`` over its own pixels plus ``mean(cos(m, e) ** 2)`` over the pixels of
    other cells within `radius` of any place that it visits. The background is an instance too:
    its ``m`` is the first axis and every cell is its neighbour. The loss is the mean over the
    instances of a clip, then over the clips (Payer et al., Medical Image Analysis 2019).

    Parameters
    ----------
    embedding : Tensor of shape (B, T, C, H, W)
        A network's output; it need not have unit length.
    labels : integer Tensor of shape (B, T, H, W)
        0 is background, and a cell keeps its label through its clip. Pixels with a negative
        label are not annotated, and take no part.
    radius : float, default 50
        In pixels. Cells further apart than this may share a direction.

    Returns
    -------
    Tensor
        A scalar on the embedding's device.

    Examples
    --------
    >>> import torch
    >>> from fms.rshn import cosine_embedding_loss
    >>> labels = torch.tensor([[[[0, 1, 2]]]])
    >>> float(cosine_embedding_loss(torch.eye(3).reshape(1, 1, 3, 1, 3), labels))
    0.0
    """
    if not isinstance(embedding, Tensor):
        raise TypeError(
            f"embedding must be a Tensor, not {type(embedding).__name__}; use torch.as_tensor"
        )
    labels = torch.as_tensor(labels)
    if embedding.ndim != 5 or labels.shape != embedding.shape[:2] + embedding.shape[3:]:
        raise ValueError(
            "embedding must have shape (B, T, C, H, W) and labels (B, T, H, W), not "
            f"{tuple(embedding.shape)} and {tuple(labels.shape)}; for still images, add a time "
            "axis with [:, None]"
        )
    if not embedding.numel():
        raise ValueError(
            f"embedding is empty, with shape {tuple(embedding.shape)}; skip this batch"
        )
    if labels.is_floating_point():
        raise TypeError(f"labels must be integers, not {labels.dtype}; pass labels.long()")
    if radius is None or isinstance(radius, str) or not radius >= 0:
        raise ValueError(f"radius must be 0 or more, or math.inf for no limit, not {radius!r}")
    with without_autocast(embedding.device):  # a cell's sum would overflow in float16
        return _cosine_loss([embedding], labels.cpu().numpy(), radius)


def training_loss(
    outputs: Sequence[Tensor], labels: np.ndarray, head: str, sharp: bool = False
) -> Tensor:
    """Average the head's loss over the hourglasses."""
    if head == "centers":
        return _center_loss(outputs, _targets(labels, outputs[0].device))
    if not sharp:
        return _cosine_loss(outputs, with_markers_as_cells(labels), _RADIUS)
    weights = _targets(labels, outputs[0].device)[:, :, 4]
    return sharp_cosine_loss(outputs, with_markers_as_cells(labels), weights)


def _cosine_loss(embeddings: Sequence[Tensor], labels: np.ndarray, radius: float) -> Tensor:
    device = embeddings[0].device
    precision = torch.promote_types(embeddings[0].dtype, torch.float32)
    # (B, C, T, H, W); taken apart once, since each indexing would cost a full-size gradient
    clips = [e.to(precision).transpose(1, 2).unbind() for e in embeddings]
    losses = []
    for index, clip_labels in enumerate(labels):
        parts = [torch.as_tensor(p, device=device) for p in _instances(clip_labels, radius)]
        losses += [_clip_loss(clip[index].flatten(1), *parts) for clip in clips]
    return torch.stack(losses).mean()


def _instances(labels: np.ndarray, radius: float) -> tuple[np.ndarray, ...]:
    """Return the background mask, the n cell pixels, their cells, and (cells, n) neighbourhoods."""
    pixels = np.flatnonzero(labels > 0)
    names, cells = np.unique(labels.ravel()[pixels], return_inverse=True)
    y, x = np.unravel_index(pixels, labels.shape)[1:]
    near = np.zeros((len(names), len(pixels)), bool)
    reach = int(min(radius, max(labels.shape)))
    for cell in range(len(names)):
        own = cells == cell
        top, left = max(y[own].min() - reach, 0), max(x[own].min() - reach, 0)
        bottom = min(y[own].max() + reach + 1, labels.shape[1])
        right = min(x[own].max() + reach + 1, labels.shape[2])
        away = np.ones((bottom - top, right - left), bool)
        away[y[own] - top, x[own] - left] = False
        boxed = ~own & (y >= top) & (y < bottom) & (x >= left) & (x < right)
        distance = ndimage.distance_transform_edt(away)
        near[cell, boxed] = distance[y[boxed] - top, x[boxed] - left] <= radius
    return (labels == 0).ravel(), pixels, cells, near


def _clip_loss(
    vectors: Tensor, background: Tensor, pixels: Tensor, cells: Tensor, near: Tensor
) -> Tensor:
    """Return the loss of one clip, whose `vectors` have shape (C, pixels)."""
    lengths = vectors.square().sum(0).clamp_min(1e-12).sqrt()
    along_first = vectors[0] / lengths
    total = ((1 - along_first) * background).sum() / background.sum().clamp_min(1)
    if len(pixels):
        inside = vectors.index_select(1, pixels)
        own = cells == torch.arange(len(near), device=cells.device)[:, None]
        means = functional.normalize(own.to(inside.dtype) @ inside.T, dim=1)
        cosines = means @ (inside / lengths[pixels])
        pull = 1 - (cosines * own).sum(1) / own.sum(1)
        push = (cosines.square() * near).sum(1) / near.sum(1).clamp_min(1)
        total = total + along_first[pixels].square().mean() + (pull + push).sum()
    return total / (len(near) + 1)


def _targets(labels: np.ndarray, device: torch.device) -> Tensor:
    targets = np.stack([_center_targets(frame) for frame in labels.reshape(-1, *labels.shape[2:])])
    return torch.as_tensor(targets, device=device).unflatten(0, labels.shape[:2])


def _center_loss(outputs: Sequence[Tensor], target: Tensor) -> Tensor:
    foreground, step_y, step_x, log_radius, weight, cell_weight = target.unbind(2)
    per_radius = LENGTH_UNIT / (LENGTH_UNIT * log_radius.exp()).clamp_min(4)
    losses = []
    for output in outputs:
        logit, y, x, size = output.unbind(2)
        miss = ((y - step_y).square() + (x - step_x).square() + 1e-3).sqrt() * per_radius
        shape = cell_weight * (2 * miss + 0.5 * (size - log_radius).abs())
        mask = functional.binary_cross_entropy_with_logits(logit, foreground, weight)
        losses.append(mask + shape.mean())
    return 0.3 * losses[0] + 0.7 * losses[1]


def _center_targets(labels: np.ndarray) -> np.ndarray:
    """Return the head's four channels for a frame, then the weights of its mask and its shapes."""
    cells = np.maximum(labels, 0)
    inside = cells > 0
    area = np.maximum(np.bincount(cells.ravel()), 1)
    radius = np.sqrt(area / np.pi)
    steps = [
        ((np.bincount(cells.ravel(), axis.ravel()) / area)[cells] - axis) * inside / LENGTH_UNIT
        for axis in np.indices(labels.shape)
    ]
    # A small cell counts as much in a score as a large one, so its few pixels weigh more. The
    # background around it does too, or small cells would come out swollen.
    cell_weight = np.clip(_TYPICAL_RADIUS / radius, 0.5, 3.0)[cells] * inside
    around = ndimage.maximum_filter(cell_weight, 5)
    weight = np.where(inside, cell_weight, np.maximum(around, 0.7)) * (labels != UNKNOWN)
    log_radius = np.log(radius / LENGTH_UNIT)[cells] * inside
    foreground = with_markers_as_cells(labels) > 0
    return np.stack([foreground, *steps, log_radius, 1.5 * weight, cell_weight], dtype=np.float32)
