"""Modes, and their merging into centres."""

from collections.abc import Sequence
from typing import NamedTuple

from fms.backends._arrays import namespace
from fms.backends._protocol import Array, Cloud, Shifted
from fms.backends._shortcuts import gather, lexsort, places_of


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


def merge(modes: Modes, cloud: Cloud, radius_sq: float) -> Modes:
    """Rank the modes, densest first, and drop each within one radius of an earlier kept one."""
    if modes.size < 2:
        return modes
    ranked = _ranked(modes)
    return ranked.where(cloud.thin(ranked.positions, radius_sq, ranked.owners))


def _ranked(modes: Modes) -> Modes:
    """Sort by owner, then by count and coordinates, both descending."""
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
