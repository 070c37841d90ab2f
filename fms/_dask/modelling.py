"""Run a trained model over images in parallel: tile by tile, and clip by clip of a video."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import dask
import numpy as np

from fms._dask.boxes import Box, even_tile
from fms._dask.jobs import Job, Jobs
from fms._dask.segmenting import Labelled
from fms._segmentation.crops import Reading, choose_crops, detail
from fms._segmentation.frames import NonFinitePixelError, naming_frame
from fms._segmentation.sightings import Mosaic, Sightings, sightings_in
from fms._segmentation.tiles import Tile, cover
from fms._tracking.segmented import Segmented

TILE_PIXELS = 1536**2
CROP_PIXELS, CROPS = 768**2, 5
"""The samples of a frame from which its cells' size and its levels are measured."""
CROPS_FOR_A_JOB = 8

CLIP, LEAD_IN = 12, 2
"""The frames that one task follows, and those before them that give the network its memory."""


class ImageModel(Protocol):
    """It is sent to the workers, so it must pickle."""

    def calibrate(self, crops: list[np.ndarray], whole: bool, like: Reading | None) -> Reading:
        """Measure crops of a frame, or the `whole` of it; its cells are as large as in `like`."""

    def segment(self, frames: Iterable[np.ndarray], reading: Reading) -> Iterator[Segmented]:
        """Yield the cells of successive frames."""


class ModelSegmenter:
    """Segments [T]YX[C] images that pickle and slice, such as a `Source`."""

    def __init__(
        self,
        model: ImageModel,
        images: Any,
        is_video: bool,
        jobs: Jobs,
        tile: Any = None,
        exclude_border: bool = False,
    ) -> None:
        self._model, self._jobs, self._exclude_border = model, jobs, exclude_border
        self._read = partial(_read, images, is_video)
        self._times = range(images.shape[0] if is_video else 1)
        self._shape = tuple(images.shape[is_video : is_video + 2])
        self._tile = even_tile(self._shape, TILE_PIXELS) if tile is None else tile
        self._cores = [tile.core for tile in cover(self._shape, self._tile, 0)]
        self.tile_shape = tuple(side.stop for side in self._cores[0])
        self._is_whole = len(self._cores) == 1
        crops = cover(
            self._shape, None if self._is_whole else even_tile(self._shape, CROP_PIXELS), 0
        )
        self._crops = [crop.core for crop in crops]
        self._saw_cells = self._saw_detail = False

    @property
    def found_nothing(self) -> bool:
        """Whether the frames so far show something, but no cell."""
        return self._saw_detail and not self._saw_cells

    def each_frame(self) -> Iterator[Labelled]:
        """Segment each frame on its own."""
        clips = [range(time, time + 1) for time in self._times]
        return self._segmented(clips, self._readings(self._times, None), lead_in=0)

    def video(self) -> Iterator[Segmented]:
        """Segment frames for the tracker, at the scale of the first that shows cells."""
        for time in self._times:
            (first,) = self._readings([time], None)
            if first.shows_cells:
                break
        clips = [self._times[start : start + CLIP] for start in self._times[::CLIP]]
        readings: Iterable[Reading] = itertools.repeat(first)
        if not self._is_whole:  # levels must follow the bleaching; a whole frame measures its own
            readings = self._readings([max(clip[len(clip) // 2], time) for clip in clips], first)
        for found in self._segmented(clips, readings, LEAD_IN):
            yield Segmented(found.whole(), brightness=found.brightness)

    def _readings(self, times: Sequence[int], like: Reading | None) -> Iterator[Reading]:
        self._jobs.total += len(times)
        name = "reading" if like is None else "levels"
        work = partial(_calibrate, self._model, self._read, self._is_whole, like)
        return self._jobs.results(
            _job(f"{name}-{index}-{time}", work, time, crops)
            for index, (time, crops) in enumerate(zip(times, self._chosen(times), strict=True))
        )

    def _chosen(self, times: Sequence[int]) -> Iterator[list[Box]]:
        """Yield the crops of each frame that are worth measuring."""
        crops = self._crops
        if len(crops) == 1:
            return itertools.repeat(crops, len(times))
        starts = range(0, len(crops), CROPS_FOR_A_JOB)
        self._jobs.total += len(times) * len(starts)
        details = self._jobs.results(
            _job(f"detail-{time}-{at}", _details, self._read, time, crops[at : at + starts.step])
            for time in times
            for at in starts
        )
        by_frame = (np.concatenate(list(itertools.islice(details, len(starts)))) for _ in times)
        return ([crops[i] for i in choose_crops(frame, CROPS)] for frame in by_frame)

    def _segmented(
        self, clips: list[range], readings: Iterable[Reading], lead_in: int
    ) -> Iterator[Labelled]:
        self._jobs.total += len(clips) * len(self._cores)
        ahead, behind = itertools.tee(
            (clip, reading, cover(self._shape, self._tile, reading.margin))
            for clip, reading in zip(clips, readings, strict=False)
        )
        work = partial(_segment_clip, self._model, self._read, lead_in)
        results = self._jobs.results(
            _job(_clip_name(clip, i), work, clip, tile, reading)
            for clip, reading, tiles in ahead
            for i, tile in enumerate(tiles)
        )
        for clip, reading, tiles in behind:
            for _ in tiles:
                next(results)  # they are read back from the journal, a few at a time
            for time in clip:
                mosaic = Mosaic(tiles, partial(self._seen, clip, time), self._exclude_border)
                self._saw_cells |= reading.shows_cells or mosaic.n_cells > 0
                self._saw_detail |= not reading.is_blank
                yield Labelled(tiles, mosaic.part, mosaic.n_cells, brightness=mosaic.brightness)

    def _seen(self, clip: range, time: int, tile: int) -> Sightings:
        return self._jobs.finished(_clip_name(clip, tile), time - clip.start)


Reader = Callable[[int, Box], np.ndarray]


def _clip_name(clip: range, tile: int) -> str:
    return f"clip-{clip.start}-{clip.stop}-{tile}"


def _job(name: str, work: Callable[..., Any], *arguments: Any) -> Job:
    # Dask would take apart the tuples among a task's arguments, but not a partial.
    return name, dask.delayed(partial(work, *arguments), name="fms-model")


def _read(images: Any, is_video: bool, time: int, box: Box) -> np.ndarray:
    pixels = np.asarray(images[(time, *box) if is_video else box])
    if pixels.dtype.kind == "f" and len(bad := np.argwhere(~np.isfinite(pixels))):
        place = tuple(int(side.start + at) for side, at in zip(box, bad[0], strict=False))
        with naming_frame(time if is_video else None):
            raise NonFinitePixelError(
                f"the image holds NaN or infinity at pixel {place}; replace such values, as with "
                "np.nan_to_num"
            )
    return pixels


def _details(read: Reader, time: int, crops: list[Box]) -> np.ndarray:
    return np.array([detail(read(time, crop)) for crop in crops])


def _calibrate(
    model: ImageModel, read: Reader, whole: bool, like: Reading | None, time: int, crops: list[Box]
) -> Reading:
    return model.calibrate([read(time, crop) for crop in crops], whole, like)


def _segment_clip(
    model: ImageModel, read: Reader, lead_in: int, clip: range, tile: Tile, reading: Reading
) -> tuple[Sightings, ...]:
    times = range(max(clip.start - lead_in, 0), clip.stop)
    found = list(model.segment((read(time, tile.window) for time in times), reading))
    return tuple(sightings_in(tile, f.runs, np.asarray(f.brightness)) for f in found[-len(clip) :])
