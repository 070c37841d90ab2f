"""`fms.segment` and `fms.track` for chunked arrays."""

import itertools
import os
import tempfile
import uuid
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from fms._dask.jobs import Jobs
from fms._dask.journal import Journal
from fms._dask.rows import with_known_shape
from fms._dask.segmenting import Segmenter
from fms._dask.tracking import embedded_frames
from fms._io.atomic import atomic_folder
from fms._segmentation.frames import Frame
from fms._segmentation.runs import Runs
from fms._segmentation.settings import Settings
from fms._segmentation.video import frames_with_masks
from fms._tracking.sliding_window import WindowTracker
from fms._tracking.tracks import Tracks


def segment(
    embedding: Any, mask: Any, settings: Settings, out: str | os.PathLike[str] | None
) -> Any:
    """Return the labels as a Dask array or, with `out`, as a Zarr array stored there."""
    frame = Frame(with_known_shape(embedding), with_known_shape(mask), settings.channel_axis)
    if out is not None:
        return _segment_to_zarr(frame, settings, out)
    (found,) = Segmenter(settings, frame).run([(None, frame)])
    sides = tuple(max(1, side.stop) for side in found.tiles[0].core)
    chunks = da.core.normalize_chunks(sides, frame.shape)
    return _painted_lazily([found.part(i) for i in range(len(found.tiles))], chunks)


def track(embeddings: Any, mask: Any, settings: Settings, max_gap: int) -> Tracks:
    tracker = WindowTracker(max_gap)
    pairs = frames_with_masks(with_known_shape(embeddings), with_known_shape(mask))
    frames = (Frame(*pair, settings.channel_axis) for pair in pairs)
    if (first := next(frames, None)) is None:
        raise ValueError("there are no frames to track")
    found = embedded_frames(Segmenter(settings, first), itertools.chain([first], frames))
    parts = [runs._replace(shape=(1, *runs.shape)) for runs in tracker.track(found)]
    chunks = ((1,) * len(parts), *((size,) for size in first.shape))
    return Tracks(_painted_lazily(parts, chunks), tracker.lineage())


def _segment_to_zarr(frame: Frame, settings: Settings, out: str | os.PathLike[str]) -> Any:
    import zarr

    from fms._io.zarr_labels import write_zarr_labels

    if not isinstance(out, str | os.PathLike) or "://" in os.fspath(out):
        raise TypeError(
            f"out must be a path on disk, not {out!r}; for another store, leave it out and call "
            ".to_zarr on the result"
        )
    if os.path.lexists(out):
        raise FileExistsError(f"{os.fspath(out)} exists; delete it, or choose another out")
    with (
        atomic_folder(out, overwrite=False) as draft,
        tempfile.TemporaryDirectory(dir=draft.parent) as spill,
    ):
        jobs = Jobs(settings.options.n_jobs, Journal(Path(spill)))
        (found,) = Segmenter(settings, frame, jobs).run([(None, frame)])
        write_zarr_labels(draft, found.painted(), frame.shape, "ZYX"[-len(frame.shape) :])
    return zarr.open_array(Path(out).absolute(), mode="r+")


def _painted_lazily(parts: list[Runs], chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Return the Dask array whose chunks, in raster order, are painted from these runs."""
    name, places = f"fms-paint-{uuid.uuid4().hex}", np.ndindex(*map(len, chunks))
    tasks = {
        (name, *at): (partial(Runs.paint, runs),) for at, runs in zip(places, parts, strict=True)
    }
    return da.Array(tasks, name, chunks, meta=np.empty((0,) * len(chunks), np.int32))
