"""Segment frames, and the tiles of large frames, in parallel."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fms._core.checks import as_generator
from fms._dask.boxes import Box, box_task, default_tile
from fms._dask.jobs import Jobs
from fms._segmentation.frames import Block, Frame
from fms._segmentation.runs import Runs, combine, place
from fms._segmentation.seams import merge_seams, merge_vectors
from fms._segmentation.segment import Segmented, segment_frame
from fms._segmentation.settings import Settings
from fms._segmentation.survey import sample, settle
from fms._segmentation.tiles import Piece, Tile, plan_tiles, segment_tile

Timed = tuple[int | None, Frame]
"""A frame after its index in the video, if it is in one."""


class Labelled(NamedTuple):
    """A segmented frame."""

    tiles: list[Tile]
    part: Callable[[int], Runs]
    """Gives a tile's core with its final labels, perhaps from the journal."""
    n_cells: int
    vectors: np.ndarray | None = None
    bandwidth: float | None = None
    brightness: np.ndarray | None = None

    def whole(self) -> Runs:
        if len(self.tiles) == 1:
            return self.part(0)
        shape = self.tiles[0].shape
        return combine(
            shape, [place(self.part(i), t.core, shape) for i, t in enumerate(self.tiles)]
        )

    def painted(self) -> Iterator[tuple[Box, np.ndarray]]:
        return ((tile.core, self.part(i).paint()) for i, tile in enumerate(self.tiles))


class Segmenter:
    """Segments frames shaped like `first`."""

    def __init__(
        self,
        settings: Settings,
        first: Frame,
        jobs: Jobs | None = None,
        n_frames: int = 1,
    ) -> None:
        self.jobs = jobs or Jobs(settings.options.n_jobs)
        self._channels = first.channels
        seed = settings.options.random_state
        if not isinstance(seed, int | np.integer):  # tasks must not share a generator
            seed = int(as_generator(seed).integers(2**32))
        settings = settings.with_options(n_jobs=1, random_state=seed)
        if settings.tile is None:
            settings = replace(settings, tile=default_tile(first.shape, first.channels))
        settings = settings.for_mask(first.mask)
        self.settings, self.tiles = settings, plan_tiles(first.shape, settings)
        passes = 2 if len(self.tiles) > 1 and self._needs_survey() else 1
        self.jobs.total += n_frames * len(self.tiles) * passes

    def run(self, frames: Iterable[Timed], describe: bool = False) -> Iterator[Labelled]:
        """Yield the frames' labels in order; with `describe`, also what the linker needs."""
        if len(self.tiles) > 1:
            return self._by_tiles(frames, describe)
        work, box = partial(_segment_whole, self.settings, describe), self.tiles[0].core
        jobs = ((f"frame-{t or 0}", partial(box_task, work, frame, box, t)) for t, frame in frames)
        return map(self._as_labelled, self.jobs.results(jobs))

    def _as_labelled(self, found: Segmented) -> Labelled:
        runs = found.runs
        return Labelled(self.tiles, lambda i: runs, runs.count, found.vectors, found.bandwidth)

    def _by_tiles(self, frames: Iterable[Timed], describe: bool) -> Iterator[Labelled]:
        ahead, behind = itertools.tee(self._surveyed(frames))
        results = self.jobs.results(
            (
                _tile_name(time, i),
                partial(box_task, partial(_segment_tile, own, describe, t), frame, t.window, time),
            )
            for (time, frame), own in ahead
            for i, t in enumerate(self.tiles)
        )
        for (time, _), own in behind:
            yield self._merged(itertools.islice(results, len(self.tiles)), own, time)

    def _needs_survey(self) -> bool:
        return self.settings.options.bandwidth is None or self.settings.removes_largest

    def _surveyed(self, frames: Iterable[Timed]) -> Iterator[tuple[Timed, Settings]]:
        """Pair each frame with the settings that its tiles must share."""
        settings = self.settings
        if not self._needs_survey():
            yield from zip(frames, itertools.repeat(settings))
            return
        ahead, behind = itertools.tee(frames)
        samples = self.jobs.results(
            (
                f"sample-{time or 0}-{i}",
                partial(box_task, partial(_sample_tile, settings, t), frame, t.core, time),
            )
            for time, frame in ahead
            for i, t in enumerate(self.tiles)
        )
        for timed in behind:
            pairs = np.concatenate(list(itertools.islice(samples, len(self.tiles))))
            yield timed, settle(pairs, settings, settings.removes_largest)

    def _merged(self, results: Iterable[Any], settings: Settings, time: int | None) -> Labelled:
        journal, held, pieces, means = self.jobs.journal, [], [], []
        for runs, piece, vectors in results:
            held.append(runs if journal is None else None)
            pieces.append(piece)
            means.append(vectors)
        tables = merge_seams(pieces, settings, self._channels)

        def part(i: int) -> Runs:
            return (held[i] or self.jobs.finished(_tile_name(time, i), 0)).relabel(tables[i])

        n_cells = max(int(table.max()) for table in tables)
        vectors = merge_vectors(pieces, tables, means)
        return Labelled(self.tiles, part, n_cells, vectors, settings.options.bandwidth)


def _tile_name(time: int | None, index: int) -> str:
    return f"tile-{time or 0}-{index}"


def _placed(frame: Frame, box: Box) -> Block:
    return frame.read()._replace(origin=tuple(side.start for side in box))


def _segment_whole(settings: Settings, describe: bool, frame: Frame) -> Segmented:
    return segment_frame(frame, settings, describe=describe)


def _sample_tile(settings: Settings, tile: Tile, frame: Frame) -> np.ndarray:
    return sample(_placed(frame, tile.core), tile.shape, settings)


def _segment_tile(
    settings: Settings, describe: bool, tile: Tile, frame: Frame
) -> tuple[Runs, Piece, np.ndarray | None]:
    return segment_tile(_placed(frame, tile.window), tile, settings, describe)
