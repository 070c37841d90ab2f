"""Faults of the camera and of stitching, which would move an image's levels or pass for cells."""

from functools import reduce

import numpy as np
from scipy import ndimage

_SMALLEST_SIDE = 8  # a smaller image is too little to judge by
_FLAT_WIDTH = 3  # pixels; a margin may be this thin
_NARROWEST_FIELD = 81  # pixels; what is narrower, on a flat ground, is a cell and not a field
_FIELD_SHARE = 0.9  # of all that is not flat
_WIDEST_LINE = 3
_LINE_DEVIATIONS = 6.0
_LINE_SAMPLES = 128


def tame_lone_pixels(image: np.ndarray) -> np.ndarray:
    """Clip hot and dead pixels, which lie far outside the range that 2 x 2 patches reach."""
    if min(image.shape) < _SMALLEST_SIDE:
        return image
    corners = image[:-1:2, :-1:2], image[1::2, :-1:2], image[:-1:2, 1::2], image[1::2, 1::2]
    low, high = reduce(np.maximum, corners).min(), reduce(np.minimum, corners).max()
    reach = 2 * abs(high - low)
    return image.clip(low - reach, high + reach)


def mend_lines(image: np.ndarray) -> None:
    """Replace each hot or dead row and column by its nearest good one, in place."""
    for lines in (image, image.T):
        if min(lines.shape) < 4 * _SMALLEST_SIDE:
            return
        sample = lines[:, :: max(lines.shape[1] // _LINE_SAMPLES, 1)]
        reach = _WIDEST_LINE
        padded = np.pad(sample, ((reach, reach), (0, 0)), mode="reflect")
        before, after = sample - padded[: -2 * reach], sample - padded[2 * reach :]
        # A line stands out from both sides, along most of its length; a cell or an edge does not.
        excess = np.where(before * after > 0, np.minimum(abs(before), abs(after)), 0)
        excess = abs(np.median(excess * np.sign(before), axis=1))
        bad = excess > _LINE_DEVIATIONS * np.median(abs(before)) + abs(before).mean()
        if bad.any() and not bad.all():
            nearest = ndimage.distance_transform_edt(bad, return_indices=True)[1][0]
            lines[bad] = lines[nearest[bad]]


def find_margin(image: np.ndarray) -> np.ndarray | None:
    """Return the mask of what stitching or rotation filled with one value, if there is any."""
    edge = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    values, counts = np.unique(edge, return_counts=True)
    fill = values[counts.argmax()]
    if counts.max() < min(image.shape) / 4 or min(image.shape) < _NARROWEST_FIELD:
        return None
    same = image == fill
    flat = ndimage.maximum_filter(ndimage.minimum_filter(same, _FLAT_WIDTH), _FLAT_WIDTH)
    # A background of one value is no margin: it lies all among the cells, or fades into them.
    if not flat.any() or np.count_nonzero(same & ~flat) > np.count_nonzero(~same) / 50:
        return None
    parts, count = ndimage.label(~flat)
    wide = np.zeros(count + 1, bool)
    wide[parts[ndimage.minimum_filter(~flat, _NARROWEST_FIELD)]] = True
    field = wide[parts]
    if not field.any() or field.sum() < _FIELD_SHARE * np.count_nonzero(~flat):
        return None
    if np.count_nonzero(np.diff(image[field])) < field.sum() / 50:  # a drawing of a large cell
        return None
    return ~field
