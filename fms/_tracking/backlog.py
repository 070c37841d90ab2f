"""The frames that have been read and are not yet final, and the ends that they may link to."""

from typing import NamedTuple

import numpy as np

from fms._segmentation.instances import measure
from fms._segmentation.runs import Runs
from fms._tracking.cells import Cells, concatenate, new_cells, typical_radius
from fms._tracking.drift import CROWD, register
from fms._tracking.pixels import touching_pairs
from fms._tracking.segmented import Segmented

_FAINT = 0.25
"""The share of the usual brightness below which its scale turns from logarithmic to linear."""


class Pending(NamedTuple):
    runs: Runs
    labels: np.ndarray | None
    touching: np.ndarray
    cells: Cells
    """A row for each label."""


class Backlog:
    """Measures frames as they come, and gives each a first guess at its steps."""

    def __init__(self) -> None:
        self.frames: list[Pending] = []
        self.n_read = 0
        self.shape: tuple[int, ...] = ()
        self._previous: Cells | None = None
        self._drift: np.ndarray | float = 0.0
        self._usual_brightness = 0.0

    def append(self, frame: Segmented) -> None:
        runs, n = frame.runs, frame.runs.count
        self.shape = self.shape or runs.shape
        if runs.shape != self.shape:
            raise ValueError(
                f"frame {self.n_read} has shape {runs.shape}, but the first has {self.shape}; "
                "crop or pad the frames to one shape"
            )
        vector = np.zeros((n, 0)) if frame.vectors is None else frame.vectors
        brightness = self._levelled(frame.brightness, n)
        cells = new_cells(self.n_read, runs, measure(runs), vector.astype(np.float32), brightness)
        if n:
            self._register(cells)
            self._previous = cells
        self.frames.append(Pending(runs, frame.labels, touching_pairs(runs), cells))
        self.n_read += 1

    def regions(self, ends: Cells | None) -> tuple[Cells | None, np.ndarray]:
        """Return the ends and all the regions, if there are any, and the rows that touch."""
        tables = [] if ends is None or not len(ends.size) else [ends]
        touching = [np.zeros((0, 2), np.intp)]
        for frame in self.frames:
            if frame.runs.count:
                touching.append(frame.touching - 1 + sum(len(table.size) for table in tables))
                tables.append(frame.cells)
        return concatenate(*tables) if tables else None, np.concatenate(touching)

    def _register(self, cells: Cells) -> None:
        """Take the drift of the field out of the positions, and match the nearest cells."""
        cells.position[:] -= self._drift
        if (before := self._previous) is None:
            return
        unit = typical_radius(before)
        shift, sources, targets = register(before.position / unit, cells.position / unit)
        cells.position[:] -= shift * unit
        self._drift = self._drift + shift * unit
        steps = (cells.position[targets] - before.position[sources]) / (
            cells.frame[0] - before.frame[0]
        )
        before.step_out[sources] = cells.step_in[targets] = steps

    def _levelled(self, brightness: np.ndarray | None, n: int) -> np.ndarray:
        """Take out bleaching and flicker, where there are enough cells to tell them by."""
        if brightness is None or not n:
            return np.full(n, np.nan)
        if n >= CROWD or not self._usual_brightness:
            sign = 1 if np.median(brightness) >= 0 else -1
            self._usual_brightness = sign * float(np.median(np.abs(brightness)))
        if not self._usual_brightness:
            return np.full(n, np.nan)
        return np.arcsinh(brightness / (2 * _FAINT * self._usual_brightness))
