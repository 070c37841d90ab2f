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
    channel_axis: int | None = None,
    mask: Any = None,
    background: Any = "largest",
    min_size: int = 15,
    small: Literal["erase", "merge"] = "erase",
    connectivity: int = 1,
    exclude_border: bool = False,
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
    channel_axis : int, optional
        -1 for channels last. By default they are first, with a warning if they seem to be last.
    mask : array of shape (H, W) or (D, H, W), optional
        Only pixels where it is not zero are clustered. It replaces ``background="largest"``.
    background : "largest", array of shape (C,) or None, default "largest"
        "largest" erases the cluster with the most pixels. A vector erases, before clustering, the
        pixels whose squared cosine with it is 0.5 or more, or under "euclidean" those within one
        bandwidth of it. Under cosine, zero vectors are always background.
    min_size : int, default 15
        No cell has fewer pixels, and modes with fewer in their window get no pixels (with
        ``small="merge"``, only those with fewer than 15 too).
    small : {"erase", "merge"}, default "erase"
        With "merge", a region under `min_size` joins the neighbour whose mode is nearest to its
        own. The background is no neighbour, so what stays too small is still erased.
    connectivity : int, default 1
        As in scikit-image: pixels touch through faces (1), also through the corners of a square or
        the edges of a cube (2), or also through the corners of a cube (3).
    exclude_border : bool, default False
        Erase the cells that reach an edge of the image, or a face of the volume.
    metric : {"cosine", "euclidean"}, default "cosine"
        Use "euclidean" where each pixel predicts the centre of its cell.
    tile : int or tuple of int, optional
        Read and cluster this many pixels a side at a time, plus a small margin. Cells that cross
        a seam are joined.
    split : bool, default True
        Give each connected region of a cluster its own label. A thin rim of blended vectors
        joins the cell that it lines.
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
        small=small,
        connectivity=connectivity,
        exclude_border=exclude_border,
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
