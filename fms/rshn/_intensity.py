"""From any camera's numbers to the range that the network reads."""

import os
from functools import reduce
from typing import Any

import numpy as np

from fms._core.inputs import as_floats
from fms.backends._arrays import is_tensor, to_numpy

_BLOCK = 4
_NOISE_FLOOR = 3.0  # the brightest level is taken to be this many noise deviations, or more


def to_grey(image: Any) -> np.ndarray:
    """Return an (H, W) float32 copy of a grey or colour image, without its alpha."""
    if isinstance(image, str | os.PathLike):
        raise TypeError("an image must be an array; read the file first, as with tifffile.imread")
    if is_tensor(image) and image.is_floating_point():
        image = as_floats(image, "image")  # NumPy has no bfloat16
    image = to_numpy(image)
    if image.dtype.kind not in "buif":
        raise TypeError(f"an image must hold real numbers, not {image.dtype}")
    if image.ndim == 3 and 1 in (image.shape[0], image.shape[-1]):
        image = image[0] if image.shape[0] == 1 else image[..., 0]
    is_color = image.ndim == 3 and (image.shape[-1] in (3, 4) or image.shape[0] == 3)
    if not (image.ndim == 2 or is_color) or image.size == 0:
        raise ValueError(
            f"an image must have shape (H, W), (H, W, 3) or (3, H, W), not {image.shape}; the "
            "network is 2D, so pass one plane and the nuclear channel, or track a video"
        )
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        raise ValueError("the image holds NaN or infinity; replace them, as with np.nan_to_num")
    if image.ndim == 3:
        image = image[..., :3].mean(-1) if image.shape[-1] in (3, 4) else image.mean(0)
    if image.dtype.itemsize > 2:  # float32 would lose faint cells on a large offset
        image = image.astype(np.float64) - image.min()
        image /= image.max() or 1
    image = _tame_lone_pixels(image.astype(np.float32))
    return image - image.min()  # resampling leaves ripples on any flat image but a black one


def _tame_lone_pixels(image: np.ndarray) -> np.ndarray:
    """Clip hot and dead pixels, which lie far outside the range that 2 x 2 patches reach."""
    if min(image.shape) < 2 * _BLOCK:
        return image
    corners = image[:-1:2, :-1:2], image[1::2, :-1:2], image[:-1:2, 1::2], image[1::2, 1::2]
    low, high = reduce(np.maximum, corners).min(), reduce(np.minimum, corners).max()
    reach = 2 * abs(high - low)
    return image.clip(low - reach, high + reach)


def normalize(image: np.ndarray) -> np.ndarray:
    """Map the background of (..., H, W) frames to about 0, and their bright cells to about 1.

    The levels come from block means, which noise and hot pixels hardly move. Noise alone is not
    stretched to look like cells.
    """
    height, width = image.shape[-2:]
    block = min(_BLOCK, height, width)
    whole = image[..., : height - height % block, : width - width % block]
    rows = reduce(np.add, (whole[..., i::block, :] for i in range(block)))
    sums = reduce(np.add, (rows[..., i::block] for i in range(block)))
    means = np.sort(sums, axis=None) / block**2
    low, high = means[len(means) // 10], means[-min(max(3, len(means) // 1000), len(means))]
    noise = 0.886 * np.abs(image[..., ::2, 2:] - image[..., ::2, :-2]).mean() if width > 2 else 0
    span = max(high - low, _NOISE_FLOOR * noise, (means[-1] - low) / 20)
    return ((image - low) / (span or 1)).astype(np.float32)


def compress(image: np.ndarray) -> np.ndarray:
    """Lift the dim cells of a normalised image, and tame its brightest spots."""
    return np.arcsinh(6 * np.clip(image, -1, 3)) * np.float32(0.7)
