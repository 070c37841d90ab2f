"""Who is whose child, and where each cell was."""

from dataclasses import dataclass
from typing import Any

import numpy as np

TRACK = np.dtype([(name, np.int32) for name in ("track_id", "start", "end", "parent")])


def detection_dtype(ndim: int, labelled: bool = False) -> np.dtype:
    centroid = [(axis, np.float32) for axis in "zyx"[-ndim:]]
    counts = [(name, np.int64) for name in ("size", "label")[: 1 + labelled]]
    return np.dtype([("track_id", np.int32), ("frame", np.int32), *centroid, *counts])


def spatial_axes(detections: np.ndarray) -> list[str]:
    return [axis for axis in "zyx" if axis in (detections.dtype.names or ())]


@dataclass(frozen=True, eq=False, repr=False)
class Lineage:
    """The family tree of tracked cells; `len` counts its tracks.

    Attributes
    ----------
    tracks : structured array of shape (n_tracks,)
        ``track_id`` (the cell's label), ``start`` and ``end`` (its first and last frame), and
        ``parent`` (0 for none). A parent ends before its children start.
    detections : structured array of shape (n_detections,)
        A row for each cell in each frame, in order of time: ``track_id``, ``frame``, the centroid
        (``z``,) ``y``, ``x``, and ``size`` in pixels. From `track_labels` there is also
        ``label``, the cell's value in that frame's mask.
    """

    tracks: np.ndarray
    detections: np.ndarray

    def __len__(self) -> int:
        return len(self.tracks)

    def __repr__(self) -> str:
        return f"Lineage(tracks={len(self)}, divisions={count_divisions(self)})"

    def to_table(self) -> Any:
        """Return `tracks` as a pandas DataFrame, with a row for each track."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                'to_table needs pandas: pip install "faster-meanshift[cli]". '
                "lineage.tracks holds the same rows as a NumPy array"
            ) from error
        return pd.DataFrame(self.tracks)

    def to_napari(self) -> tuple[np.ndarray, dict[int, list[int]]]:
        """Return the arguments of napari's ``viewer.add_tracks(data, graph=graph)``.

        Returns
        -------
        data : array of shape (n_detections, 4) or (n_detections, 5)
            Track, frame, (z,) y and x, sorted by track and then by frame.
        graph : dict
            From each child to a list that holds its parent.
        """
        rows = self.detections[np.argsort(self.detections["track_id"], kind="stable")]
        data = np.column_stack([rows[name] for name in ("track_id", "frame", *spatial_axes(rows))])
        children = self.tracks[self.tracks["parent"] > 0]
        return data, {int(row["track_id"]): [int(row["parent"])] for row in children}


def count_divisions(lineage: Lineage) -> int:
    return int(np.count_nonzero(np.unique(lineage.tracks["parent"])))


def build_lineage(detections: np.ndarray, births: np.ndarray) -> Lineage:
    """Sum up detections in order of time; `births` has a row (child, parent) for each child."""
    ids, frames = detections["track_id"], detections["frame"]
    starts = np.full(ids.max(initial=0) + 1, np.iinfo(np.int32).max, np.int32)
    ends, parents = np.full_like(starts, -1), np.zeros_like(starts)
    np.minimum.at(starts, ids, frames)
    np.maximum.at(ends, ids, frames)
    parents[births[:, 0]] = births[:, 1]
    used = np.flatnonzero(ends >= 0)
    tracks = np.empty(len(used), TRACK)
    tracks["track_id"], tracks["parent"] = used, parents[used]
    tracks["start"], tracks["end"] = starts[used], ends[used]
    return Lineage(tracks, detections)
