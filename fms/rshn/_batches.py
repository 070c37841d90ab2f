"""Training batches: random views of the annotated frames, as single frames or as clips."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ._appearance import degrade, restain, vary_exposure
from ._clips import animate, crowd
from ._dataset import Example
from ._draws import log_uniform
from ._intensity import compress
from ._labels import UNKNOWN
from ._presets import Preset
from ._scale import working_scale

_EMPTY_SHARE = 0.03
_HARD_SHARE_OF_STILLS = 0.42
_HARD_SHARE_OF_CLIPS = 0.8  # memory is of most use where one frame is not enough


def draw_batch(
    examples: Sequence[Example], preset: Preset, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's (B, T, H, W) input and its training labels."""
    as_clips = rng.random() < preset.clip_share
    count, length = (preset.clips, preset.clip_length) if as_clips else (preset.stills, 1)
    # One crop covers less of an image with many cells, so such images are drawn more often.
    odds = np.array([len(example.anchors) for example in examples]) ** 0.35
    chosen = rng.choice(len(examples), count, p=odds / odds.sum())
    samples = [_sample(examples[i], preset.crop, length, rng) for i in chosen]
    frames, labels = map(np.stack, zip(*samples, strict=True))
    return compress(frames.astype(np.float32)), labels


def _sample(
    example: Example, size: int, length: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    if rng.random() < _EMPTY_SHARE:
        nothing = np.zeros((length, size, size), np.int32)
        return degrade(nothing.astype(np.float32), False, rng), nothing
    hard = rng.random() < (_HARD_SHARE_OF_CLIPS if length > 1 else _HARD_SHARE_OF_STILLS)
    scale = _draw_scale(example.diameter, hard, rng)
    matrix, offset = _draw_view(example, size, scale, rng)
    views = [_warp(*frame, matrix, offset, size) for frame in example.clip(length)]
    frames, labels = map(np.stack, zip(*views, strict=True))
    if len(frames) == 1:
        image, mask = frames[0], labels[0]
        complete = mask.min() >= 0  # cells without outlines cannot be cut out
        if hard and complete and rng.random() < 0.7:
            image = restain(image, mask, example.diameter * scale, rng)
        if complete and rng.random() < (0.35 if hard else 0.15):
            image, mask = crowd(image, mask, rng)
        if complete and length > 1:
            frames, labels = animate(image, mask, length, rng)
        else:
            frames, labels = np.stack([image] * length), np.stack([mask] * length)
    return (degrade(frames, True, rng) if hard else vary_exposure(frames, rng)), labels


def _draw_scale(diameter: float, hard: bool, rng: np.random.Generator) -> float:
    """Mostly the scale that the model will work at; sometimes one that it meets on the way."""
    if rng.random() < 0.15:
        return min(log_uniform(rng, 6, 56) / diameter, 2.5)
    if hard:
        return min(log_uniform(rng, 15, 34) / diameter, 2.5)
    return working_scale(diameter) * log_uniform(rng, 0.75, 1.33)


def _draw_view(
    example: Example, size: int, scale: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the affine map from a crop's pixels to the image's."""
    angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.5 else rng.integers(4) * np.pi / 2
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    stretch = log_uniform(rng, 0.87, 1.15)
    matrix = np.diag([stretch, rng.choice([-1, 1]) / stretch]) @ turn / scale
    shape, half = np.array(example.frame.labels.shape), size / scale / 2
    if rng.random() < 0.75:
        middle = example.anchors[rng.integers(len(example.anchors))] + rng.uniform(-half, half, 2)
    else:
        middle = rng.uniform(0, shape)
    margin = np.minimum(half, shape / 2)
    middle = np.clip(middle, margin, shape - margin) - 0.5
    return matrix, middle - matrix @ np.full(2, (size - 1) / 2)


def _warp(
    image: np.ndarray, labels: np.ndarray, matrix: np.ndarray, offset: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    # Cut out first: a frame may be far larger than the view.
    corners = matrix @ np.array([[0, 0, size, size], [0, size, 0, size]]) + offset[:, None]
    start = np.clip(corners.min(1) - 4, 0, np.array(image.shape) - 1).astype(int)
    stop = np.maximum(corners.max(1) + 5, start + 1).astype(int)
    box = np.s_[start[0] : stop[0], start[1] : stop[1]]
    image, labels = image[box].astype(np.float32), labels[box]
    shrink = np.sqrt(abs(np.linalg.det(matrix)))
    if shrink > 1.3:
        image = ndimage.gaussian_filter(image, 0.35 * shrink, truncate=2.5)
    view = {"matrix": matrix, "offset": offset - start, "output_shape": (size, size)}
    # The nearest label would give an enlarged cell a stepped outline, so its mask is interpolated.
    cells = ndimage.affine_transform(labels, **view, order=0, output=np.int32)
    if shrink < 0.9 and labels.min() > UNKNOWN:
        inside = ndimage.affine_transform((labels > 0).astype(np.float32), **view, order=1) > 0.5
        cells = np.where(cells > 0, cells, ndimage.maximum_filter(cells, 3)) * inside
    return ndimage.affine_transform(image, **view, order=1), cells
