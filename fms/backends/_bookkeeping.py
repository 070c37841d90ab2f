"""What the scheduler does to its seeds between steps: thinning, sorting out, ranking, drawing.

`Bookkeeper` does it on the array API, through the methods of any `Cloud`. Where each array
operation costs a launch, a cloud's class names a subclass of it as `bookkeeper`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fms.backends._arrays import namespace
from fms.backends._protocol import CONVERGED, EMPTY, MOVING, Array, Cloud, Shifted, Sinks
from fms.backends._shortcuts import gather, largest, lexsort, places_of

RANKS = 2**32
GOLDEN_STEP = 2654435769
"""RANKS over the golden ratio. It is odd, so that no two rows share a rank."""

QUICK_STEPS = 2
"""A seed in a cluster that stands apart converges in this many steps."""


class Modes(NamedTuple):
    """Where seeds ended, with what is known of the way there."""

    positions: Array
    counts: Array
    steps: Array
    states: Array
    owners: Array | None = None

    @classmethod
    def of(cls, shifted: Shifted, owners: Array | None = None) -> "Modes":
        return cls(*shifted, owners)

    @property
    def size(self) -> int:
        return self.positions.shape[0]

    def take(self, indices: Array) -> "Modes":
        return Modes(*[None if a is None else gather(a, indices) for a in self])

    def where(self, mask: Array) -> "Modes":
        indices = places_of(mask)  # synchronize
        return self if indices.shape[0] == self.size else self.take(indices)


def join(parts: Sequence[Modes]) -> Modes:
    parts = [part for part in parts if part.size] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    xp = namespace(parts[0].positions)
    return Modes._make(None if a[0] is None else xp.concat(a) for a in zip(*parts, strict=True))


class Pile:
    """Seeds, in the order in which they were added."""

    def __init__(self) -> None:
        self.size = 0
        self._parts: list[Modes] = []

    def add(self, seeds: Modes, places: Array | None = None) -> None:
        """Add the seeds at these ascending places, or all of them."""
        if places is not None and places.shape[0] < seeds.size:
            seeds = seeds.take(places)
        self._parts.append(seeds)
        self.size += seeds.size

    def whole(self) -> Modes:
        """Return all the seeds. `add` must have been called, if only with none."""
        if len(self._parts) > 1:
            self._parts = [join(self._parts)]
        return self._parts[0]


class Densest(NamedTuple):
    """Distinct modes, densest first."""

    positions: Array
    top_count: float


class Bookkeeper:
    """Places are int64 indices. Only single numbers come to the host."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud

    def upload(self, array: np.ndarray, xp: Any, device: Any) -> Array:
        return xp.asarray(array, device=device)

    def gather(self, array: Array, places: Array) -> Array:
        """Return some of a list of positions, weights, rows or owners."""
        return gather(array, places)

    def concat(self, positions: Sequence[Array]) -> Array:
        return namespace(positions[0]).concat(positions)

    def pile(self) -> Pile:
        return Pile()

    def spread(self, positions: Array, limit_sq: float, owners: Array | None = None) -> Array:
        """Return the ascending places of the positions that `Cloud.thin` keeps."""
        return places_of(self._cloud.thin(positions, limit_sq, owners))  # synchronize

    def resume(self, seeds: Modes, max_steps: int, rough: bool, sinks: Sinks | None) -> Modes:
        """Shift seeds further, and add to their count of steps."""
        positions, counts, steps, states = self._cloud.shift(
            seeds.positions, max_steps, seeds.owners, rough, sinks
        )
        return Modes(positions, counts, steps + seeds.steps, states, seeds.owners)

    def sort_out(self, seeds: Modes, max_iter: int, ended: Pile, moving: Pile) -> int:
        """Pile up the seeds that go on, and the rest unless EMPTY; return the most steps taken."""
        most_steps = largest(seeds.steps) if seeds.size else 0  # synchronize
        converged = seeds.states == CONVERGED
        if (places := places_of(converged)).shape[0] < seeds.size:  # synchronize
            going = seeds.states == MOVING
            if most_steps >= max_iter:
                going = going & (seeds.steps < max_iter)
                places = places_of(~going & (seeds.states != EMPTY))  # synchronize
            if (onward := places_of(going)).shape[0]:  # synchronize
                moving.add(seeds, onward)
        ended.add(seeds, places)
        return most_steps

    def densest(self, modes: Modes, most: int, limit_sq: float) -> Densest:
        """Thin the `most` modes of the highest counts, the earlier of equals first."""
        order = lexsort([-modes.counts])[: min(modes.size, most)]
        positions = gather(modes.positions, order)
        top_count = float(modes.counts[int(order[0])])  # synchronize
        return Densest(gather(positions, self.spread(positions, limit_sq)), top_count)

    def merge(self, modes: Modes, limit_sq: float) -> Modes:
        """Sort by owner, then by count and coordinates, both descending, and thin."""
        if modes.size < 2:
            return modes
        ranked = _ranked(modes)
        return ranked.where(self._cloud.thin(ranked.positions, limit_sq, ranked.owners))

    def draw(self, pool: Array, wanted: int, salt: int) -> Array:
        """Return about `wanted` rows of the pool, shuffled by a rank that depends on the row alone.

        Backends that differ over one row on a window's edge then still draw the same other rows.
        """
        xp = namespace(pool)
        ranks = pool & (RANKS // 2 - 1)
        ranks *= GOLDEN_STEP  # in place, as the pool may be most of the rows
        ranks += salt
        ranks &= RANKS - 1
        if pool.shape[0] > wanted:
            bar = max(RANKS * wanted // pool.shape[0], int(xp.min(ranks)))  # synchronize
            lowest = places_of(ranks <= bar)
            pool, ranks = gather(pool, lowest), gather(ranks, lowest)
        return gather(pool, xp.argsort(ranks, stable=False))

    def shares(self, seeds: Modes, weights: Array | None) -> tuple[float, float]:
        """Sum weight / count, and its square, over the seeds that converged in QUICK_STEPS."""
        xp, counts = namespace(seeds.counts), seeds.counts
        apart = (seeds.states == CONVERGED) & (seeds.steps <= QUICK_STEPS) & (counts > 0)
        shares = xp.astype(apart, counts.dtype) / xp.where(apart, counts, xp.ones_like(counts))
        if weights is not None:
            shares = shares * xp.astype(weights, counts.dtype)
        return float(xp.sum(shares)), float(xp.sum(shares * shares))  # synchronize


def bookkeeper_of(cloud: Cloud) -> Bookkeeper:
    # Asking the class keeps a wrapper from passing on one that would go round its own methods.
    return getattr(type(cloud), "bookkeeper", Bookkeeper)(cloud)


def _ranked(modes: Modes) -> Modes:
    xp, d = namespace(modes.positions), modes.positions.shape[1]
    ranked = _sorted_by(modes, n_columns=1)
    # A sort for each column is slow, and the first nearly always settles the order.
    counts, firsts = ranked.counts, ranked.positions[:, 0]
    tied = places_of((counts[1:] == counts[:-1]) & (firsts[1:] == firsts[:-1]))  # synchronize
    if tied.shape[0] and xp.any(
        gather(ranked.positions, tied) != gather(ranked.positions, tied + 1)
    ):
        return _sorted_by(modes, d)
    return ranked


def _sorted_by(modes: Modes, n_columns: int) -> Modes:
    keys = [-modes.positions[:, j] for j in reversed(range(n_columns))] + [-modes.counts]
    return modes.take(lexsort(keys if modes.owners is None else [*keys, modes.owners]))
