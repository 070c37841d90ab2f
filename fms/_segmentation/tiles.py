"""Cut an image into overlapping tiles, and segment one of them."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from fms._segmentation.clustering import cluster_block
from fms._segmentation.contacts import labels_at_border, steps, touching_labels
from fms._segmentation.frames import Block
from fms._segmentation.instances import mean_vectors
from fms._segmentation.regions import label_regions
from fms._segmentation.runs import Runs, crop, place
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
    """By seam: its axis and its lowest corner, the same for the two tiles that share it. Where
    they share only an edge or a corner, the step from one to the other replaces the axis."""
    touching: np.ndarray | None = None
    """(2, n): the rows that touch within the core, if small regions are merged."""
    at_border: np.ndarray | None = None
    """Whether the label reaches the image's edge, if such cells are excluded."""


def plan_tiles(shape: tuple[int, ...], settings: Settings) -> list[Tile]:
    """Cover an image with cores of `settings.tile` pixels a side."""
    if settings.connectivity > len(shape):
        raise ValueError(
            f"connectivity counts the axes that a step may cross, so it is at most {len(shape)} "
            f"here, not {settings.connectivity}; use 1 for faces, or {len(shape)} for corners too"
        )
    # The part of a cut cell that a tile sees must be large enough to keep its mode.
    margin = max(MARGINS[len(shape)], math.ceil(1.5 * settings.min_size ** (1 / len(shape))))
    return cover(shape, settings.tile, margin)


def cover(shape: tuple[int, ...], tile: Any, margin: int) -> list[Tile]:
    """Cover an image with cores of `tile` pixels a side, or with one if that is None."""
    if isinstance(tile, tuple | list) and len(tile) != len(shape):
        raise ValueError(
            f"tile has {len(tile)} sides, but the image of shape {shape} has {len(shape)}; "
            "give one number, or one for each axis of space"
        )
    if tile is None or 0 in shape:
        whole = tuple(slice(0, size) for size in shape)
        return [Tile(shape, whole, whole)]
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
    clusters, modes = cluster_block(block, settings, part_of_whole=share)
    runs, centers = label_regions(clusters, modes, settings)
    core = crop(runs, tile.inner)
    present, first_runs = np.unique(core.labels, return_index=True)
    table = np.zeros(runs.count + 1, np.int64)
    table[present] = np.arange(1, len(present) + 1)
    core = core.relabel(table)
    piece = Piece(
        core.sizes(),
        place(core.where(first_runs), tile.core, tile.shape).starts,
        centers[present - 1],
        _faces(runs.relabel(table), tile, settings.connectivity),
        touching_labels(core, settings.connectivity) if settings.small == "merge" else None,
        labels_at_border(place(core, tile.core, tile.shape)) if settings.exclude_border else None,
    )
    if not describe:
        return core, piece, None
    return core, piece, mean_vectors(block, place(core, tile.inner, block.shape), settings)


def axes_crossed(seam: tuple[int, ...], ndim: int) -> int:
    """Count the axes along which the two tiles of a seam lie apart."""
    return 1 if len(seam) == ndim + 1 else int(np.count_nonzero(seam[:ndim]))


def _faces(runs: Runs, tile: Tile, connectivity: int) -> dict[tuple[int, ...], Face]:
    faces = {}
    for step in steps(len(tile.shape), connectivity):
        corner = [c.stop if by > 0 else c.start for c, by in zip(tile.core, step, strict=True)]
        crossed = np.flatnonzero(step).tolist()
        if not crossed or any(corner[axis] in (0, tile.shape[axis]) for axis in crossed):
            continue
        inside, outside = list(tile.inner), list(tile.inner)
        for axis in crossed:
            at = inside[axis].stop - 1 if step[axis] > 0 else inside[axis].start
            inside[axis] = slice(at, at + 1)
            outside[axis] = slice(at + step[axis], at + step[axis] + 1)
        way = crossed if len(crossed) == 1 else [by * step[crossed[0]] for by in step]
        faces[*way, *corner] = Face(crop(runs, tuple(inside)), crop(runs, tuple(outside)))
    return faces
