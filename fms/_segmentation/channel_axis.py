"""Notice an embedding that has its channels last, though no `channel_axis` says so."""

from collections.abc import Callable

import numpy as np

COLOUR_CHANNELS = 4
"""No image is this narrow, and colours can be as alike as neighbouring pixels."""

PLANE_SIDE = 256
"""Of the plane of values that is looked at."""


def looks_channels_last(
    shape: tuple[int, ...], read: Callable[[tuple[slice, ...]], np.ndarray]
) -> bool:
    """Tell whether the last axes are shaped like (H, W, C), and the values bear that out.

    Neighbouring pixels are alike, and neighbouring channels are not. Neither sign will do alone:
    a grid of patch features can be narrow, and the bands of a spectrum are smooth.
    """
    height, width, last = shape[-3:]
    is_narrow = 2 * last <= min(height, width)
    if min(shape) < 1 or not (is_narrow or height == width != last):
        return False
    if is_narrow and last <= COLOUR_CHANNELS < shape[0]:
        return True
    if min(shape[0], last) < 2:
        return False
    first, final = (
        slice(max(size - PLANE_SIDE, 0) // 2, min((size + PLANE_SIDE) // 2, size))
        for size in (shape[0], last)
    )
    middle = (slice(size // 2, size // 2 + 1) for size in shape[1:-1])
    plane = read((first, *middle, final)).astype(np.float64)
    with np.errstate(all="ignore"):  # what a mask hides may hold anything
        along_first, along_last = (np.nansum(np.diff(plane, axis=axis) ** 2) for axis in (0, -1))
    return bool(2 * along_first < along_last)
