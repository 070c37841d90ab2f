"""Changes of look that stand in for other stains and microscopes. Images are normalised."""

import numpy as np
from scipy import ndimage

from ._clips import background_of, territories
from ._draws import log_uniform
from ._intensity import normalize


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
        pattern *= np.exp(rng.uniform(0.1, 0.5) * _field(image.shape, grain, rng))
    if rng.random() < 0.45:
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
        gains = log_uniform(rng, 0.08, 0.7) ** rng.random(max(labels.max(), 0) + 1)
        light *= ndimage.uniform_filter(gains[territory] + (territory == 0) * (0.5 - gains[0]), 2)
        background *= gains.min()  # or debris would outshine the dimmed cells
    return (background + light).astype(np.float32)


def vary_exposure(frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    gamma = log_uniform(rng, 0.8, 1.25)
    frames = np.sign(frames) * np.abs(frames) ** gamma
    return frames * log_uniform(rng, 0.65, 1.5) + rng.normal(0, 0.008)


def degrade(frames: np.ndarray, has_cells: bool, rng: np.random.Generator) -> np.ndarray:
    """Film (T, H, W) frames again with a worse microscope: blur, haze and noise."""
    shape = frames.shape[1:]
    if rng.random() < 0.3:
        frames = ndimage.gaussian_filter(frames, rng.uniform(0.5, 1.4), axes=(1, 2))
    level = max(float(np.percentile(frames[0], 97)), 0.1) if has_cells else 1.0
    if rng.random() < 0.15:  # saturation
        frames = np.minimum(frames, level * rng.uniform(0.5, 1))
    if rng.random() < 0.4:
        haze = ndimage.zoom(rng.random((3, 3)), np.divide(shape, 3), order=1)
        frames = frames + level * log_uniform(rng, 0.02, 0.4) * haze
    deviation = level * log_uniform(rng, 0.015, 0.5)
    noise = rng.standard_normal(frames.shape, np.float32)
    if rng.random() < 0.3:  # as after resampling or compression
        width = rng.uniform(0.4, 0.9 if has_cells else 2.0)
        noise = ndimage.gaussian_filter(noise, width, axes=(1, 2))
        noise *= 0.6 / noise.std()
    if rng.random() < (0.15 if has_cells else 0.3):  # few photons
        photon = deviation**2 / level
        dark = photon * log_uniform(rng, 0.01, 2)
        frames = rng.poisson((np.maximum(frames, 0) + dark) / photon) * photon
    else:
        shot = rng.uniform(0, 1.5) * np.maximum(frames, 0) / level
        frames = frames + deviation * noise * np.sqrt((1 + shot) / 1.5)
    if rng.random() < 0.1:  # a black level set too high
        frames = np.maximum(frames, 0)
    if rng.random() < 0.1:  # hot pixels
        frames = frames + (rng.random(shape) < 0.001) * level * rng.uniform(0.5, 3)
    if not has_cells or rng.random() < 0.6:
        frames = normalize(frames)
    flicker = np.exp(rng.normal(0, 0.06, (len(frames), 1, 1)))
    return frames * flicker * log_uniform(rng, 0.55, 1.25)


def _field(shape: tuple[int, ...], grain: float, rng: np.random.Generator) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), grain, truncate=3)
    return field / field.std()


def _spots(where: np.ndarray, density: float, size: float, rng: np.random.Generator) -> np.ndarray:
    """Scatter Gaussian spots of height about 1."""
    seeds = where * (rng.random(where.shape) < density) * rng.uniform(0.5, 1.2, where.shape)
    return ndimage.gaussian_filter(seeds, size, truncate=3) * (2 * np.pi * size**2)
