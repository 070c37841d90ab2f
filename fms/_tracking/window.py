"""The frames that are decided together, with every cell that they may hold."""

from typing import NamedTuple

import numpy as np

from fms._tracking.cells import Cells, FrameIndex, ball_volume, concatenate, evenly
from fms._tracking.motion import Motion, fit_motion
from fms._tracking.repairs import Repairs, propose

_REACH = 2.25
"""Standard deviations from a cell's centroid to just past its outline."""
_ROOM = (2.0, 10.0)
"""The least and the most side of the box that a cell is taken to have to itself, in radii."""


class Window(NamedTuple):
    """Lengths are in the radii of a typical cell."""

    cells: Cells
    """First the open ends of the final frames and the regions of the rest; then the repairs'."""
    region: np.ndarray
    """For each cell, its own row or that of the largest region that it is made from."""
    repair: np.ndarray
    """For each cell, or -1."""
    repairs: Repairs
    motion: Motion
    first: int
    """The first frame that is not final."""
    last: int
    max_gap: int
    margin: np.ndarray
    """For each cell, from its centroid to the nearest edge that cells may cross."""
    at_edge: np.ndarray
    """Which cells may be cut off by such an edge, or be a step from it."""
    log_room: float
    """The log of the volume that there is for each cell, where the cells are."""

    @property
    def is_plain(self) -> np.ndarray:
        """Which cells are regions as they came."""
        return self.repair < 0

    @property
    def is_merged(self) -> np.ndarray:
        """Which cells are put together from pieces."""
        return self.cells.slip == 1

    @property
    def is_part(self) -> np.ndarray:
        """Which cells are split from a clump."""
        return self.cells.slip > 1

    def same_slip(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Tell which pairs of cells are both merged, or both parts."""
        merged, part = self.is_merged, self.is_part
        return (merged[source] & merged[target]) | (part[source] & part[target])


def open_window(
    regions: Cells, touching: np.ndarray, first: int, last: int, max_gap: int
) -> Window:
    repairs, rows = propose(regions, touching, first), np.arange(len(regions.size))
    cells = concatenate(regions, repairs.cells)
    region = np.append(rows, repairs.region)
    repair = np.append(np.full(len(rows), -1), repairs.repair)
    motion = fit_motion(cells, region, first)
    layout = *_edges(cells, motion.typical_step), _log_room(regions)
    return Window(cells, region, repair, repairs, motion, first, last, max_gap, *layout)


def _edges(cells: Cells, step: float) -> tuple[np.ndarray, np.ndarray]:
    clearance = cells.margin - _REACH * np.sqrt(np.einsum("nii->ni", cells.covariance))
    # Depth does not count in a stack so thin that most cells reach its top or bottom.
    is_thin = clearance.shape[1] == 3 and np.median(clearance[:, 0]) < 0
    axes = slice(int(is_thin), None)
    return cells.margin[:, axes].min(axis=1), clearance[:, axes].min(axis=1) < step


def _log_room(regions: Cells, neighbours: int = 4, samples: int = 200) -> float:
    rows, ndim = np.arange(len(regions.size)), regions.position.shape[1]
    some = regions.take(evenly(rows, samples))
    reach = FrameIndex(regions, rows).nearest(some.frame, some.position, neighbours + 1)[0][:, -1]
    volumes = np.clip(ball_volume(ndim) * reach**ndim / neighbours, *np.power(_ROOM, ndim))
    return float(np.log(np.median(volumes)))
