"""From a video of embeddings to tracked cells."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fms._core.scheduler import Scheduler
from fms._segmentation.frames import Frame, naming_frame
from fms._segmentation.instances import Instances
from fms._segmentation.runs import Runs
from fms._segmentation.segment import segment_frame
from fms._segmentation.settings import Settings
from fms._segmentation.video import frames_with_masks
from fms._tracking.ctc import write_ctc
from fms._tracking.lineage import Lineage
from fms._tracking.linker import Linker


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
