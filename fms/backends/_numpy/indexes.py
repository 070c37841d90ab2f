"""Choose between the two trees, by the number of columns."""

import numpy as np

from fms.backends._numpy.boxes.cloud import BoxCloud
from fms.backends._numpy.boxes.shift import MOST_COLUMNS
from fms.backends._numpy.cloud import prepare_tree
from fms.backends._protocol import Cloud, Space


def prepare_indexed(
    x: np.ndarray, weights: np.ndarray | None, space: Space, starts: np.ndarray | None, threads: int
) -> Cloud:
    """Do as `Backend.prepare` says."""
    if starts is None and x.shape[1] <= MOST_COLUMNS:
        return BoxCloud(x, weights, space, threads)
    return prepare_tree(x, weights, space, starts, threads)
