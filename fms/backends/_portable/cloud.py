"""The backend protocol on tiles."""

from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

from fms.backends._arrays import device, move, namespace
from fms.backends._portable.assign import label_rows
from fms.backends._portable.cover import Coverage
from fms.backends._portable.ruler import Ruler, longest
from fms.backends._portable.shift import shift
from fms.backends._portable.thin import thin
from fms.backends._portable.windows import Windows
from fms.backends._protocol import Array, Assigned, Cloud, Shifted, Sinks, Space
from fms.backends._tiles import make_tiles


class PortableCloud:
    """Implements `Cloud`."""

    def __init__(self, x: Array, weights: Array | None, space: Space, starts: Array | None) -> None:
        self.xp, self.space, self.weights = namespace(x), space, weights
        self.tiles = make_tiles(x, weights, space, starts)
        self.eligible = self.tiles.eligible
        self.reach = 1.0 if space.cosine else longest(self.tiles.centers, self.tiles.radii)
        self.ruler = Ruler.within(self.reach + 2 * space.radius, space.radius_sq, x)

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.tiles, self.space, self.ruler)

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self.tiles, self.ruler)

    def rows(self, indices: Array) -> Array:
        return self.tiles.take_rows(indices)

    def shift(
        self,
        seeds: Array,
        max_steps: int,
        owners: Array | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        return shift(self._windows, seeds, max_steps, owners, rough, sinks)

    def cover(self, positions: Array, limits_sq: Array) -> Array:
        return self._coverage.cover(positions, limits_sq)

    def thin(self, positions: Array, limit_sq: float, owners: Array | None = None) -> Array:
        return thin(positions, limit_sq, owners, self.space)

    def assign(self, centers: Array, limit_sq: float, owners: Array | None = None) -> Assigned:
        xp, k = self.xp, centers.shape[0]
        if k:
            ruler = Ruler.within(max(self.reach, longest(centers)), self.space.radius_sq, centers)
            labels = label_rows(self.tiles, ruler, centers, limit_sq, owners)
        else:
            labels = xp.full_like(self.tiles.slots, -1)
        sizes = self.count_labels(labels, k)
        return Assigned(
            labels, sizes, sizes if self.weights is None else self._weigh(labels, sizes)
        )

    def count_labels(self, labels: Array, k: int) -> Array:
        """Return the number of rows with each label from 0 to k - 1."""
        xp = self.xp
        wanted = xp.arange(k + 1, dtype=xp.int64, device=device(labels))
        edges = xp.searchsorted(xp.sort(labels, stable=False), wanted)
        return xp.astype(edges[1:] - edges[:-1], xp.int64)

    def _weigh(self, labels: Array, sizes: Array) -> Array:
        """Sum the weights of each label in a fixed order, which atomic additions would not keep."""
        xp = self.xp
        weights = self.ruler.widen(xp.take(self.weights, xp.argsort(labels, stable=True)))
        edges = xp.cumulative_sum(sizes, include_initial=True) + (labels.shape[0] - xp.sum(sizes))
        running = xp.take(xp.cumulative_sum(weights, include_initial=True), edges)
        return running[1:] - running[:-1]


class PortableBackend:
    """Implements `Backend` for the arrays of namespace `xp` on one device."""

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp, self.device = xp, device

    def scope(self) -> AbstractContextManager[object]:
        return nullcontext()

    def receive(self, array: Array) -> Array:
        return move(array, self.xp, self.device)

    def prepare(self, x: Array, weights: Array | None, space: Space, starts: Array | None) -> Cloud:
        return PortableCloud(x, weights, space, starts)
