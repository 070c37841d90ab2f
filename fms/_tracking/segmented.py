"""What the tracker takes for a frame."""

from typing import NamedTuple

import numpy as np

from fms._segmentation.runs import Runs

_BACKGROUND_SAMPLES = 4001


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
    values = np.ravel(image)
    inside = values[runs.pixels()].astype(np.float64)
    sums = np.bincount(np.repeat(runs.labels - 1, runs.lengths), inside, runs.count)
    return sums / runs.sizes() - _background(runs, values)


def _background(runs: Runs, values: np.ndarray) -> float:
    """Return the median of pixels spread evenly between the regions, or 0 if there are none."""
    pixels = np.linspace(0, len(values) - 1, _BACKGROUND_SAMPLES).astype(np.int64)
    stops = np.append(0, runs.starts + runs.lengths)
    outside = values[pixels[pixels >= stops[np.searchsorted(runs.starts, pixels, "right")]]]
    outside = outside[np.isfinite(outside)].astype(np.float64)
    return float(np.median(outside)) if len(outside) else 0.0
