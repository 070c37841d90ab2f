"""The public functions that follow cells through a video."""

from typing import Any, Literal

from fms._core.checks import RandomState
from fms._core.chunked import is_chunked
from fms._segmentation.settings import Settings
from fms._tracking.tracks import Tracker, Tracks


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
        from fms._dask import imaging

        return imaging.track(embeddings, mask, settings, max_gap)
    return Tracker(settings, max_gap).collect(embeddings, mask)
