"""Faults of real acquisitions, put on a clean image and its labels."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

Scene = tuple[np.ndarray, np.ndarray]
_OFFSET, _GAIN, _FULL = 500.0, 8.0, 65_535


def _as_16_bit(image: np.ndarray) -> np.ndarray:
    return _OFFSET + _GAIN * image.astype(np.float64)


def _contrast(image: np.ndarray, labels: np.ndarray) -> float:
    return float(image[labels > 0].mean() - np.median(image[labels == 0]))


def margin(image: np.ndarray, labels: np.ndarray) -> Scene:
    widths = (0, 25), (40, 0)
    return np.pad(_as_16_bit(image), widths), np.pad(labels, widths)


def rotation(image: np.ndarray, labels: np.ndarray) -> Scene:
    return ndimage.rotate(_as_16_bit(image), 20, order=1), ndimage.rotate(labels, 20, order=0)


def speck(image: np.ndarray, labels: np.ndarray) -> Scene:
    image = _as_16_bit(image)
    room = ndimage.distance_transform_edt(labels == 0)[20:-20, 20:-20]
    y, x = np.add(np.unravel_index(room.argmax(), room.shape), 20)
    image[y - 4 : y + 4, x - 4 : x + 4] = _FULL
    return image, labels


def hot_line(image: np.ndarray, labels: np.ndarray) -> Scene:
    image = _as_16_bit(image)
    image[:, image.shape[1] // 3] = _FULL
    return image, labels


def glow(image: np.ndarray, labels: np.ndarray) -> Scene:
    """Add a hill of light twice as bright as the nuclei."""
    image = _as_16_bit(image)
    y, x = np.indices(image.shape) / np.reshape(image.shape, (2, 1, 1))
    hill = np.exp(-((y - 0.4) ** 2 + (x - 0.6) ** 2) / (2 * 0.3**2))
    return image + 2 * _contrast(image, labels) * hill, labels


def bright_and_dim(image: np.ndarray, labels: np.ndarray) -> Scene:
    """Make every fourth nucleus 30 times as bright."""
    image = _as_16_bit(image)
    chosen = ndimage.gaussian_filter(1.0 * (labels % 4 == 1), 0.7)
    return image + 29 * chosen * np.maximum(image - np.median(image[labels == 0]), 0), labels


def negative(image: np.ndarray, labels: np.ndarray) -> Scene:
    return _FULL - _as_16_bit(image), labels


BLEMISHES: dict[str, Callable[[np.ndarray, np.ndarray], Scene]] = {
    "A margin of zeros": margin,
    "Turned, with corners of zeros": rotation,
    "A saturated speck": speck,
    "A hot column": hot_line,
    "A glow": glow,
    "A quarter 30 times as bright": bright_and_dim,
    "Dark on bright": negative,
}
