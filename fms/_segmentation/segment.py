"""From one embedding to its cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fms._segmentation.clustering import cluster_block
from fms._segmentation.contacts import labels_at_border, touching_labels
from fms._segmentation.frames import Frame
from fms._segmentation.instances import Instances, mean_vectors
from fms._segmentation.regions import label_regions
from fms._segmentation.runs import Runs, combine, place
from fms._segmentation.seams import merge_seams, merge_vectors
from fms._segmentation.selection import select_cells
from fms._segmentation.settings import Settings
from fms._segmentation.survey import survey
from fms._segmentation.tiles import Tile, plan_tiles, segment_tile

Progress = Callable[[int, int], None]


class Segmented(NamedTuple):
    runs: Runs
    vectors: np.ndarray | None
    """As in Instances, if they were asked for."""
    modes: np.ndarray | None
    """Hints for the next frame; None with tiles."""
    bandwidth: float | None


def find_instances(embedding: Any, settings: Settings, mask: Any = None) -> Instances:
    """Segment one frame of a video for the linker, with no regard to the other frames."""
    found = segment_frame(Frame(embedding, mask, settings.channel_axis), settings, describe=True)
    assert found.vectors is not None
    return Instances(found.runs, found.vectors)


def segment_frame(
    frame: Frame,
    settings: Settings,
    *,
    hints: np.ndarray | None = None,
    describe: bool = False,
    progress: Progress | None = None,
) -> Segmented:
    """Segment a frame; `progress` hears of tiles done or, with no tiles, of pixels covered."""
    settings = survey(frame, settings)
    tiles = plan_tiles(frame.shape, settings)
    if len(tiles) > 1:
        runs, vectors = _segment_tiles(frame, tiles, settings, describe, progress)
        return Segmented(runs, vectors, None, settings.options.bandwidth)
    if progress is not None:
        settings = settings.with_options(progress=progress)
    block = frame.read()
    clusters, modes = cluster_block(block, settings, hints)
    runs, centers = label_regions(clusters, modes, settings)
    touching = touching_labels(runs, settings.connectivity) if settings.small == "merge" else None
    at_border = labels_at_border(runs) if settings.exclude_border else None
    looks = centers[:, : frame.channels]
    cells = select_cells(np.arange(runs.count), runs.sizes(), looks, touching, at_border, settings)
    runs = runs.relabel(np.append(0, cells))
    vectors = mean_vectors(block, runs, settings) if describe else None
    return Segmented(runs, vectors, modes, settings.options.bandwidth)


def _segment_tiles(
    frame: Frame, tiles: list[Tile], settings: Settings, describe: bool, progress: Progress | None
) -> tuple[Runs, np.ndarray | None]:
    parts, pieces, means = [], [], []
    for done, tile in enumerate(tiles, 1):
        runs, piece, vectors = segment_tile(frame.read(tile.window), tile, settings, describe)
        parts.append(place(runs, tile.core, frame.shape))
        pieces.append(piece)
        means.append(vectors)
        if progress is not None:
            progress(done, len(tiles))
    tables = merge_seams(pieces, settings, frame.channels)
    runs = combine(frame.shape, list(map(Runs.relabel, parts, tables)))
    return runs, merge_vectors(pieces, tables, means)
