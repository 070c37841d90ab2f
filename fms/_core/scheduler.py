"""The Online Seed Optimization Policy (OSOP): how many seeds a frame gets."""

import math

from fms._core.checks import as_positive, check_count


class Scheduler:
    """OSOP's settings, and its memory between frames.

    Pass the same scheduler for each frame of a video, and each draws the number of seeds
    that the one before turned out to need. ``seeds="auto"`` draws them after a first round of at
    most `n_initial`, stops at 1,024, and aims the rest.

    Parameters
    ----------
    n_initial : int
        Seeds for the first frame.
    confidence : float
        The wanted chance that every cluster gets a seed (the paper's P), between 0 and 1.
    gamma : float
        Early stopping: a round ends when this share of its seeds has converged.
    low, high : float
        With N_min from the paper's eq. 19, the number of seeds doubles while it is under
        ``low * N_min``, and falls by N_min for the next frame when it is over ``high * N_min``.

    Attributes
    ----------
    n_seeds : int
        The number of random seeds for the next frame.

    Examples
    --------
    >>> import fms, numpy as np
    >>> scheduler = fms.Scheduler()
    >>> frame = np.repeat(np.eye(40), 100, axis=0)
    >>> _ = fms.meanshift(frame, scheduler=scheduler)
    >>> scheduler.n_seeds
    1024
    """

    def __init__(
        self,
        n_initial: int = 128,
        confidence: float = 0.95,
        gamma: float = 0.9,
        low: float = 2,
        high: float = 8,
    ) -> None:
        check_count("n_initial", n_initial)
        if as_positive("confidence", confidence) >= 1:
            raise ValueError(f"confidence must be under 1, such as 0.95, not {confidence}")
        if as_positive("gamma", gamma) > 1:
            raise ValueError(f"gamma is a share, so it must be at most 1, not {gamma}")
        if as_positive("low", low) > as_positive("high", high):
            raise ValueError(f"low ({low}) must not exceed high ({high}); swap them")
        self.n_initial = int(n_initial)
        self.confidence = confidence
        self.gamma = gamma
        self.low = low
        self.high = high
        self.n_seeds = self.n_initial

    def __repr__(self) -> str:
        return (
            f"Scheduler(n_initial={self.n_initial}, confidence={self.confidence}, "
            f"gamma={self.gamma}, low={self.low}, high={self.high})"
        )


def seeding_chance(n_seeds: float, n_clusters: int, foreground: float) -> float:
    """Equation 14: the chance that each of some equal clusters gets a random seed."""
    return (1 - (1 - foreground / n_clusters) ** n_seeds) ** n_clusters


def min_seeds(n_clusters: int, foreground: float, confidence: float) -> float:
    """Equation 19: the seeds at which that chance reaches `confidence`.

    With no foreground, or one cluster that holds everything, any one seed will do.
    """
    if foreground <= 0 or foreground >= n_clusters:
        return 1.0
    miss = -math.expm1(math.log(confidence) / n_clusters)
    return max(1.0, math.log(miss) / math.log1p(-foreground / n_clusters))


def raised(scheduler: Scheduler, n_seeds: int, needed: float, n_rows: int) -> int:
    """Double a seed count until it is enough for N_min = `needed`, or for every row."""
    while n_seeds < min(scheduler.low * needed, n_rows):
        n_seeds *= 2
    return n_seeds


def remember(scheduler: Scheduler, n_seeds: int, needed: float) -> None:
    """Set the next frame's seed count from this frame's."""
    too_many = n_seeds > scheduler.high * needed
    scheduler.n_seeds = max(1, n_seeds - math.ceil(needed)) if too_many else n_seeds
