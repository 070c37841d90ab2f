"""The size of cell that the network works best at, and resizing to it."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ._normalizations import GLOBAL

SMALLEST_DIAMETER, USUAL_DIAMETER = 15.0, 22.0
_RANGE, _GLOBAL_RANGE = (21.0, 32.0), (15.0, 26.0)  # of diameters that are left as they are
_MOST_ENLARGEMENT = 2.0


def working_scale(diameter: float, normalization: str) -> float:
    """Return the factor that brings cells of this diameter into the network's range."""
    smallest, largest = _GLOBAL_RANGE if normalization == GLOBAL else _RANGE
    wanted = min(max(diameter, smallest), largest)
    return min(wanted / diameter, _MOST_ENLARGEMENT)


def resize(channels: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Resample (C, H, W) to (C, *shape)."""
    if channels.shape[1:] == shape:
        return channels
    shrinking = shape[0] < channels.shape[1]
    return functional.interpolate(channels[None], shape, mode="bilinear", antialias=shrinking)[0]


def resize_array(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return resize(torch.from_numpy(image)[None], shape)[0].numpy()


def rescale(image: np.ndarray, scale: float) -> np.ndarray:
    return resize_array(image, tuple(max(round(side * scale), 1) for side in image.shape))
