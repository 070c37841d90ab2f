"""Learn from a video's own lineage how common each event is, and what each cue says.

Everything is a count that starts from a broad prior, so a short video gets the prior and a long
one gets its own statistics. Evidence and costs are log odds, in nats.
"""

from typing import NamedTuple

import numpy as np

from fms._tracking.cells import ball_volume

MEMORY = 0.9
"""What remains of the counts after a window, so that they follow a video that changes."""
LEAST_PRIOR = 0.03
"""The share that a prior always keeps: however calm a video has been, any cell may jump."""

_GRID = np.linspace(-5, 5, 161)
_STEP = _GRID[1] - _GRID[0]
_PRIOR_TRIALS = 100  # the most that a rate's prior is worth
_MOST_CHANCE = 0.3  # of any event
_SMOOTHING = 0.6  # a kernel's width for one sample, as a share of the prior's

Counts = dict[str, np.ndarray]


class Logistic(NamedTuple):
    """A bell with exponential tails; over a logarithm, those are power laws."""

    center: float
    width: float

    def pdf(self, x: np.ndarray) -> np.ndarray:
        tail = np.exp(-np.abs(x - self.center) / self.width)
        return tail / (self.width * (1 + tail) ** 2)


class Cue(NamedTuple):
    """A number that is distributed in one way for true events, and in another for the rest."""

    name: str
    true: Logistic
    false: Logistic | None = None
    """None for the log of a distance, where false candidates lie evenly through space."""
    falling: bool = True
    """Whether a higher value can never speak more for the event."""
    limit: float = np.inf
    """The most that it may say either way, since cues are less independent than a sum assumes."""
    prior_weight: float = 4.0


class Rate(NamedTuple):
    """The chance of an event, for one cell in one frame."""

    name: str
    prior: float
    least: float = 1e-4


class Statistics:
    """Answers from the counts so far, and gathers those of the present window in `fresh`."""

    def __init__(self, counts: Counts, ndim: int) -> None:
        self.counts, self.ndim = counts, ndim
        self.fresh: Counts = {}
        self._tables: dict[str, tuple[np.ndarray, float]] = {}

    def chance(self, rate: Rate) -> float:
        events, trials = self.counts.get(rate.name, (0, 0))
        imagined = min(1 / rate.prior, _PRIOR_TRIALS)
        chance = (events + rate.prior * imagined) / (trials + imagined)
        return float(np.clip(chance, rate.least, _MOST_CHANCE))

    def cost(self, rate: Rate) -> float:
        return -float(np.log(self.chance(rate)))

    def evidence(self, cue: Cue, values: np.ndarray) -> np.ndarray:
        """Return the log of how much likelier each value is for a true event; 0 for NaN."""
        return np.append(self._table(cue)[0], 0)[_bins(values)]

    def typical(self, cue: Cue) -> float:
        """Return the mean evidence of true events."""
        return self._table(cue)[1]

    def count(self, rate: Rate, happened: np.ndarray) -> None:
        """Count trials, each true if the event happened."""
        self.fresh[rate.name] = np.array([np.count_nonzero(happened), len(happened)])

    def observe(self, cue: Cue, true: np.ndarray, false: np.ndarray) -> None:
        histograms = [np.bincount(_bins(v), minlength=len(_GRID) + 1)[:-1] for v in (true, false)]
        self.fresh[cue.name] = np.array(histograms)

    def _table(self, cue: Cue) -> tuple[np.ndarray, float]:
        if cue.name not in self._tables:
            counts = self.counts.get(cue.name, np.zeros((2, len(_GRID))))
            width = max(_SMOOTHING * cue.true.width * (counts[0].sum() + 1) ** -0.2, _STEP)
            kernel, prior = Logistic(0, width).pdf(_GRID), cue.true.pdf(_GRID)
            if cue.false is None:
                false = self.ndim * ball_volume(self.ndim) * np.exp(self.ndim * _GRID)
            else:
                false = _density(counts[1], kernel, cue.false.pdf(_GRID), cue.prior_weight)
                # Only the priors' ratio is kept, so a cue that never varies says nothing.
                prior = false * np.minimum(prior / cue.false.pdf(_GRID), np.exp(cue.limit))
                prior /= prior.sum() * _STEP
            true = _density(counts[0], kernel, prior, cue.prior_weight)
            table = np.log(true / false)
            if cue.falling:
                peak = int(true.argmax())
                table[peak:] = np.minimum.accumulate(table[peak:])
                table[: peak + 1] = np.maximum.accumulate(table[peak::-1])[::-1]
            table = np.clip(table, -cue.limit, cue.limit)
            self._tables[cue.name] = table, float(table @ true / true.sum())
        return self._tables[cue.name]


def added(old: Counts, new: Counts, weight: float) -> Counts:
    """Return the old counts, faded, plus the new ones."""
    none = np.zeros(())
    return {n: MEMORY * old.get(n, none) + weight * new.get(n, none) for n in old | new}


def log_of(difference: np.ndarray, noise: float) -> np.ndarray:
    """Return the log of a difference, of which anything under `noise` means nothing."""
    return 0.5 * np.log(difference**2 + noise**2)


def _bins(values: np.ndarray) -> np.ndarray:
    """Return the nearest points of the grid, and one past its end for NaN."""
    places = np.clip((values - _GRID[0]) / _STEP + 0.5, 0, len(_GRID) - 1)
    return np.where(np.isnan(places), len(_GRID), places).astype(np.intp)


def _density(
    counts: np.ndarray, kernel: np.ndarray, prior: np.ndarray, prior_weight: float
) -> np.ndarray:
    """Return a kernel density estimate, blended with the prior."""
    n = counts.sum()
    seen = np.convolve(counts, kernel, "same") / max(n, 1e-9)
    share = max(prior_weight / (prior_weight + n), LEAST_PRIOR)
    return (1 - share) * seen + share * prior + 1e-30
