"""From any camera's numbers to the range that the network reads.

A plane's background is taken away place by place, so a glow does not move it. What is left is
divided by one span, the height of the bright cells, which a few specks do not move.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ._blemishes import find_margin, mend_lines, tame_lone_pixels
from ._normalizations import GLOBAL, STAIN
from ._scale import rescale, resize_array

_BLOCK = 4  # pixels at the network's scale; noise and hot pixels hardly move a block's mean
_BACKGROUND_WINDOW = 9  # double blocks: about three cells
_PEAK_WINDOW = 5  # blocks: about one cell
_SPECKS = 2  # so many of the highest peaks are passed over,
_BLOCKS_FOR_EACH_SPECK = 4000  # and more in a large image
_COMMON_PERCENTILE = 97  # specks do not cover more than the rest
# Bounds of the span, in deviations of the noise:
_NOISE_FLOOR = 3.0  # noise alone is not stretched to look like cells
_LONE_CELL = 25.0  # nor is faint debris, beside a cell or two that were passed over as specks
_CEILING = 150.0  # many specks do not hide cells that stand well above the noise
_BLANK_DEVIATIONS, _BLANK_SPREAD = 6.0, 1.3  # what noise alone does not reach


class Plane(NamedTuple):
    """A grey image that is rid of its blemishes."""

    grey: np.ndarray  # float32
    zero: float = 0.0  # the image's own numbers are zero + unit * grey
    unit: float = 1.0
    margin: np.ndarray | None = None


class Levels(NamedTuple):
    """In an image's own numbers, so that its tiles can share them."""

    low: float  # of use under GLOBAL alone
    span: float


def clean(image: np.ndarray, normalization: str) -> Plane:
    if normalization == GLOBAL:
        zero, unit = 0.0, 1.0
        if image.dtype.itemsize > 2:  # float32 would lose faint cells on a large offset
            zero = float(image.min())
            image = image.astype(np.float64) - zero
            image /= (unit := image.max() or 1.0)
        grey = tame_lone_pixels(image.astype(np.float32))
        # Resampling leaves ripples on any flat image but a black one.
        return Plane(grey - grey.min(), zero + unit * float(grey.min()), unit)
    wide: np.ndarray = image.astype(np.float64 if image.dtype.itemsize > 2 else np.float32)
    wide -= (zero := float(np.median(wide[::8, ::8])))
    unit = float(max(wide.max(), -wide.min())) or 1.0
    grey = (wide / unit).astype(np.float32)
    mend_lines(grey)
    margin = find_margin(grey)
    if margin is not None:
        blended = ndimage.maximum_filter(margin, 3)  # by interpolation, with the fill
        grey = grey[tuple(ndimage.distance_transform_edt(blended, return_indices=True)[1])]
    return Plane(tame_lone_pixels(grey), zero, unit, margin)


def flatten(plane: Plane, scale: float, normalization: str, sign: int = 1) -> np.ndarray:
    """Return the plane less its background, with cells bright if `sign` is that of their stain."""
    grey = sign * plane.grey
    means = _block_means(grey, round(2 * _BLOCK / scale))
    if normalization == STAIN:  # cells only add light, so the background is what lies under all
        means = ndimage.median_filter(ndimage.grey_opening(means, _BACKGROUND_WINDOW), 3)
    else:
        means = ndimage.median_filter(means, _BACKGROUND_WINDOW, mode="nearest")
    grey -= resize_array(ndimage.uniform_filter(means, 3, mode="nearest"), grey.shape)
    if plane.margin is not None:
        grey[plane.margin] = 0
    return grey


def measure_span(flat: np.ndarray, scale: float, margin: np.ndarray | None = None) -> float:
    """Return the height of the bright cells of a flattened plane."""
    heights = abs(_block_means(flat, round(_BLOCK / scale)))
    peaks = np.sort(heights[heights == ndimage.maximum_filter(heights, _PEAK_WINDOW)])[::-1]
    bright = peaks[min(_SPECKS + heights.size // _BLOCKS_FOR_EACH_SPECK, len(peaks) - 1)]
    noise = noise_deviation(flat, margin)
    common = float(np.percentile(heights, _COMMON_PERCENTILE))
    if noise < 1e-4 * common or not noise:  # a drawing
        return float(peaks[0]) or 1.0
    ceiling = max(_CEILING * noise, common)
    floor = max(min(peaks[0], _LONE_CELL * noise), _NOISE_FLOOR * noise * min(scale, 1))
    return float(max(min(bright, ceiling), floor))


def skewness(plane: Plane) -> float:
    """Return a number that is positive if the plane's details are mostly bright."""
    means = _block_means(plane.grey, _BLOCK).astype(np.float64) * plane.unit
    detail = means - ndimage.uniform_filter(means, 3 * _BACKGROUND_WINDOW)
    return float(np.percentile(detail, [1, 50, 99]) @ [1, -2, 1])


def noise_deviation(image: np.ndarray, margin: np.ndarray | None = None) -> float:
    """Estimate it from the steps between nearby pixels, less the largest, which are edges."""
    rows = max(image.size // 2**16, 1)
    steps = abs(image[::rows, 2:] - image[::rows, :-2])
    steps = steps.ravel() if margin is None else steps[~margin[::rows, 2:]]
    kept = len(steps) * 19 // 20
    return float(np.partition(steps, kept)[:kept].mean()) if kept else 0.0


def normalize(plane: Plane, scale: float, normalization: str, sign: int = 1) -> np.ndarray:
    """Map a plane's background to about 0 and its bright cells to about 1, at its own size."""
    if normalization == GLOBAL:
        low, span = _global_levels(plane.grey)
        return ((plane.grey - low) / span).astype(np.float32)
    flat = flatten(plane, scale, normalization, sign)
    return flat / np.float32(measure_span(flat, scale, plane.margin))


def network_input(
    plane: Plane, scale: float, normalization: str, sign: int, levels: Levels | None
) -> np.ndarray:
    """Return a plane at the network's scale, by its own levels unless some are given."""
    if normalization == GLOBAL:
        plane = plane._replace(grey=rescale(plane.grey, scale))
    if levels is None:
        image = normalize(plane, scale, normalization, sign)
    elif normalization == GLOBAL:
        image = plane.grey - np.float32((levels.low - plane.zero) / plane.unit)
    else:
        image = flatten(plane, scale, normalization, sign)
    if levels is not None:
        image *= np.float32(plane.unit / levels.span)
    return compress(image if normalization == GLOBAL else rescale(image, scale), normalization)


def shared_levels(planes: Sequence[Plane], scale: float, normalization: str, sign: int) -> Levels:
    """Return the levels of an image from samples of it, of which many may show no cell."""
    found = []
    for plane in planes:
        if normalization == GLOBAL:
            low, span = _global_levels(rescale(plane.grey, scale))
        else:
            flat = flatten(plane, scale, normalization, sign)
            low, span = 0, measure_span(flat, scale, plane.margin)
        if np.ptp(plane.grey):
            found.append((plane.zero + plane.unit * float(low), plane.unit * float(span)))
    lows, spans = np.transpose(found or [(0.0, 1.0)])
    return Levels(float(np.median(lows)), float(np.median(spans[spans >= spans.max() / 4])))


def _global_levels(image: np.ndarray) -> tuple[float, float]:
    """Return the one background, and the span, that models of format version 1 expect."""
    means = np.sort(_block_means(image, _BLOCK), axis=None)
    low, high = means[len(means) // 10], means[-min(max(3, len(means) // 1000), len(means))]
    noise = 0.886 * np.abs(image[::2, 2:] - image[::2, :-2]).mean() if image.shape[1] > 2 else 0
    return low, max(high - low, _NOISE_FLOOR * noise, (means[-1] - low) / 20) or 1


def is_blank(image: np.ndarray) -> bool:
    """Tell whether an image holds no more than pixel noise and smooth shading."""
    grey = clean(image, STAIN).grey
    for block in (_BLOCK, 2 * _BLOCK):
        if min(grey.shape) >= 8 * block and (noise := np.diff(grey).std() / np.sqrt(2) / block):
            detail = _block_means(grey, block) / noise
            for _ in range(2):  # once leaves the curve of a steep vignette
                detail = (detail - ndimage.uniform_filter(detail, 3))[1:-1, 1:-1]
            highest = np.sort(abs(detail), axis=None)[-1 - _SPECKS]
            if highest > _BLANK_DEVIATIONS or detail.std() > _BLANK_SPREAD:
                return False
    return True


def compress(image: np.ndarray, normalization: str) -> np.ndarray:
    """Lift the dim cells of a normalised image, and tame its brightest spots."""
    low, high = (-1, 3) if normalization == GLOBAL else (-40, 40)
    return np.arcsinh(6 * np.clip(image, low, high)) * np.float32(0.7)


def _block_means(image: np.ndarray, block: int) -> np.ndarray:
    height, width = image.shape
    block = max(min(block, height, width), 1)
    whole = image[: height - height % block, : width - width % block]
    rows = reduce(np.add, (whole[i::block] for i in range(block)))
    return reduce(np.add, (rows[:, i::block] for i in range(block))) / block**2
