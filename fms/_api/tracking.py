"""The public functions that follow cells through a video."""

from typing import Any, Literal

from fms._core.checks import RandomState
from fms._core.chunked import is_chunked
from fms._segmentation.settings import Settings
from fms._segmentation.video import frames_with_masks
from fms._tracking.embeddings import clustered_frames
from fms._tracking.masks import masked_frames
from fms._tracking.sliding_window import WindowTracker
from fms._tracking.tracks import Tracks


def track(
    embeddings: Any,
    bandwidth: float | None = None,
    *,
    channel_axis: int | None = None,
    mask: Any = None,
    background: Any = "largest",
    min_size: int = 15,
    metric: Literal["cosine", "euclidean"] = "cosine",
    tile: int | tuple[int, ...] | None = None,
    split: bool = True,
    coordinate_weight: float = 0.0,
    small: Literal["erase", "merge"] = "erase",
    connectivity: int = 1,
    exclude_border: bool = False,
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

    The tracker is that of `track_labels`, with the cells' vectors as one more cue wherever they
    prove to stay with their cells.

    Parameters
    ----------
    embeddings : array of shape (T, C, H, W) or (T, C, D, H, W), or an iterable of frames
        Read one frame at a time.
    bandwidth, channel_axis, background, min_size, metric, tile, split, coordinate_weight
        As for `segment`. `channel_axis` counts within one frame.
    mask : array or iterable, optional
        As for `segment`: one for all the frames, or one for each.
    small, connectivity, exclude_border
        As for `segment`, in each frame. With `exclude_border`, a cell is missed while it touches
        the edge.
    max_gap : int, default 2
        A cell that is missed for up to this many frames keeps its label.
    kernel, backend, seeds, max_iter, max_clusters, random_state, n_jobs
        As for `meanshift`; `seeds` cannot be an array.

    Returns
    -------
    Tracks
        With `labels` (a NumPy array; Dask for Dask or Zarr input), `lineage`, `to_ctc(folder)`
        and `to_geff(path)`.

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
        small=small,
        connectivity=connectivity,
        exclude_border=exclude_border,
        kernel=kernel,
        backend=backend,
        seeds=seeds,
        max_iter=max_iter,
        max_clusters=max_clusters,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    if is_chunked(embeddings):
        from fms._dask import imaging

        return imaging.track(embeddings, mask, settings, max_gap)
    frames = clustered_frames(frames_with_masks(embeddings, mask), settings)
    return WindowTracker(max_gap).collect(frames)


def track_labels(masks: Any, images: Any = None, *, max_gap: int = 2) -> Tracks:
    """Follow the cells of a video of masks through time and division.

    Each frame is decided with the next ones in view, so a cell that is missed, cut in two, or
    joined to a neighbour for a few frames keeps its track. How far cells move and how much they
    change is learned from the video.

    Parameters
    ----------
    masks : integer array of shape (T, H, W) or (T, D, H, W), or an iterable of frames
        0 is background, and labels need mean nothing from frame to frame. A binary mask is split
        into its connected regions. Read one frame at a time.
    images : array or iterable, optional
        One for each mask, of its shape; a last axis of up to 4 colours is averaged. Brightness
        then helps to tell cells apart, and to see which one divides.
    max_gap : int, default 2
        A cell that is missed for up to this many frames keeps its label.

    Returns
    -------
    Tracks
        `labels` is a NumPy array with the masks' foreground. ``lineage.detections["label"]`` is
        each cell's value in its mask: that of the largest piece if pieces were merged, and the
        same for all the cells that a clump was split into.

    Examples
    --------
    >>> import fms, numpy as np
    >>> masks = np.zeros((2, 48, 48), int)
    >>> masks[0, 20:28, 16:32] = 7
    >>> masks[1, 20:28, 12:20], masks[1, 20:28, 28:36] = 5, 7
    >>> lineage = fms.track_labels(masks).lineage
    >>> lineage.tracks.tolist()  # track_id, start, end, parent
    [(1, 0, 0, 0), (2, 1, 1, 1), (3, 1, 1, 1)]
    >>> lineage.detections["label"].tolist()
    [7, 5, 7]
    """
    return WindowTracker(max_gap).collect(masked_frames(masks, images))
