"""What the tracker takes for a frame."""

from typing import NamedTuple

import numpy as np

from fms._segmentation.runs import Runs


class Segmented(NamedTuple):
    """The regions of one frame. Each array has a row for each region, in order of label."""

    runs: Runs
    """Labelled 1 to n, with none left out."""
    vectors: np.ndarray | None = None
    """(n, channels): mean embeddings, in radii of the mean-shift window."""
    brightness: np.ndarray | None = None
    """From `mean_brightness`."""
    labels: np.ndarray | None = None
    """What the regions were called in the user's masks."""


def mean_brightness(runs: Runs, image: np.ndarray) -> np.ndarray:
    """Return each region's mean in a grey image of the frame's shape, less the background's."""
    values = image.ravel()
    inside = values[runs.pixels()].astype(np.float64)
    sums = np.bincount(np.repeat(runs.labels - 1, runs.lengths), inside, runs.count)
    return sums / runs.sizes()
