"""Write results in the Cell Tracking Challenge's format, a frame at a time."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.atomic import atomic_folder
from fms._io.labels import write_mask
from fms._io.spacing import Spacing
from fms._segmentation.runs import encode
from fms._tracking.lineage import Lineage

MOST_LABELS = 2**16 - 1


class TooManyLabelsError(ValueError):
    """The labels do not fit the format's 16 bits."""


class CtcWriter:
    """Writes ``maskNNN.tif`` for each frame, and then ``res_track.txt``.

    The format allows no gap in a track. A cell that returns after one goes on under a new label,
    as the only child of its old one. The tracker leaves those labels free, so that all others are
    the same as in `Tracks.labels`.
    """

    def __init__(self, folder: Path, spacing: Spacing | None = None) -> None:
        self.folder, self._spacing = folder, spacing
        self._frames = 0
        self._highest = 0
        self._label_of = np.zeros(MOST_LABELS + 1, np.int64)  # by track: its latest label
        self._rows = np.zeros((MOST_LABELS + 1, 3), np.int64)  # by label: start, end, parent
        self._first_of = np.zeros(MOST_LABELS + 1, np.int64)  # by track: its first label

    def write(self, labels: np.ndarray) -> None:
        """Add the next frame."""
        try:
            import_module("tifffile")
        except ImportError as error:
            raise ImportError(
                'writing TIFF files needs tifffile: pip install "faster-meanshift[cli]"'
            ) from error
        runs = encode(labels.shape, labels.ravel())
        runs = runs.where(runs.labels > 0)
        self._follow(np.unique(runs.labels))
        mask = runs.relabel(self._label_of).paint().astype(np.uint16)
        write_mask(self._path(self._frames, 3), mask, self._spacing)
        self._frames += 1

    def finish(self, lineage: Lineage) -> None:
        """Write the tracks, after the last frame."""
        firsts = self._first_of[lineage.tracks["track_id"]]
        self._rows[firsts, 2] = self._label_of[lineage.tracks["parent"]]
        used = np.flatnonzero(self._rows[:, 1])
        table = np.column_stack([used, self._rows[used] - [0, 1, 0]])
        np.savetxt(self.folder / "res_track.txt", table, fmt="%d")
        digits = len(str(self._frames - 1))
        if digits > 3:  # readers sort the names as text
            for frame in range(10 ** (digits - 1)):
                self._path(frame, 3).rename(self._path(frame, digits))

    def _follow(self, tracks: np.ndarray) -> None:
        """Give each track of this frame its label; a row's end is one past its last frame."""
        _check_label_count(int(tracks.max(initial=0)))
        old = self._label_of[tracks]
        keeps_id = (old == 0) & (self._rows[tracks, 1] == 0)
        begins = (old == 0) | (self._rows[old, 1] < self._frames)
        renamed = begins & ~keeps_id
        labels = np.where(keeps_id, tracks, old)
        highest = max(self._highest, int(labels.max(initial=0)))
        self._highest = highest + int(np.count_nonzero(renamed))
        _check_label_count(self._highest)
        labels[renamed] = np.arange(highest, self._highest) + 1
        self._rows[labels[begins], 0] = self._frames
        self._rows[labels[begins], 2] = old[begins]
        self._rows[labels, 1] = self._frames + 1
        self._first_of[tracks[old == 0]] = labels[old == 0]
        self._label_of[tracks] = labels

    def _path(self, frame: int, digits: int) -> Path:
        return self.folder / f"mask{frame:0{digits}d}.tif"


def write_ctc(folder: Path, frames: Iterable[Any], lineage: Lineage, overwrite: bool) -> None:
    """Write a folder that appears whole or not at all."""
    _check_label_count(int(lineage.tracks["track_id"].max(initial=0)))
    with atomic_folder(folder, overwrite) as draft:
        writer = CtcWriter(draft)
        for labels in frames:
            writer.write(np.asarray(labels))
        writer.finish(lineage)


def _check_label_count(highest: int) -> None:
    if highest > MOST_LABELS:
        raise TooManyLabelsError(
            f"the Cell Tracking Challenge's 16-bit masks hold at most {MOST_LABELS:,} labels, and "
            f"this result needs {highest:,} or more; track a shorter or smaller part, or save "
            "the 32-bit labels and the lineage of fms.track in another format"
        )
