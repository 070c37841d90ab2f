"""From a video of embeddings to tracked cells."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fms._core.checks import RandomState
from fms._core.chunked import is_chunked
from fms._core.scheduler import Scheduler
from fms._imaging.ctc import write_ctc
from fms._imaging.frames import Frame, naming_frame
from fms._imaging.instances import Instances
from fms._imaging.lineage import Lineage
from fms._imaging.linker import Linker
from fms._imaging.runs import Runs
from fms._imaging.segmentation import segment_frame
from fms._imaging.settings import Settings
from fms._imaging.video import frames_with_masks


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """What `track` returns.

    Attributes
    ----------
    labels : int32 NumPy array of shape (T, H, W) or (T, D, H, W)
        0 for background. A cell keeps its label until it divides, also across a gap. For Dask or
        Zarr input it is a Dask array.
    lineage : Lineage
        When each track starts and ends, its parent, and its path.
    """

    labels: np.ndarray
    lineage: Lineage

    def __repr__(self) -> str:
        return f"Tracks(labels of shape {self.labels.shape}, {self.lineage})"

    def to_ctc(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the Cell Tracking Challenge's ``maskNNN.tif`` and ``res_track.txt``.

        The folder appears whole or not at all. The format has no gaps, so a cell that returns
        after one goes on under a new label, as the only child of its old one.

        Parameters
        ----------
        folder : path
        overwrite : bool, default False
            Replace an earlier result. A folder that holds any other file is never replaced.

        Raises
        ------
        ValueError
            If the result needs more than the format's 65,535 labels.
        """
        write_ctc(Path(folder), self.labels, self.lineage, overwrite)


class Tracker:
    """Segments and links frame after frame, keeping no pixels."""

    def __init__(self, settings: Settings, max_gap: int = 2) -> None:
        self._settings = settings.with_options(scheduler=Scheduler())
        self._linker = Linker(max_gap)
        self._modes: np.ndarray | None = None
        self._layout: tuple[int, ...] | None = None

    def step(self, embedding: Any, mask: Any = None) -> np.ndarray:
        """Return the next frame's final labels."""
        return self._link(embedding, mask).paint()

    def collect(self, frames: Any, mask: Any = None) -> Tracks:
        """Track all the frames and keep their labels."""
        linked = [self._link(*pair) for pair in frames_with_masks(frames, mask)]
        if not linked:
            raise ValueError("there are no frames to track; has the iterator been used up?")
        labels = np.empty((len(linked), *linked[0].shape), np.int32)
        for image, runs in zip(labels, linked, strict=True):
            image[...] = runs.paint()
        return Tracks(labels, self.lineage())

    def lineage(self) -> Lineage:
        """Return the lineage of the frames so far."""
        return self._linker.lineage()

    def _link(self, embedding: Any, mask: Any) -> Runs:
        frame, index = Frame(embedding, mask, self._settings.channel_axis), self._linker.frames
        layout = tuple(frame.embedding.shape)
        self._layout = self._layout or layout
        if layout != self._layout:
            raise ValueError(
                f"frame {index} has shape {layout}, but the first has {self._layout}; "
                "crop or pad the frames to one shape"
            )
        with naming_frame(index):
            found = segment_frame(frame, self._settings, hints=self._modes, describe=True)
        assert found.vectors is not None
        if found.runs.count:
            self._modes = found.modes
            if self._settings.options.bandwidth is None:
                self._settings = self._settings.with_options(bandwidth=found.bandwidth)
        return self._linker.link(Instances(found.runs, found.vectors))


def track(
    embeddings: Any,
    bandwidth: float | None = None,
    *,
    channel_axis: int = 0,
    mask: Any = None,
    background: Any = "largest",
    min_size: int = 15,
    metric: Literal["cosine", "euclidean"] = "cosine",
    tile: int | tuple[int, ...] | None = None,
    split: bool = True,
    coordinate_weight: float = 0.0,
    max_gap: int = 2,
    kernel: Literal["flat", "gaussian"] = "flat",
    backend: str | None = None,
    seeds: Literal["auto", "osop", "all"] = "auto",
    max_iter: int = 300,
    max_clusters: int | None = 100_000,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
) -> Tracks:
    """Segment each frame of a video, and follow its cells through time and division.

    Identity comes from the embedding as far as the video shows that it can be trusted, and
    otherwise from position, overlap, size and shape.

    Parameters
    ----------
    embeddings : array of shape (T, C, H, W) or (T, C, D, H, W), or an iterable of frames
        Read one frame at a time.
    bandwidth, channel_axis, background, min_size, metric, tile, split, coordinate_weight
        As for `segment`. `channel_axis` counts within one frame.
    mask : array or iterable, optional
        As for `segment`: one for all the frames, or one for each.
    max_gap : int, default 2
        A cell that is missed for up to this many frames keeps its label.
    kernel, backend, seeds, max_iter, max_clusters, random_state, n_jobs
        As for `meanshift`; `seeds` cannot be an array.

    Returns
    -------
    Tracks
        With `labels` (a NumPy array; Dask for Dask or Zarr input), `lineage` and `to_ctc(folder)`.

    Examples
    --------
    >>> import fms, numpy as np
    >>> truth = np.zeros((2, 48, 48), int)
    >>> truth[0, 20:28, 16:32] = 1
    >>> truth[1, 20:28, 12:20], truth[1, 20:28, 28:36] = 2, 3
    >>> tracks = fms.track(np.eye(4)[truth], channel_axis=-1)
    >>> tracks.lineage.tracks.tolist()  # track_id, start, end, parent
    [(1, 0, 0, 0), (2, 1, 1, 1), (3, 1, 1, 1)]
    """
    settings = Settings.create(
        bandwidth,
        channel_axis=channel_axis,
        background=background,
        min_size=min_size,
        metric=metric,
        tile=tile,
        split=split,
        coordinate_weight=coordinate_weight,
        kernel=kernel,
        backend=backend,
        seeds=seeds,
        max_iter=max_iter,
        max_clusters=max_clusters,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    if is_chunked(embeddings):
        # Only public entry points import upwards, and only for such input.
        from fms._dask import imaging

        return imaging.track(embeddings, mask, settings, max_gap)
    return Tracker(settings, max_gap).collect(embeddings, mask)
