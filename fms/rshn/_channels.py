"""From an image of any number type and channels to the one plane that the network reads."""

import operator
import os
from typing import Any

import numpy as np

from fms._core.inputs import as_floats
from fms._core.warning import warn
from fms.backends._arrays import is_tensor, to_numpy

_LEAST_CORRELATION = 0.5  # between the colours of one photograph
_SAMPLE = 2**14  # pixels


def to_grey(image: Any, channel: int | None = None) -> np.ndarray:
    """Return the (H, W) plane of a grey image, of one channel, or of RGB's mean."""
    if isinstance(image, str | os.PathLike):
        raise TypeError("an image must be an array; read the file first, as with tifffile.imread")
    if is_tensor(image) and image.is_floating_point():
        image = as_floats(image, "image")  # NumPy has no bfloat16
    image = to_numpy(image)
    if image.dtype.kind not in "buif":
        raise TypeError(f"an image must hold real numbers, not {image.dtype}")
    if image.ndim not in (2, 3) or image.size == 0:
        raise _wrong_shape(image.shape)
    if channel is not None:
        image = _choose(image, channel)
    elif image.ndim == 3 and 1 in (image.shape[0], image.shape[-1]):
        image = image[0] if image.shape[0] == 1 else image[..., 0]
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        raise ValueError("the image holds NaN or infinity; replace them, as with np.nan_to_num")
    return image if image.ndim == 2 else _average(image)


def _wrong_shape(shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"an image must have shape (H, W) or be RGB, not {shape}; the network is 2D, so choose "
        "one of several channels with channel=, pass one plane of a volume, or track a video"
    )


def _choose(image: np.ndarray, channel: Any) -> np.ndarray:
    if isinstance(channel, bool) or not hasattr(channel, "__index__"):
        raise TypeError(f"channel must be an index from 0, not {channel!r}; an array has no names")
    channels = image[None] if image.ndim == 2 else image
    if image.ndim == 3 and image.shape[-1] <= image.shape[0]:
        channels = np.moveaxis(image, -1, 0)
    if not -len(channels) <= channel < len(channels):
        raise ValueError(
            f"channel must be from 0 to {len(channels) - 1} for an image of shape {image.shape}, "
            f"not {channel}"
        )
    return channels[operator.index(channel)]


def _average(image: np.ndarray) -> np.ndarray:
    channels_last = image.shape[-1] in (3, 4)
    if not channels_last and len(image) != 3:
        raise _wrong_shape(image.shape)
    channels = np.moveaxis(image, -1, 0) if channels_last else image
    doubt = None
    if len(channels) == 4 and channels[3].min() != channels[3].max():
        doubt = "has four channels; the fourth is left out, and the others are averaged as RGB"
    elif not (channels_last and image.dtype == np.uint8) and _unlike(channels[:3]):
        doubt = "has channels that show different things, and they are averaged as RGB"
    if doubt:
        warn(
            f"the image of shape {image.shape} {doubt}; choose the one that shows the cells with "
            "channel= (--channel)"
        )
    return image[..., :3].mean(-1) if channels_last else image.mean(0)


def _unlike(channels: np.ndarray) -> bool:
    step = max(int(np.sqrt(channels[0].size / _SAMPLE)), 1)
    samples = channels[:, ::step, ::step].reshape(len(channels), -1).astype(np.float64)
    varying = samples[np.ptp(samples, axis=1) > 0]
    return len(varying) > 1 and bool(np.corrcoef(varying).min() < _LEAST_CORRELATION)
