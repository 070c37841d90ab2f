"""One image, read whole."""

from pathlib import Path

import numpy as np

from fms._io.axes import as_images
from fms._io.formats import open_source
from fms._io.masks import as_labels


def read_image(path: Path, *, labels: bool = False, channel: str | None = None) -> np.ndarray:
    """Return (H, W) pixels, or (H, W, 3) if they are RGB and no `channel` is chosen.

    With `labels`, return a mask's whole numbers: (H, W), or a stack of planes.
    """
    with open_source(path, labels=labels) as source:
        if labels:
            return as_labels(source, None, video=False)[...]
        return as_images(source, None, video=False, channel=channel)[...]
