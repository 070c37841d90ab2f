"""From the pixels of one block to runs of clusters, with the background left out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fms._core.clusters import Clusters
from fms._core.options import Options
from fms._core.run import cluster
from fms._core.space import output_dtype
from fms._segmentation.frames import Block
from fms._segmentation.runs import Runs, encode, no_runs
from fms._segmentation.settings import Settings
from fms.backends._arrays import device, namespace, on_its_device, to_numpy, unit_rows
from fms.backends._protocol import Array, NonFiniteError

BACKGROUND_COSINE_SQ = 0.5
"""From this squared cosine with the background vector on, a pixel is background (Payer et al.)."""

WEAK_MODE = 15
"""Where small regions are merged, a mode with this many pixels in its window stays, whatever
`min_size` is: its pixels should go to a neighbour, not to the nearest mode anywhere."""


class ClusterRuns(NamedTuple):
    runs: Runs
    """Label i is the cluster of `centers[i - 1]`."""
    centers: np.ndarray


def cluster_block(
    block: Block, settings: Settings, hints: np.ndarray | None = None, part_of_whole: float = 1
) -> ClusterRuns:
    """Cluster a block's pixels; `hints` are the centres of a similar block."""
    least = min(settings.min_size, WEAK_MODE) if settings.small == "merge" else settings.min_size
    options = replace(settings.options, min_count=least, hints=hints, part_of_whole=part_of_whole)
    with on_its_device(block.points):
        return _cluster_foreground(block, options, settings)


def _cluster_foreground(block: Block, options: Options, settings: Settings) -> ClusterRuns:
    pixels = foreground(block, settings)
    has_background = settings.removes_largest and block.mask is None
    if not settings.coordinate_weight:
        return _cluster(block, block.rows(pixels), pixels, options, settings, has_background)

    # Coordinates would cut the background into many clusters, so it is found without them.
    if has_background:
        plain = _cluster(block, block.points, None, replace(options, hints=None), settings, True)
        pixels = _on_device(plain.runs.pixels(), block)
    points, pixels = _with_coordinates(block, pixels, settings)
    options = replace(options, metric="euclidean", bandwidth=settings.radius)
    return _cluster(block, points, pixels, options, settings, False)


def foreground(block: Block, settings: Settings) -> Array | None:
    """Return the flat pixels that the mask and the background vector leave; None for all."""
    xp = namespace(block.points)
    pixels = None if block.mask is None else xp.nonzero(block.mask)[0]  # synchronize
    if not isinstance(settings.background, np.ndarray):
        return pixels
    if len(settings.background) != block.points.shape[1]:
        raise ValueError(
            f"background has {len(settings.background)} numbers, but the embedding has "
            f"{block.points.shape[1]} channels; give one for each, or check channel_axis"
        )
    with np.errstate(all="ignore"):  # NaN counts as foreground, where clustering reports it
        kept = xp.nonzero(~_near_background(block.rows(pixels), settings))[0]  # synchronize
    return kept if pixels is None else xp.take(pixels, kept)


def largest(result: Clusters) -> int | None:
    """Return the cluster with the most pixels, or None if there are more zero vectors."""
    sizes = to_numpy(result.sizes)
    unlabelled = result.labels.shape[0] - sizes.sum()
    return int(sizes.argmax()) if sizes.max(initial=0) > unlabelled else None


def _cluster(
    block: Block,
    points: Array,
    pixels: Array | None,
    options: Options,
    settings: Settings,
    has_background: bool,
) -> ClusterRuns:
    if not points.shape[0]:
        return ClusterRuns(no_runs(block.shape), np.zeros((0, points.shape[1])))
    try:
        result = cluster(points, options)
        if settings.small == "merge" and not result.centers.shape[0]:
            result = cluster(points, replace(options, min_count=0))
    except NonFiniteError as error:
        raise block.locate(error, pixels) from None
    centers = to_numpy(result.centers)
    table = np.append(np.arange(1, len(centers) + 1), 0)  # the last entry is for label -1
    if has_background and settings.background_mode is not None:
        distances = np.linalg.norm(centers - settings.background_mode, axis=1)
        if distances.min(initial=np.inf) <= settings.radius:
            table[distances.argmin()] = 0
    elif has_background and (background := largest(result)) is not None:
        table[background] = 0
    return ClusterRuns(encode(block.shape, result.labels, pixels).relabel(table), centers)


def _near_background(points: Array, settings: Settings) -> Array:
    xp = namespace(points)
    points = xp.astype(points, output_dtype(points), copy=False)
    vector = unit_rows(settings.background[None])[0] if settings.cosine else settings.background
    vector = xp.asarray(vector, dtype=points.dtype, device=device(points))
    if not settings.cosine:
        return _lengths_sq(points - vector) <= settings.radius**2
    lengths_sq = _lengths_sq(points)
    if points.shape[0] and not 1e-20 < float(xp.max(lengths_sq)) < 1e30:  # synchronize
        points = unit_rows(points)
        lengths_sq = _lengths_sq(points)
    return (points @ vector) ** 2 >= BACKGROUND_COSINE_SQ * lengths_sq


def _lengths_sq(points: Array) -> Array:
    if isinstance(points, np.ndarray):
        return np.einsum("ij,ij->i", points, points)  # with no copy of the points
    return namespace(points).sum(points * points, axis=1)


def _on_device(array: np.ndarray, block: Block, dtype: object = None) -> Array:
    return namespace(block.points).asarray(array, dtype=dtype, device=device(block.points))


def _with_coordinates(
    block: Block, pixels: Array | None, settings: Settings
) -> tuple[Array, Array]:
    """Append weighted coordinates after scaling, so that the origin makes no difference."""
    xp = namespace(block.points)
    if pixels is None:
        pixels = xp.arange(block.points.shape[0], device=device(block.points))
    points = block.rows(pixels)
    points = xp.astype(points, output_dtype(points), copy=False)
    if settings.cosine:
        nonzero = xp.nonzero(xp.any(points != 0, axis=1))[0]  # synchronize
        pixels = xp.take(pixels, nonzero)
        with np.errstate(invalid="ignore"):
            points = unit_rows(xp.take(points, nonzero, axis=0))
    places = np.column_stack(np.unravel_index(to_numpy(pixels), block.shape)) + block.origin
    places = _on_device(places * settings.coordinate_weight, block, points.dtype)
    return xp.concat([points, places], axis=1), pixels
