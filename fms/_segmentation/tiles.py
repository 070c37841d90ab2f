"""Cut an image into overlapping tiles, and segment one of them."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fms._segmentation.clustering import cluster_block
from fms._segmentation.frames import Block
from fms._segmentation.instances import mean_vectors
from fms._segmentation.regions import regions
from fms._segmentation.runs import Runs, crop, number, place
from fms._segmentation.settings import Settings

MARGINS = {2: 16, 3: 8}
"""Pixels read beyond each side of a tile, so that it sees more than a sliver of a cut cell."""


class Tile(NamedTuple):
    shape: tuple[int, ...]
    """Of the whole image."""
    core: tuple[slice, ...]
    """The pixels that this tile labels."""
    window: tuple[slice, ...]
    """The pixels that it reads."""

    @property
    def inner(self) -> tuple[slice, ...]:
        """The core, in the window's coordinates."""
        return tuple(
            slice(core.start - window.start, core.stop - window.start)
            for core, window in zip(self.core, self.window, strict=True)
        )


class Face(NamedTuple):
    """A tile's labels on both sides of one of its seams."""

    inside: Runs
    outside: Runs


class Piece(NamedTuple):
    """All that merging needs to know of a tile; row i describes its label i + 1."""

    sizes: np.ndarray
    """Pixels in the core."""
    firsts: np.ndarray
    """The first of them, as a flat index into the whole image."""
    centers: np.ndarray
    """The centre of the label's cluster."""
    faces: dict[tuple[int, ...], Face]
    """By seam: its axis and its lowest corner, the same for the two tiles that share it."""


def plan_tiles(shape: tuple[int, ...], settings: Settings) -> list[Tile]:
    """Cover an image with cores of `settings.tile` pixels a side."""
    tile = settings.tile
    if isinstance(tile, tuple | list) and len(tile) != len(shape):
        raise ValueError(
            f"tile has {len(tile)} sides, but the image of shape {shape} has {len(shape)}; "
            "give one number, or one for each axis of space"
        )
    if tile is None or 0 in shape:
        whole = tuple(slice(0, size) for size in shape)
        return [Tile(shape, whole, whole)]
    # The part of a cut cell that a tile sees must be large enough to keep its mode.
    margin = max(MARGINS[len(shape)], math.ceil(1.5 * settings.min_size ** (1 / len(shape))))
    axes = []
    for size, side in zip(shape, np.broadcast_to(tile, len(shape)).tolist(), strict=True):
        cores = [slice(at, min(at + side, size)) for at in range(0, size, side)]
        windows = [slice(max(c.start - margin, 0), min(c.stop + margin, size)) for c in cores]
        axes.append(list(zip(cores, windows, strict=True)))
    return [Tile(shape, *zip(*sides, strict=True)) for sides in itertools.product(*axes)]


def segment_tile(
    block: Block, tile: Tile, settings: Settings, describe: bool
) -> tuple[Runs, Piece, np.ndarray | None]:
    """Segment a tile's window, with settings that `survey` returned.

    Returns the core's runs, in its own coordinates, the summary for `merge_seams`, and with
    `describe` each label's mean vector.
    """
    share = math.prod(block.shape) / max(1, math.prod(tile.shape))
    clusters, centers = cluster_block(block, settings, part_of_whole=share)
    runs = clusters
    if settings.split:
        groups = regions(clusters, centers, settings.radius)
        runs = clusters._replace(labels=number(groups, clusters.lengths, 0))
    cluster_of = np.zeros(runs.count + 1, np.int64)
    by_length = np.argsort(runs.lengths, kind="stable")  # the longest run is not a rim's
    cluster_of[runs.labels[by_length]] = clusters.labels[by_length] - 1

    core = crop(runs, tile.inner)
    present, first_runs = np.unique(core.labels, return_index=True)
    table = np.zeros(runs.count + 1, np.int64)
    table[present] = np.arange(1, len(present) + 1)
    core = core.relabel(table)
    firsts = place(core.where(first_runs), tile.core, tile.shape).starts
    faces = _faces(runs.relabel(table), tile)
    piece = Piece(core.sizes(), firsts, centers[cluster_of[present]], faces)
    if not describe:
        return core, piece, None
    return core, piece, mean_vectors(block, place(core, tile.inner, block.shape), settings)


def _faces(runs: Runs, tile: Tile) -> dict[tuple[int, ...], Face]:
    def layer(axis: int, at: int) -> Runs:
        return crop(runs, (*box[:axis], slice(at, at + 1), *box[axis + 1 :]))

    box, faces = tile.inner, {}
    for axis, (side, core) in enumerate(zip(box, tile.core, strict=True)):
        corner = [side.start for side in tile.core]
        if core.start > 0:
            faces[axis, *corner] = Face(layer(axis, side.start), layer(axis, side.start - 1))
        if core.stop < tile.shape[axis]:
            corner[axis] = core.stop
            faces[axis, *corner] = Face(layer(axis, side.stop - 1), layer(axis, side.stop))
    return faces
