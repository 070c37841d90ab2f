"""Decide what the indices of an image with a palette stand for."""

import numpy as np

_LEVELS = 256
_LARGEST_STEP = 32
"""Between neighbouring colours of a display table, such as Fiji's Fire or Green."""


def is_display_table(palette: np.ndarray) -> bool:
    """Tell a gradual table, which colours measured values, from a picture's own colours."""
    steps = np.abs(np.diff(palette.astype(int), axis=0))
    return len(palette) >= _LEVELS and steps.max() <= _LARGEST_STEP


def label_values(palette: np.ndarray) -> np.ndarray | None:
    """Return each index's label, or None if the indices are the labels.

    They are, unless a grey mask was squeezed into a palette that does not start with black.
    """
    is_grey = (palette == palette[:, :1]).all()
    return palette[:, 0] if is_grey and palette[0, 0] and not is_display_table(palette) else None
