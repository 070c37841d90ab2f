"""Sum the points in the window of each seed: by bundles, then by tiles, then one by one."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from fms.backends._arrays import device, to_numpy
from fms.backends._chunks import slices, spans, values_at_once
from fms.backends._portable.neighborhoods import neighborhoods
from fms.backends._portable.ragged import Lists, in_order, padded_lists
from fms.backends._portable.ruler import Ruler
from fms.backends._protocol import ROUGH_RADIUS, Array, Space
from fms.backends._shortcuts import any_along, gather, spend_on_test
from fms.backends._tiles import SLACK, Tiles

BUNDLE = 16
"""Tiles in a bundle."""

FEW_TILES = 256
"""Up to here, bundles save less than they cost."""

MOST_LIFTED = 2**24
"""Values in the widened copy of the points that saves converting them at each step."""

BLOCKS = (8, 64)
"""Seeds that may share one gathered list of tiles."""

PAIR_COST = 2
"""The time to test one seed against one point, in that of gathering one coordinate."""


class Balls(NamedTuple):
    """Tiles, or bundles of them."""

    centers: Array
    radii: Array
    totals: Array
    """(t, d + 1): the sum of the points, and then of the weights."""


class Windows:
    """Window sums over the tiles of one cloud.

    A seed's totals are d + 2 numbers: the sum of the points and the sum of the weights, both under
    the kernel, and the plain weight within one radius.
    """

    def __init__(self, tiles: Tiles, space: Space, ruler: Ruler) -> None:
        self.tiles, self.space, self.ruler, self.xp = tiles, space, ruler, ruler.xp
        self.reach = 2 * space.radius if space.gaussian else space.radius
        totals = self.xp.concat([tiles.sums, tiles.masses[:, None]], axis=1)
        self.balls = Balls(ruler.widen(tiles.centers), ruler.widen(tiles.radii), totals)
        self.lifted, (t, size, d) = None, tiles.points.shape
        if t * size * (d + 2) <= MOST_LIFTED:
            parts = [ruler.lift(tiles.points[some, ...]) for some in spans(t, size * d, totals)]
            self.lifted = self.xp.concat(parts)
        many = tiles.owners is None and totals.shape[0] > FEW_TILES
        self.bundles = self._bundle() if many else None

    def totals(self, seeds: Array, owners: Array | None, rough: bool) -> Array:
        """Return (m, d + 2) totals. It is quickest when neighbouring seeds are alike."""
        (t, _, d), values = self.tiles.points.shape, values_at_once(seeds)
        # The tiles that a run of seeds in a batch can see grow with the run.
        step = max(256, 4 * values // max(t, d) if owners is None else math.isqrt(values))
        parts = []
        for run, near in self._pair_off(seeds):
            for some in slices(run.stop - run.start, step // BLOCKS[-1] * BLOCKS[-1]):
                own = None if owners is None else owners[run][some]
                parts.append(self._some_totals(seeds[run, :][some, :], own, near, rough))
        return self.xp.concat(parts)

    def _pair_off(self, seeds: Array) -> Iterable[tuple[slice, Array | None]]:
        """Return runs of seeds, each with the bundles that it may reach, if there are bundles."""
        if self.bundles is None:
            return [(slice(0, seeds.shape[0]), None)]
        windows = self.xp.full_like(seeds[:, 0], self.reach)
        return neighborhoods(self.ruler, seeds, windows, self.bundles.centers, self.bundles.radii)

    def _bundle(self) -> Balls:
        """Bundle runs of tiles, all but the last few."""
        xp, count = self.xp, self.balls.radii.shape[0] // BUNDLE
        centers, radii, totals = (
            xp.reshape(a[: count * BUNDLE, ...], (count, BUNDLE, *a.shape[1:])) for a in self.balls
        )
        totals = xp.sum(totals, axis=1)
        middles = _means(totals, centers[:, 0, :], self.ruler)
        offsets = centers - middles[:, None, :]
        reach = xp.sqrt(xp.sum(offsets * offsets, axis=2)) * (1 + SLACK) + radii
        return Balls(middles, xp.max(reach, axis=1), totals)

    def _some_totals(
        self, seeds: Array, owners: Array | None, near: Array | None, rough: bool
    ) -> Array:
        xp, (m, d), place = self.xp, seeds.shape, device(seeds)
        blocks = [block for block in BLOCKS if block < m]
        if blocks and m % blocks[-1]:  # repeat the last seed to fill its block
            places = xp.arange(m + -m % blocks[-1], device=place)
            places = xp.minimum(places, xp.full_like(places, m - 1))
            seeds = gather(seeds, places)
            owners = None if owners is None else gather(owners, places)
        seeds = self.ruler.widen(seeds)
        totals = xp.zeros((seeds.shape[0], d + 2), dtype=seeds.dtype, device=place)

        first, stop = 0, self.balls.radii.shape[0]
        if owners is not None:
            low, high = int(owners[0]), int(owners[-1])  # synchronize
            first, stop = (int(self.tiles.first_tiles[i]) for i in (low, high + 1))
        elif self.bundles is not None:
            first = self.bundles.radii.shape[0] * BUNDLE
        tiles = xp.arange(first, stop, dtype=xp.int64, device=place)
        if self.bundles is not None and near is not None and near.shape[0]:
            bundles = Balls._make(gather(a, near) for a in self.bundles)
            distances, whole, cut = self._sift(seeds, bundles, rough)
            opened = any_along(cut, axis=0)
            totals = self._ball_totals(distances, whole & ~opened, bundles)
            inner = gather(near, xp.nonzero(opened)[0])[:, None] * BUNDLE  # synchronize
            inner = inner + xp.arange(BUNDLE, dtype=xp.int64, device=place)
            tiles = xp.concat([xp.reshape(inner, (-1,)), tiles])
        for some in spans(tiles.shape[0], seeds.shape[0] // 4, seeds):
            totals = totals + self._tile_totals(seeds, owners, tiles[some], blocks, rough)
        return totals[:m, :]

    def _sift(self, seeds: Array, balls: Balls, rough: bool) -> tuple[Array, Array, Array]:
        """Return squared distances, the balls that count as a whole, and those to look into."""
        xp, radius, error_sq = self.xp, self.space.radius, self.ruler.error_sq
        distances_sq = self.ruler.distances_sq(seeds, balls.centers)
        near = distances_sq <= (self.reach + balls.radii) ** 2 + error_sq
        if not self.space.gaussian:
            room = radius - balls.radii
            whole = distances_sq <= room * xp.abs(room) - error_sq
        else:
            whole = near & (balls.radii <= (ROUGH_RADIUS * radius if rough else -1.0))
        return distances_sq, whole, near & ~whole

    def _ball_totals(self, distances_sq: Array, whole: Array, balls: Balls) -> Array:
        xp, chosen = self.xp, self.ruler.widen(whole)
        if not self.space.gaussian:
            totals = chosen @ balls.totals
            return xp.concat([totals, totals[:, -1:]], axis=1)
        inside = chosen * self.ruler.widen(distances_sq <= self.space.radius_sq)
        counts = inside @ balls.totals[:, -1:]
        return xp.concat([(chosen * self._bell(distances_sq)) @ balls.totals, counts], axis=1)

    def _tile_totals(
        self, seeds: Array, owners: Array | None, tiles: Array, blocks: list[int], rough: bool
    ) -> Array:
        xp, (m, d), size = self.xp, seeds.shape, self.tiles.points.shape[1]
        balls = Balls._make(gather(a, tiles) for a in self.balls)
        distances_sq, whole, cut = self._sift(seeds, balls, rough)
        if owners is not None:
            own = owners[:, None] == gather(self.tiles.owners, tiles)
            whole, cut = whole & own, cut & own
        opened = self._open_for_blocks(cut, blocks)
        shape = (opened.shape[0], m // opened.shape[0], -1)
        whole = xp.reshape(xp.reshape(whole, shape) & ~opened[:, None, :], (m, -1))
        totals = self._ball_totals(distances_sq, whole, balls)

        seeds = xp.reshape(seeds, shape)
        owners = None if owners is None else xp.reshape(owners, shape)
        rows, parts = [], []
        for lists in padded_lists(opened, size * max(shape[1], d)):
            rows.append(lists.rows)
            listed = lists._replace(columns=gather(tiles, lists.columns))
            parts.append(self._point_totals(seeds, owners, listed))
        return totals + xp.reshape(in_order(rows, parts), (m, d + 2))

    def _open_for_blocks(self, cut: Array, blocks: list[int]) -> Array:
        """Return the tiles that each block of seeds looks into, for the cheapest size of block.

        Small blocks test fewer points in vain, and large ones gather each point less often.
        """
        xp, m, d = self.xp, cut.shape[0], self.tiles.points.shape[2]
        sizes, masks = [*blocks, m], [cut]
        for size in sizes:
            masks.append(any_along(xp.reshape(masks[-1], (m // size, -1, cut.shape[1])), axis=1))
        counts = to_numpy(xp.stack([xp.count_nonzero(mask) for mask in masks[1:]]))  # synchronize
        pair_cost = PAIR_COST + (d / 32 if self.ruler.by_products else d)
        return masks[1 + int((counts * [d + size * pair_cost for size in sizes]).argmin())]

    def _point_totals(self, seeds: Array, owners: Array | None, lists: Lists) -> Array:
        """Return (b, g, d + 2) totals for blocks of g seeds, each over its own list of tiles."""
        xp, widen, size = self.xp, self.ruler.widen, self.tiles.points.shape[1]
        seeds = gather(seeds, lists.rows)
        b, g, d = seeds.shape
        totals = xp.zeros((b, g, d + 2), dtype=seeds.dtype, device=device(seeds))
        for some in spans(lists.columns.shape[1], b * size * max(g, min(d, 256)), seeds):
            tiles = lists.columns[:, some]
            if self.lifted is None:
                lifted = self.ruler.lift(gather(self.tiles.points, tiles))
            else:
                lifted = gather(self.lifted, tiles)
            lifted = xp.reshape(lifted, (b, -1, lifted.shape[-1]))
            weights = widen(gather(self.tiles.weights, tiles)) * widen(lists.real[:, some, None])
            weights = weights[..., None]
            if owners is not None:
                members = xp.matrix_transpose(gather(owners, lists.rows))
                own = gather(self.tiles.owners, tiles)[..., None] == members
                weights = weights * widen(own[:, :, None, :])
            weights = xp.reshape(weights, (b, -1, weights.shape[-1]))
            totals = totals + self._pull(self.ruler.from_lifted(lifted, seeds), weights, lifted)
        return totals

    def _pull(self, distances_sq: Array, weights: Array, lifted: Array) -> Array:
        """Return totals from (b, points, g) distances, which this uses up."""
        xp, b, (_, size, d) = self.xp, lifted.shape[0], self.tiles.points.shape
        bell = self._bell(distances_sq) * weights if self.space.gaussian else None
        inside = spend_on_test(distances_sq, self.space.radius_sq)
        inside *= weights
        pulls = inside if bell is None else bell
        if self.ruler.far:  # one long sum would lose digits that count: add up each tile first
            pulls = xp.reshape(pulls, (b, -1, size, pulls.shape[2]))
            lifted = xp.reshape(lifted, (b, -1, size, d + 1))
            totals = xp.sum(xp.matrix_transpose(pulls) @ lifted, axis=1)
        else:
            totals = (xp.matrix_transpose(pulls) @ lifted)[..., : d + 1]
        counts = totals[..., d] if bell is None else xp.sum(inside, axis=1)
        return xp.concat([totals, counts[..., None]], axis=2)

    def _bell(self, distances_sq: Array) -> Array:
        xp, radius_sq = self.xp, self.space.radius_sq
        edge = xp.full((), 4 * radius_sq, dtype=distances_sq.dtype, device=device(distances_sq))
        bell = xp.exp(xp.minimum(distances_sq, edge) * (-2 / radius_sq))
        return bell * self.ruler.widen(distances_sq <= edge)


def _means(totals: Array, fallback: Array, ruler: Ruler) -> Array:
    empty = totals[:, -1:] == 0
    return ruler.xp.where(empty, fallback, totals[:, :-1] / (totals[:, -1:] + ruler.widen(empty)))
