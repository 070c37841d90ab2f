"""Cut a frame into tiles of bounded size, and make tasks that read a box of it."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import array_api_compat
import dask

from fms._segmentation.frames import Frame, naming_frame
from fms._segmentation.video import LazyFrame

TILE_BYTES = 96 << 20
"""Of a tile's embedding, as float32. A task needs about four times as much memory."""

TILE_PIXELS = 2**22
LEAST_SIDE = 32

Box = tuple[slice, ...]


def default_tile(shape: tuple[int, ...], channels: int) -> tuple[int, ...]:
    return even_tile(shape, min(TILE_PIXELS, TILE_BYTES / (4 * channels)))


def even_tile(shape: tuple[int, ...], pixels: float) -> tuple[int, ...]:
    """Return even tiles, as near to cubes as the shape allows; a small frame is one tile."""
    room, sides = pixels, [1] * len(shape)
    for done, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        size, longest = max(1, shape[axis]), max(LEAST_SIDE, room ** (1 / (len(shape) - done)))
        sides[axis] = math.ceil(size / math.ceil(size / longest))
        room /= sides[axis]
    return tuple(sides)


def box_task(work: Callable[[Frame], Any], frame: Frame, box: Box, time: int | None) -> Any:
    """Return the task that calls `work` on a box, as a frame of its own."""
    key = (*box[: frame.axis], slice(None), *box[frame.axis :])
    mask = None if frame.mask is None else _reading(frame.mask, box)
    # Dask would take apart the dataclasses and tuples among a task's arguments, but not a partial.
    call = functools.partial(_work_on_box, work, frame.axis, time)
    return dask.delayed(call, name="fms-box")(_reading(frame.embedding, key), mask)


def _reading(array: Any, key: tuple[Any, ...]) -> Any:
    """Slice an array so that whatever is on disk is read by the worker that needs it."""
    if isinstance(array, LazyFrame):
        return _reading(array.video, (array.index, *key))
    if dask.is_dask_collection(array):
        return array[key]
    if array_api_compat.is_array_api_obj(array):
        array, key = array[key], (...,)
    return functools.partial(operator.getitem, array, key)


def _work_on_box(work: Callable[[Frame], Any], axis: int, time: int | None, *parts: Any) -> Any:
    embedding, mask = (part() if callable(part) else part for part in parts)
    with naming_frame(time):
        return work(Frame(embedding, mask, axis))
