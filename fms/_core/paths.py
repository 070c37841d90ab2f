"""Follow every seed to its own end, with no shortcut that could change where that is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._protocol import Array
from fms.backends._shortcuts import gather


class Moved(NamedTuple):
    """Seeds after some steps."""

    positions: Array
    moving: Array
    reaches: Array | None = None
    """Where windows vary: no seed's next one is wider than this."""

    def take(self, places: np.ndarray) -> "Moved":
        indices = namespace(self.moving).asarray(places, device=device(self.moving))
        return Moved._make(None if a is None else gather(a, indices) for a in self)


class Paths(NamedTuple):
    ends: Moved
    """Seeds that met on the way share an end."""
    end_of: np.ndarray
    """For each seed, the place of its end."""
    n_steps: int

    def positions(self) -> Array:
        return self.ends.take(self.end_of).positions

    def count_moving(self) -> int:
        return int(to_numpy(self.ends.moving)[self.end_of].sum())  # synchronize


def follow(move: Callable[[Moved, int], Moved], seeds: Array, max_iter: int, burst: int) -> Paths:
    """Call `move` for `burst` steps at a time, until each of at least one seed has ended.

    Under the flat kernel, seeds that see the same rows step to the very same position. From there
    on, one stands for all.
    """
    xp, m = namespace(seeds), seeds.shape[0]
    flying = Moved(seeds, xp.ones(m, dtype=xp.bool, device=device(seeds)))
    unfinished, flies_as, end_of = np.arange(m), np.arange(m), np.empty(m, np.int64)
    ended: list[Moved] = []
    n_steps = n_ended = 0
    while len(unfinished):
        firsts, same_as = _distinct(flying.positions)
        steps = min(burst, max_iter - n_steps)
        flying, flies_as = move(flying.take(firsts), steps), same_as[flies_as]
        n_steps += steps
        going = to_numpy(flying.moving) & (n_steps < max_iter)  # synchronize
        goes = going[flies_as]
        end_of[unfinished[~goes]] = n_ended + (np.cumsum(~going) - 1)[flies_as[~goes]]
        unfinished, flies_as = unfinished[goes], (np.cumsum(going) - 1)[flies_as[goes]]
        ended.append(flying.take(np.flatnonzero(~going)))
        n_ended += ended[-1].positions.shape[0]
        flying = flying.take(np.flatnonzero(going))
    ends = Moved._make(None if a[0] is None else xp.concat(a) for a in zip(*ended, strict=True))
    return Paths(ends, end_of, n_steps)


def _distinct(positions: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of some positions, and for each position which of those it equals."""
    xp, d = namespace(positions), positions.shape[1]
    # Equal positions lie together along any direction. Along a skew one, no others come between.
    skew = xp.sqrt(xp.arange(2, d + 2, dtype=positions.dtype, device=device(positions)))
    order = xp.argsort(xp.sum(positions * skew, axis=1), stable=False)
    ranked = gather(positions, order)
    is_first = np.append(True, to_numpy(xp.any(ranked[1:, :] != ranked[:-1, :], axis=1)))
    order, same_as = to_numpy(order), np.empty(len(is_first), np.int64)  # synchronize
    same_as[order] = np.cumsum(is_first) - 1
    return order[is_first], same_as
