"""From a file's channels to the grey or RGB image that a model takes."""

import warnings
from operator import methodcaller
from typing import Any

import numpy as np

from fms._io.choices import choose, numbered
from fms._io.errors import FileError
from fms._io.source import RGB, Source

_AVERAGED = (3, 4)
"""Counts of channels that are averaged, with a warning; other counts need a choice."""
_SAMPLED_SIDE = 256
_MOSTLY = 0.9
_DARK, _FAINT, _ALIKE = 64, 0.25, 0.5
"""An 8-bit level, a share of the strongest colour's contrast, and a correlation."""


def as_grey_or_rgb(images: Source, channel: str | None, interleaved: bool) -> Source:
    """Reduce [T]YX[C] to the chosen or only channel, or to RGB.

    `interleaved` tells that the file stores the channels last, as colour is stored.
    """
    metadata = images.metadata
    n_channels = images.shape[-1] if "C" in images.axes else 1
    names = images.channels if len(images.channels) == n_channels else ("",) * n_channels
    if channel is not None:
        if n_channels == 1 and not names[0] and channel != "0":
            raise FileError(
                f"{images.describe()} has one channel; leave out --channel or, if an axis holds "
                "channels, name it C with --axes"
            )
        index = choose(images.path, "channel", names, channel, metadata.channel_aliases)
        return images.at("C", index) if "C" in images.axes else images
    if n_channels == 1:
        return images.at("C", 0) if "C" in images.axes else images
    cure = f"choose the one with the cells with --channel ({numbered(names)})"
    if metadata.has_alpha and n_channels in (2, 4):
        if holds_a_picture(images.at("C", n_channels - 1)):
            message = f"{images.path} calls its last channel alpha, so that is left out; "
            warnings.warn(f"{message}if the channels are stains, {cure}", stacklevel=1)
        return images.at("C", 0) if n_channels == 2 else images.cropped(len(RGB))
    is_deep = images.dtype.kind in "iu" and images.dtype.itemsize > 1
    looks_rgb = interleaved and not is_deep and not any(names)
    if n_channels == len(RGB) and (looks_rgb if metadata.is_rgb is None else metadata.is_rgb):
        if images.dtype == np.uint8 and _is_merged_fluorescence(images):  # the model judges others
            message = f"the colours of {images.path} show different things, and are averaged; "
            warnings.warn(f"{message}if they are stains, {cure}", stacklevel=1)
        return images
    problem = f"{images.path} has {n_channels} channels"
    if n_channels not in _AVERAGED:
        or_frames = "" if any(names) else ", or pass --axes with T if they are frames"
        raise FileError(f"{problem}; {cure}{or_frames}")
    warnings.warn(
        f"{problem} and does not call them RGB; they are averaged, unless you {cure}", stacklevel=1
    )
    dtype = np.float32 if images.dtype == np.float32 else np.float64
    return images.convert(methodcaller("mean", axis=-1, dtype=dtype), dtype, merges=True)


def holds_a_picture(alpha: Source | np.ndarray) -> bool:
    """True transparency is full or none nearly everywhere; tifffile calls any fourth plane so."""
    sample = _middle(alpha, "YX")
    full = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1
    return np.ptp(sample.astype(float)) > 0 and np.isin(sample, (0, full)).mean() < _MOSTLY


def _is_merged_fluorescence(rgb: Source) -> bool:
    """Fiji's RGB merge is dark, with a stain in each colour; a photograph's colours go together."""
    colours = _middle(rgb, "YXC").reshape(-1, len(RGB)).T
    contrasts = colours.std(axis=1)
    shown = colours[contrasts > _FAINT * contrasts.max()]
    return len(shown) > 1 and np.median(colours) < _DARK and np.corrcoef(shown).min() < _ALIKE


def _middle(images: Any, last_axes: str) -> np.ndarray:
    """Return the middle of the first frame."""
    n_outer = images.ndim - len(last_axes)
    middle = [
        slice(max(0, (n - _SAMPLED_SIDE) // 2), (n + _SAMPLED_SIDE) // 2)
        for n in images.shape[n_outer:]
    ]
    return images[(*[0] * n_outer, *middle)]
