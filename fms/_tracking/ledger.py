"""Turn decisions into final frames: repair the pixels, number the tracks, and record them."""

import numpy as np

from fms._segmentation.instances import measure
from fms._segmentation.runs import Runs, combine, encode
from fms._tracking.backlog import Pending
from fms._tracking.cells import Cells
from fms._tracking.lineage import Lineage, build_lineage, detection_dtype
from fms._tracking.pixels import share_out


def repaired_runs(
    runs: Runs, cell_of_label: np.ndarray, clumps: dict[int, np.ndarray], cells: Cells
) -> Runs:
    """Label a frame by rows of `cells`, plus 1. `clumps` has the rows that share each label."""
    if not clumps:
        return runs.relabel(cell_of_label + 1)
    parts = [runs.where(~np.isin(runs.labels, list(clumps))).relabel(cell_of_label + 1)]
    for label, rows in clumps.items():
        pixels = runs.where(runs.labels == label).pixels()
        places = np.column_stack(np.unravel_index(pixels, runs.shape))
        owners = share_out(places, cells.size[rows], cells.position[rows], cells.covariance[rows])
        parts.append(encode(runs.shape, rows[owners] + 1, pixels))
    return combine(runs.shape, parts)


class Ledger:
    """The tracks so far. It grows by one small row for each detection."""

    def __init__(self) -> None:
        self.n_frames = 0
        self._next_id = 1
        self._dtype = detection_dtype(2)
        self._detections = bytearray()
        self._births = bytearray()

    def new_ids(self, count: int, gaps_closed: int) -> np.ndarray:
        """One id stays free for each closed gap, since CtcWriter needs a new label there."""
        ids = self._next_id + np.arange(count)
        self._next_id += count + gaps_closed
        return ids

    def record_births(self, children: np.ndarray, parents: np.ndarray) -> None:
        self._births += np.column_stack([children, parents]).astype(np.int64).tobytes()

    def record(self, frame: Pending, runs: Runs, tracks: np.ndarray, regions: np.ndarray) -> Runs:
        """Add a frame whose label i + 1 is `tracks[i]`, made from the region `regions[i]`."""
        ndim = len(runs.shape)
        self._dtype = detection_dtype(ndim, labelled=frame.labels is not None)
        sizes, centroids, _ = measure(runs)
        rows = np.empty(len(tracks), self._dtype)
        rows["track_id"], rows["frame"], rows["size"] = tracks, self.n_frames, sizes
        for axis, values in zip("zyx"[-ndim:], centroids.T, strict=True):
            rows[axis] = values
        if frame.labels is not None:
            rows["label"] = frame.labels[regions]
        self._detections += rows.tobytes()
        self.n_frames += 1
        return runs.relabel(np.append(0, tracks))

    def lineage(self) -> Lineage:
        detections = np.frombuffer(self._detections, self._dtype).copy()
        if "label" in (self._dtype.names or ()) and (detections["label"] < 0).any():
            # Labels are never negative: these came as uint64, and have wrapped round.
            detections = detections.view([*self._dtype.descr[:-1], ("label", np.uint64)])
        return build_lineage(detections, np.frombuffer(self._births, np.int64).reshape(-1, 2))
