"""Points in chunks, and passes over them."""

import functools
import math
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from fms._core.chunked import is_chunked
from fms._core.inputs import as_floats, as_points
from fms._dask.running import compute
from fms.backends._arrays import move_like, namespace, to_numpy, widest_float
from fms.backends._protocol import Array

CHUNK_BYTES = 32 << 20
"""Smaller stored chunks are read together up to this size, since each task has a fixed cost."""

FAN_IN = 8


class Chunk(NamedTuple):
    """What a task sees."""

    points: Array
    """(n, d) floats; there may be none."""
    weights: Array | None
    number: int
    box: tuple[range, ...]
    whole: tuple[int, ...]

    def global_row(self, row: int) -> int:
        local = np.unravel_index(row, [len(side) for side in self.box])
        place = [side[at] for side, at in zip(self.box, local, strict=True)]
        return int(np.ravel_multi_index(place, self.whole))


class Rows:
    """A Dask array whose last axis, the features, is one chunk, and a weight for each row."""

    def __init__(self, array: Any, sample_weight: Any = None, n_jobs: int | None = None) -> None:
        self.array = as_dask(array)
        self.array = self.array.rechunk({self.array.ndim - 1: -1})
        self.shape, self.d = self.array.shape[:-1], self.array.shape[-1]
        self.n = math.prod(self.shape)
        self.chunk_sizes = functools.reduce(np.outer, map(np.array, self.array.chunks[:-1])).ravel()
        self.weights = None if sample_weight is None else self._align(sample_weight)
        self.n_jobs = n_jobs
        self.n_passes = 0
        self.sample = np.empty((0, self.d))
        """Those rows that a clustering has brought to the host."""

    def reduce(self, work: Callable[[Chunk], Any], combine: Callable[[list[Any]], Any]) -> Any:
        """Make one pass: `work` on each chunk, and `combine` on lists of results, in order."""
        arrays = [self.array] if self.weights is None else [self.array, self.weights]
        # As one blockwise layer, the work fuses with the read, so that no chunk changes workers.
        results = da.map_blocks(
            functools.partial(_on_chunk, work, self._edges()),
            *arrays,
            name=f"fms-pass-{uuid.uuid4().hex}",
            meta=np.empty((0,) * self.array.ndim, object),
        )
        level, joined = list(results.to_delayed().flat), dask.delayed(combine)
        while len(level) > 1:
            level = [joined(level[at : at + FAN_IN]) for at in range(0, len(level), FAN_IN)]
        self.n_passes += 1
        return compute(level, self.n_jobs)[0]

    def map_to_labels(self, work: Callable[[Chunk], Array]) -> da.Array:
        """Return the lazy array of `work`'s int64 for each row."""
        meta = self.array._meta
        return da.map_blocks(
            functools.partial(_label_chunk, work, self._edges()),
            self.array,
            name=f"fms-labels-{uuid.uuid4().hex}",
            drop_axis=self.array.ndim - 1,
            meta=np.empty_like(meta, np.int64, shape=(0,) * len(self.shape)),
        )

    def _edges(self) -> list[np.ndarray]:
        return [np.cumsum((0, *sizes)) for sizes in self.array.chunks[:-1]]

    def _align(self, weights: Any) -> da.Array:
        if not is_chunked(weights):
            weights = to_numpy(as_floats(weights, "sample_weight"))
        weights = as_dask(weights)
        if weights.shape != self.shape:
            raise ValueError(
                f"sample_weight has shape {weights.shape}; "
                f"give one weight for each row: {self.shape}"
            )
        return weights.rechunk(self.array.chunks[:-1])[..., None]


def check_points(x: Any, name: str) -> None:
    """Refuse a shape or a type as for an array in memory, reading nothing."""
    shape = [1 if math.isnan(size) else size for size in x.shape]
    as_floats(np.zeros(0, x.dtype), name)
    as_points(np.broadcast_to(np.float32(0), shape), name)


def with_known_shape(array: Any) -> Any:
    """Measure the chunks of a Dask array that came from a filter; pass anything else through."""
    is_unknown = isinstance(array, da.Array) and math.isnan(array.size)
    return array.copy().compute_chunk_sizes() if is_unknown else array


def as_dask(array: Any) -> da.Array:
    """Wrap anything with a shape and slicing, reading nothing."""
    if isinstance(array, da.Array):
        return with_known_shape(array)
    chunks: Any = -1
    if math.prod(array.shape) and array.shape:
        stored = getattr(array, "chunks", None) or (1,) * len(array.shape)
        chunks = _read_together(array.shape, stored, array.dtype.itemsize)
    meta = np.empty((0,) * len(array.shape), array.dtype)
    return da.from_array(array, chunks, name=False, fancy=False, meta=meta, inline_array=True)


def _read_together(shape: tuple[int, ...], stored: tuple[int, ...], itemsize: int) -> list[int]:
    """Return a chunk shape made of whole stored chunks, filling the last axes first."""
    sides = [min(side, size) for side, size in zip(stored, shape, strict=True)]
    if len(shape) > 1:
        sides[-1] = shape[-1]
    for axis in reversed(range(len(shape))):
        room = CHUNK_BYTES // (math.prod(sides) * itemsize)
        sides[axis] = min(shape[axis], sides[axis] * max(1, room))
    return sides


def _on_chunk(
    work: Callable[[Chunk], Any],
    edges: list[np.ndarray],
    block: Array,
    weights: Array | None = None,
    block_id: tuple[int, ...] = (),
) -> Any:
    place = block_id[: len(edges)]
    box = tuple(range(edge[at], edge[at + 1]) for edge, at in zip(edges, place, strict=True))
    block, n = as_floats(block, "x"), math.prod(map(len, box))
    xp = namespace(block)
    if weights is not None:
        weights = move_like(as_floats(weights, "sample_weight"), block)
        weights = xp.reshape(xp.astype(weights, widest_float(block)), (n,))
    number = int(np.ravel_multi_index(place, [len(edge) - 1 for edge in edges]))
    whole = tuple(int(edge[-1]) for edge in edges)
    return work(Chunk(xp.reshape(block, (n, block.shape[-1])), weights, number, box, whole))


def _label_chunk(
    work: Callable[[Chunk], Array],
    edges: list[np.ndarray],
    block: Array,
    block_id: tuple[int, ...] = (),
) -> Array:
    return _on_chunk(work, edges, block, None, block_id).reshape(block.shape[:-1])
