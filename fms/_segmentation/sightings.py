"""Join tiles that were segmented apart, by taking each cell whole from the tile that saw it best.

This is for a network's tiles. They disagree by a pixel along most outlines, so the votes across a
seam in `seams` would join cells that touch, and leave half of a cell that only one tile found.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fms._segmentation.contacts import labels_at_border
from fms._segmentation.runs import Runs, components, crop, encode, number, overlaps, place
from fms._segmentation.tiles import Tile

SAME_CELL = 0.5
"""Two sightings are of one cell if they share more than this of the smaller, where both looked."""

CUT_CLEARANCE = 2
"""A cell this few pixels from its window's edge may go on beyond it."""


class Sightings(NamedTuple):
    """The cells that reach a tile's core."""

    runs: Runs
    """In the window's coordinates."""
    brightness: np.ndarray


def sightings_in(tile: Tile, runs: Runs, brightness: np.ndarray) -> Sightings:
    reaches = np.bincount(crop(runs, tile.inner).labels - 1, minlength=runs.count) > 0
    return Sightings(runs.relabel(np.append(0, np.cumsum(reaches) * reaches)), brightness[reaches])


class Mosaic:
    """The cells of a whole image. It holds a few numbers for each, and reads tiles as it goes."""

    def __init__(
        self, tiles: list[Tile], read: Callable[[int], Sightings], exclude_border: bool
    ) -> None:
        self._tiles, self._read = tiles, read
        self._windows = np.array([[(s.start, s.stop) for s in tile.window] for tile in tiles])
        facts, rivals, offsets = [], [np.zeros((2, 0), np.int64)], [0]
        for i, tile in enumerate(tiles):
            seen = read(i)
            facts.append(_facts(seen, tile))
            offsets.append(offsets[-1] + seen.runs.count)
            for j in self._neighbours(i):
                if j < i:
                    pairs = _same_cells(seen.runs, tile, read(j).runs, tiles[j])
                    rivals.append(pairs + np.array([[offsets[i]], [offsets[j]]]))
        sizes, firsts, clearances, at_border, brightness = map(
            np.concatenate, zip(*facts, strict=True)
        )
        is_kept, cells = _choose(np.concatenate(rivals, axis=1), clearances)
        if exclude_border:
            is_kept &= ~np.isin(cells, cells[at_border])
        np.minimum.at(firsts, cells, firsts.copy())
        ranks = np.argsort(np.argsort(firsts, kind="stable"))
        labels = number(ranks[cells], sizes * is_kept, 1)
        self._tables = [np.append(0, part) for part in np.split(labels, offsets[1:-1])]
        self.n_cells = int(labels.max(initial=0))
        self.brightness = (
            np.bincount(labels, sizes * brightness)[1:] / np.bincount(labels, sizes)[1:]
        )

    def part(self, i: int) -> Runs:
        """Return a tile's core, with the labels of the whole image."""
        core = self._tiles[i].core
        shape = tuple(side.stop - side.start for side in core)
        labels = np.zeros(shape, np.int32).ravel()
        # Its own cells come last, so that each keeps a pixel.
        for j in [*self._neighbours(i), i]:
            tile = self._tiles[j]
            runs = crop(place(self._read(j).runs, tile.window, tile.shape), core)
            runs = runs.relabel(self._tables[j])
            labels[runs.pixels()] = np.repeat(runs.labels, runs.lengths)
        runs = encode(shape, labels)
        return runs._replace(labels=runs.labels.astype(np.int64)).where(runs.labels > 0)

    def _neighbours(self, i: int) -> list[int]:
        starts, stops = self._windows[..., 0], self._windows[..., 1]
        meets = ((starts < stops[i]) & (stops > starts[i])).all(axis=1)
        return [j for j in np.flatnonzero(meets).tolist() if j != i]


def _facts(seen: Sightings, tile: Tile) -> tuple[np.ndarray, ...]:
    """Return each cell's size, first pixel, clearance, place at the border, and brightness."""
    runs, placed = seen.runs, place(seen.runs, tile.window, tile.shape)
    starts = np.unravel_index(runs.starts, runs.shape)
    ends = (*starts[:-1], starts[-1] + runs.lengths - 1)
    clearances = np.full(runs.count, max(tile.shape))
    for axis, side in enumerate(tile.window):  # the image's own edges hide nothing
        if side.start > 0:
            np.minimum.at(clearances, runs.labels - 1, starts[axis])
        if side.stop < tile.shape[axis]:
            np.minimum.at(clearances, runs.labels - 1, runs.shape[axis] - 1 - ends[axis])
    firsts = placed.starts[np.unique(runs.labels, return_index=True)[1]]
    return runs.sizes(), firsts, clearances, labels_at_border(placed), seen.brightness


def _same_cells(a: Runs, a_tile: Tile, b: Runs, b_tile: Tile) -> np.ndarray:
    """Return (2, n): the rows of the sightings in two tiles that are of one cell."""
    common = tuple(
        slice(max(one.start, other.start), min(one.stop, other.stop))
        for one, other in zip(a_tile.window, b_tile.window, strict=True)
    )
    a, b = (crop(place(r, t.window, t.shape), common) for r, t in ((a, a_tile), (b, b_tile)))
    i, j, shared = overlaps(a, b)
    is_same = shared > SAME_CELL * np.minimum(a.sizes()[i - 1], b.sizes()[j - 1])
    return np.stack([i, j])[:, is_same] - 1


def _choose(rivals: np.ndarray, clearances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tell which sightings are kept, and give the first sighting of the cell that each is in.

    Of rivals, the one furthest inside its window is kept. A cell too large for any window is cut
    in all of them, and its parts are joined.
    """
    are_parts = (clearances[rivals] <= CUT_CLEARANCE).all(axis=0)
    against = defaultdict(list)
    for a, b in rivals[:, ~are_parts].T.tolist():
        against[a].append(b)
        against[b].append(a)
    is_kept = np.ones(len(clearances), bool)
    for best in sorted(against, key=lambda row: (-clearances[row], row)):
        if is_kept[best]:
            is_kept[against[best]] = False
    joins = rivals[:, are_parts & is_kept[rivals].all(axis=0)]
    return is_kept, components(len(clearances), *joins)
