"""The paper's algorithm with OSOP held at one number of seeds."""

import numpy as np

import fms
from fms import MeanShiftResult


def with_seeds(
    x: np.ndarray, n_seeds: int, random_state: int, gamma: float = 1, **options: object
) -> MeanShiftResult:
    """Cluster from this many random rows; early stopping is off at gamma = 1."""
    never_doubles = fms.Scheduler(n_seeds, gamma=gamma, low=1e-12)
    return fms.meanshift(
        x,
        metric="cosine",
        seeds="osop",
        scheduler=never_doubles,
        random_state=random_state,
        **options,
    )
