"""Changes of look that stand in for other stains and microscopes. Images are normalised."""

import numpy as np
from scipy import ndimage

from ._clips import background_of, territories
from ._draws import log_uniform, smooth_field


def restain(
    image: np.ndarray, labels: np.ndarray, diameter: float, rng: np.random.Generator
) -> np.ndarray:
    """Give the cells another texture, bright spots or dark nucleoli, and uneven brightness."""
    inside = labels > 0
    territory = territories(labels)
    background = background_of(image, territory)
    light = image - background
    if rng.random() < 0.35:  # an even stain that ends at the outline
        cells = np.maximum(labels, 0).ravel()
        level = np.bincount(cells, light.ravel()) / np.maximum(np.bincount(cells), 1)
        seams = ndimage.maximum_filter(labels, 2) != ndimage.minimum_filter(labels, 2)
        light = np.maximum(level, 0.15)[territory] * inside * (1 - rng.uniform(0, 0.4) * seams)
        light = ndimage.gaussian_filter(light, rng.uniform(0.4, 1.1))
        background *= rng.random()
    pattern = np.ones(image.shape)
    if rng.random() < 0.6:
        grain = diameter * log_uniform(rng, 0.025, 0.1)
        pattern *= np.exp(rng.uniform(0.1, 0.5) * smooth_field(image.shape, grain, rng))
    if rng.random() < 0.3:  # chromatin in clumps, with gaps as dark as the background
        clumps = smooth_field(image.shape, diameter * rng.uniform(0.035, 0.1), rng)
        pattern *= np.clip(rng.uniform(0.4, 1) + rng.uniform(0.5, 1.2) * clumps, 0, 2)
    if rng.random() < 0.35:
        size = max(diameter * rng.uniform(0.03, 0.09), 0.7)
        spots = _spots(inside, rng.uniform(1, 9) / diameter**2, size, rng)
        pattern *= 1 + log_uniform(rng, 0.6, 5) * spots
    if rng.random() < 0.35:
        size = diameter * rng.uniform(0.06, 0.13)
        deep = ndimage.minimum_filter(inside, int(3 * size) | 1)
        holes = _spots(deep, rng.uniform(2, 7) / diameter**2, size, rng)
        pattern *= 1 - rng.uniform(0.5, 0.95) * np.minimum(2 * holes, 1)
    light *= np.where(territory > 0, pattern, 1)
    if rng.random() < 0.6:
        gains = log_uniform(rng, 0.02, 0.7) ** rng.random(max(labels.max(), 0) + 1)
        light *= ndimage.uniform_filter(gains[territory] + (territory == 0) * (0.5 - gains[0]), 2)
        background *= gains.min()  # or debris would outshine the dimmed cells
    return (background + light).astype(np.float32)


def outshine(frames: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make a few cells of a clip far brighter than the span, as when it took them for specks."""
    chosen = np.append(False, rng.random(max(labels.max(), 0)) < 0.25)[np.maximum(labels, 0)]
    where = ndimage.gaussian_filter(chosen.astype(np.float32), rng.uniform(0.4, 1.1), axes=(1, 2))
    return frames + log_uniform(rng, 3, 50) * where * np.maximum(frames, 0)


def _spots(where: np.ndarray, density: float, size: float, rng: np.random.Generator) -> np.ndarray:
    """Scatter Gaussian spots of height about 1."""
    seeds = where * (rng.random(where.shape) < density) * rng.uniform(0.5, 1.2, where.shape)
    return ndimage.gaussian_filter(seeds, size, truncate=3) * (2 * np.pi * size**2)
