"""Training batches: random views of the annotated frames, as single frames or as clips."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage
from torch.nn.functional import grid_sample

from ._appearance import outshine, restain
from ._camera import blemish, degrade, renormalize, vary_exposure
from ._clips import animate, crowd, flow, stacked
from ._dataset import Example
from ._draws import log_uniform, smooth_field
from ._labels import UNKNOWN
from ._levels import compress
from ._normalizations import STAIN, TRANSMITTED
from ._presets import Preset
from ._scale import rescale, working_scale

_EMPTY_SHARE = 0.02
_BENT_SHARE = 0.4
_OUTSHONE_SHARE = 0.04
_INVERTED_SHARE = {STAIN: 0.025, TRANSMITTED: 0.2}
_HARD_SHARE_OF_CLIPS = 0.6  # memory is of most use where one frame is not enough


def draw_batch(
    examples: Sequence[Example], preset: Preset, normalization: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's (B, T, H, W) input and its training labels."""
    as_clips = rng.random() < preset.clip_share
    count, length = (preset.clips, preset.clip_length) if as_clips else (preset.stills, 1)
    odds = np.array([example.odds for example in examples])
    chosen = rng.choice(len(examples), count, p=odds / odds.sum())
    samples = [_sample(examples[i], preset, length, normalization, rng) for i in chosen]
    frames, labels = stacked(samples)
    return compress(frames.astype(np.float32), normalization), labels


def _sample(
    example: Example, preset: Preset, length: int, normalization: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    size = preset.crop
    if rng.random() < _EMPTY_SHARE:
        nothing = np.zeros((length, size, size), np.int32)
        noise = degrade(nothing.astype(np.float32), False, rng)
        return blemish(renormalize(noise, normalization), nothing, rng)
    hard = rng.random() < (_HARD_SHARE_OF_CLIPS if length > 1 else preset.hard_share)
    if length == 1 and not hard and rng.random() < preset.plain_share:
        # Resampling blurs away the grain that the model will meet.
        scale = working_scale(example.diameter * log_uniform(rng, 0.92, 1.08), normalization)
        places = _draw_places(example, size, scale, True, rng)
        image, mask = _warp(*example.frame, places, scale)
        return image[None] * log_uniform(rng, 0.9, 1.1), mask[None]
    scale = _draw_scale(example.diameter, hard, normalization, rng)
    places = _draw_places(example, size, scale, False, rng)
    frames, labels = stacked([_warp(*frame, places, scale) for frame in example.clip(length)])
    if len(frames) == 1:
        image, mask = frames[0], labels[0]
        complete = mask.min() >= 0  # cells without outlines cannot be cut out
        stained = normalization != TRANSMITTED
        if hard and complete and stained and not example.drawn and rng.random() < 0.7:
            image = restain(image, mask, example.diameter * scale, rng)
        if complete and not example.drawn and rng.random() < (0.3 if hard else 0.12):
            image, mask = crowd(image, mask, rng)
        as_sheet = not complete or (not stained and rng.random() < 0.6)
        if as_sheet or length == 1:
            frames, labels = flow(image, mask, length, rng)
        else:
            frames, labels = animate(image, mask, length, log_uniform(rng, *preset.speeds), rng)
    if hard and (length > 1 or not example.drawn):
        frames = degrade(frames, True, rng)
    if rng.random() < _INVERTED_SHARE.get(normalization, 0):
        frames = -frames
        if normalization == STAIN:  # finding nothing in a negative is what tells a stain's sign
            frames, labels = renormalize(frames, normalization), np.zeros_like(labels)
    elif hard and rng.random() < 0.5:
        frames = renormalize(frames, normalization)
    elif normalization == STAIN and labels.min() >= 0 and rng.random() < _OUTSHONE_SHARE:
        frames = outshine(frames, labels, rng)
    return blemish(vary_exposure(frames, rng), labels, rng)


def _draw_scale(diameter: float, hard: bool, normalization: str, rng: np.random.Generator) -> float:
    """Mostly the scale that the model will work at; sometimes one that it meets on the way."""
    if rng.random() < 0.07:  # lest a clump pass for one cell, or a speckled cell for many
        return min(
            rng.choice([log_uniform(rng, 2.5, 8), rng.uniform(55, 100)], p=[0.7, 0.3]) / diameter, 4
        )
    if rng.random() < 0.13:
        return min(log_uniform(rng, 7, 55) / diameter, 2.5)
    if hard and normalization != TRANSMITTED:
        return min(log_uniform(rng, 17, 40) / diameter, 2.5)
    return working_scale(diameter, normalization) * log_uniform(rng, 0.75, 1.33)


def _draw_places(
    example: Example, size: int, scale: float, plain: bool, rng: np.random.Generator
) -> np.ndarray:
    """Return the (size, size, 2) places in the image of a crop's pixels."""
    square = plain or rng.random() < 0.5
    angle = rng.integers(4) * np.pi / 2 if square else rng.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    stretch = 1 if plain else log_uniform(rng, 0.87, 1.15)
    matrix = np.diag([stretch, rng.choice([-1, 1]) / stretch]) @ turn / scale
    shape, half = np.array(example.frame.labels.shape), size / scale / 2
    if rng.random() < 0.75:
        middle = example.anchors[rng.integers(len(example.anchors))] + rng.uniform(-half, half, 2)
    else:
        middle = rng.uniform(0, shape)
    margin = np.minimum(half, shape / 2)
    middle = np.clip(middle, margin, shape - margin)
    places = np.indices((size, size), np.float32) - (size - 1) / 2
    if not plain and rng.random() < _BENT_SHARE:
        places += [rng.uniform(0, 3) * smooth_field((size, size), 12, rng) for _ in range(2)]
    return np.tensordot(places, matrix, (0, 1)) + (middle.round() if plain else middle) - 0.5


def _warp(
    image: np.ndarray, labels: np.ndarray, places: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Sample a frame at (size, size, 2) places."""
    # Cut out first: a frame may be far larger than the view.
    corners = places[:: len(places) - 1, :: len(places) - 1].reshape(-1, 2).T
    slack = 4 + 8 / scale
    start = np.clip(corners.min(1) - slack, 0, np.array(image.shape) - 1).astype(int)
    stop = np.maximum(corners.max(1) + slack, start + 1).astype(int)
    box = np.s_[start[0] : stop[0], start[1] : stop[1]]
    image, labels = image[box].astype(np.float32), labels[box]
    places = places - start
    grid = torch.from_numpy(((2 * places + 1) / image.shape - 1)[..., ::-1].astype(np.float32))

    def sample(plane: np.ndarray, mode: str = "bilinear") -> np.ndarray:
        source = torch.from_numpy(plane.astype(np.float32, copy=False))[None, None]
        return grid_sample(source, grid[None], mode, align_corners=False)[0, 0].numpy()

    cells = sample(labels, "nearest").astype(np.int32)
    # The nearest label would give an enlarged cell a stepped outline, so its mask is interpolated.
    if scale > 1.1 and labels.min() > UNKNOWN:
        grown = np.where(cells > 0, cells, ndimage.maximum_filter(cells, 3))
        cells = grown * (sample(labels > 0) > 0.5)
    return sample(rescale(image, scale) if scale < 0.77 else image), cells
