"""Working memory that later calls use again.

The system's first touch of fresh pages costs more than a pass over the same number of bytes.
"""

import math
import os
import threading
import weakref

import numpy as np

SMALLEST, MOST_KEPT = 2**17, 2**28
"""Bytes: smaller arrays come as cheaply from the heap, and no more than this is kept in all."""

_blocks: list[tuple[np.ndarray, weakref.ref[np.ndarray]]] = []
"""Each block, oldest first, with the array that all its present views refer to."""
_lock = threading.Lock()


def forget() -> None:
    """Let go of every block."""
    global _lock
    _lock = threading.Lock()  # another thread may have held it at the fork
    _blocks.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget)


def empty(dtype: np.dtype | type, *shape: int) -> np.ndarray:
    """Return an array whose memory is used again once it and its views are gone."""
    count = math.prod(shape)
    size = count * np.dtype(dtype).itemsize if count * 8 >= SMALLEST else 0
    if not SMALLEST <= size <= MOST_KEPT // 2:
        return np.empty(shape, dtype)
    with _lock:
        block = _take(size)
        lent = np.frombuffer(block.data, dtype, count)
        _blocks.append((block, weakref.ref(lent)))
    return lent.reshape(shape)


def zeros(dtype: np.dtype | type, *shape: int) -> np.ndarray:
    array = empty(dtype, *shape)
    array.fill(0)
    return array


def _take(size: int) -> np.ndarray:
    """Remove the tightest free block that fits from the list, or make room for a new one."""
    fits = [
        (block.size, i)
        for i, (block, lent) in enumerate(_blocks)
        if size <= block.size <= 2 * size and lent() is None
    ]
    if fits:
        return _blocks.pop(min(fits)[1])[0]
    size += size // 16  # the next frame may need a little more
    while len(_blocks) >= 48 or size + sum(block.size for block, _ in _blocks) > MOST_KEPT:
        del _blocks[0]
    return np.empty(size, np.uint8)
