"""Random draws for the training samples."""

import numpy as np
from scipy import ndimage

from ._scale import resize_array


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_direction(rng: np.random.Generator) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi)
    return np.array([np.sin(angle), np.cos(angle)])


def smooth_field(shape: tuple[int, ...], grain: float, rng: np.random.Generator) -> np.ndarray:
    """Return noise of deviation 1 that is smooth over `grain` pixels."""
    step = max(int(grain / 1.5), 1)  # a coarse field is drawn small, and enlarged
    noise = rng.standard_normal([side // step + 2 for side in shape], np.float32)
    field = ndimage.gaussian_filter(noise, grain / step, truncate=3, mode="wrap")
    return resize_array(field / field.std(), shape)
