"""Label each row with its nearest centre."""

import math
from collections.abc import Iterator

import numpy as np

from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._chunks import spans
from fms.backends._portable.neighborhoods import neighborhoods
from fms.backends._portable.ragged import in_order, padded_lists
from fms.backends._portable.ruler import Ruler
from fms.backends._protocol import Array
from fms.backends._shortcuts import gather
from fms.backends._tiles import SLACK, Tiles


def label_rows(
    tiles: Tiles, ruler: Ruler, centers: Array, limit_sq: float, owners: Array | None
) -> Array:
    """Return the labels of `Cloud.assign`, for at least one centre."""
    xp, (_, size, d) = ruler.xp, tiles.points.shape
    centers, place = ruler.widen(centers), device(centers)
    numbers, labels = [], []
    for some, places in _pair_off(tiles, ruler, centers, owners):
        distances = ruler.distances(tiles.centers[some, :], gather(centers, places))
        if owners is not None:
            own = tiles.owners[some][:, None] == gather(owners, places)  # type: ignore[index]
            distances = xp.where(own, distances, xp.full_like(distances, math.inf))
        radii = ruler.widen(tiles.radii[some]) + ruler.error
        candidates, certain = _candidates(distances, radii, math.sqrt(limit_sq))
        if owners is not None:
            candidates = candidates & own

        tile_numbers = xp.arange(some.start, some.stop, dtype=xp.int64, device=place)
        easy, hard = xp.nonzero(certain)[0], xp.nonzero(~certain)[0]  # synchronize
        nearest = gather(places, xp.argmin(gather(distances, easy), axis=1))
        numbers.append(gather(tile_numbers, easy))
        labels.append(xp.broadcast_to(nearest[:, None], (easy.shape[0], size)))
        for rows, near, real in padded_lists(gather(candidates, hard), size + d):
            for part in spans(rows.shape[0], size * d, rows):
                numbers.append(gather(tile_numbers, gather(hard, rows[part])))
                points, listed = gather(tiles.points, numbers[-1]), gather(places, near[part, :])
                labels.append(_nearest(points, centers, listed, real[part, :], limit_sq, ruler))
    tiled = in_order(numbers, labels)
    tiled = xp.where(tiles.live, tiled, xp.full_like(tiled, -1))
    return xp.take(xp.reshape(tiled, (-1,)), tiles.slots)


def _pair_off(
    tiles: Tiles, ruler: Ruler, centers: Array, owners: Array | None
) -> Iterator[tuple[slice, Array]]:
    """Yield runs of tiles, each with the ascending places of the centres that may label it."""
    if owners is None:
        for run, places in neighborhoods(ruler, tiles.centers, tiles.radii, centers, None):
            for some in spans(run.stop - run.start, places.shape[0], centers):
                yield slice(run.start + some.start, run.start + some.stop), places
        return
    xp, k, members = ruler.xp, centers.shape[0], to_numpy(owners)  # synchronize
    for some in spans(tiles.radii.shape[0], max(512, k // (len(tiles.first_tiles) - 1)), centers):
        ends = np.searchsorted(tiles.first_tiles, [some.start, some.stop - 1], side="right")
        first, stop = np.searchsorted(members, [ends[0] - 1, ends[1]]).tolist()
        first, stop = min(first, k - 1), max(stop, min(first + 1, k))
        yield some, xp.arange(first, stop, dtype=xp.int64, device=device(centers))


def _candidates(distances: Array, radii: Array, limit: float) -> tuple[Array, Array]:
    """Return the centres that may label a row of each tile, and the tiles that one labels whole."""
    xp = namespace(distances)
    farthest = xp.min(distances, axis=1) * (1 + SLACK) + radii
    reach = xp.minimum(farthest, xp.full_like(farthest, limit * (1 + SLACK))) + radii
    candidates = distances <= reach[:, None]
    return candidates, (xp.count_nonzero(candidates, axis=1) == 1) & (farthest < limit)


def _nearest(
    points: Array, centers: Array, listed: Array, real: Array, limit_sq: float, ruler: Ruler
) -> Array:
    """Return (b, s) labels for (b, s, d) points, from among each tile's (b, k) listed centres."""
    xp, (b, size, d), k = ruler.xp, points.shape, listed.shape[1]
    if not k:
        return xp.full((b, size), -1, dtype=xp.int64, device=device(points))
    distances_sq = ruler.distances_sq(points, gather(centers, listed))
    least = xp.min(distances_sq, axis=2)
    labels = xp.take_along_axis(listed, xp.argmin(distances_sq, axis=2), axis=1)
    labels = xp.reshape(xp.where(least <= limit_sq, labels, xp.full_like(labels, -1)), (-1,))

    # Rounding depends on the shapes above, and so on other rows: close calls are measured again,
    # always in the same way.
    margin = 4 * ruler.error_sq + least * (4 * d * float(xp.finfo(ruler.dtype).eps))
    rivals = (distances_sq <= (least + margin)[..., None]) & real[:, None, :]
    close = (xp.count_nonzero(rivals, axis=2) > 1) | (xp.abs(least - limit_sq) <= margin)
    close = xp.reshape(close, (-1,))
    slots = xp.nonzero(close)[0]  # synchronize
    if slots.shape[0]:
        flat = xp.reshape(points, (-1, d))
        again = [
            _nearest_directly(gather(flat, some), centers, gather(listed, some // size), limit_sq)
            for some in (slots[span] for span in spans(slots.shape[0], k * d, slots))
        ]
        clear = xp.nonzero(~close)[0]
        labels = in_order([clear, slots], [gather(labels, clear), *again])
    return xp.reshape(labels, (b, size))


def _nearest_directly(points: Array, centers: Array, listed: Array, limit_sq: float) -> Array:
    xp = namespace(points)
    offsets = gather(centers, listed) - xp.astype(points, centers.dtype)[:, None, :]
    distances_sq = xp.sum(offsets * offsets, axis=2)
    labels = xp.take_along_axis(listed, xp.argmin(distances_sq, axis=1, keepdims=True), axis=1)
    inside = xp.min(distances_sq, axis=1, keepdims=True) <= limit_sq
    return xp.where(inside, labels, xp.full_like(labels, -1))[:, 0]
