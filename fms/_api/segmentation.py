"""The public function that turns an embedding into cells."""

import os
from typing import Any, Literal

from fms._core.checks import RandomState
from fms._core.chunked import is_chunked
from fms._segmentation.frames import Frame
from fms._segmentation.segment import segment_frame
from fms._segmentation.settings import Settings
from fms.backends._protocol import Array


def segment(
    embedding: Any,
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
    kernel: Literal["flat", "gaussian"] = "flat",
    backend: str | None = None,
    seeds: Literal["auto", "osop", "all"] = "auto",
    max_iter: int = 300,
    max_clusters: int | None = 100_000,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Array:
    """Turn a pixel embedding into a label image, with one label for each cell.

    Parameters
    ----------
    embedding : array of shape (C, H, W) or (C, D, H, W)
        Any array that `meanshift` takes, clustered on its device; or a memory map, or an HDF5 or
        Zarr array.
    bandwidth : float, optional
        As for `meanshift`. By default 0.1 under cosine; under "euclidean" it is estimated from
        how much nearby pixels differ.
    channel_axis : int, default 0
        -1 for channels last.
    mask : array of shape (H, W) or (D, H, W), optional
        Only pixels where it is not zero are clustered. It replaces ``background="largest"``.
    background : "largest", array of shape (C,) or None, default "largest"
        "largest" erases the cluster with the most pixels. A vector erases, before clustering, the
        pixels whose squared cosine with it is 0.5 or more, or under "euclidean" those within one
        bandwidth of it. Under cosine, zero vectors are always background.
    min_size : int, default 15
        Cells of fewer pixels are erased, and modes with fewer in their window get no pixels.
    metric : {"cosine", "euclidean"}, default "cosine"
        Use "euclidean" where each pixel predicts the centre of its cell.
    tile : int or tuple of int, optional
        Read and cluster this many pixels a side at a time, plus a small margin. Cells that cross
        a seam are joined.
    split : bool, default True
        Give each connected region of a cluster its own label. Pixels connect through faces. A
        thin rim of blended vectors joins the cell that it lines.
    coordinate_weight : float, default 0
        Append each pixel's coordinates, times this, to its vector (scaled to unit length first,
        under cosine). The paper uses about 0.005.
    kernel, backend, seeds, max_iter, max_clusters, random_state, n_jobs
        As for `meanshift`; `seeds` cannot be an array.
    out : path, optional
        Work tile by tile on Dask, write the labels there as a new Zarr array, and return that.

    Returns
    -------
    int32 array of shape (H, W) or (D, H, W)
        0 for background, and 1 to n for the cells. Of the embedding's kind and on its device;
        a Dask array for Dask or Zarr input (the extra ``dask``); NumPy for other arrays on disk.

    Examples
    --------
    >>> import fms, numpy as np
    >>> truth = np.zeros((32, 32), int)
    >>> truth[4:12, 4:12], truth[4:12, 12:20] = 1, 2
    >>> labels = fms.segment(np.eye(3)[truth], channel_axis=-1)
    >>> np.array_equal(labels, truth)
    True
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
    if out is not None or is_chunked(embedding):
        from fms._dask import imaging

        return imaging.segment(embedding, mask, settings, out)
    frame = Frame(embedding, mask, channel_axis)
    return frame.like_input(segment_frame(frame, settings).runs.paint())
