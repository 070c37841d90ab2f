"""Copy sorted rows into columns of points, with equal neighbours merged into one weighted point."""

import numpy as np

from fms.backends._numpy.boxes.rows import Rows, describe, value_at
from fms.backends._numpy.boxes.z_order import ROW_CYCLES, row_mask
from fms.backends._numpy.buffers import plain, sparing_empty
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import (
    Int32s,
    Int64s,
    Reals,
    Reals2D,
    UInt8s,
)
from fms.backends._numpy.runtime.task_queue import claim, end_task, enlist, entrance
from fms.backends._numpy.runtime.thread_pool import share, worth_using
from fms.backends._numpy.simd.pointers import (
    Pointer,
    address_of,
    at,
    keep_small,
    pointer,
    prefetch,
    smaller,
)

CHUNK = 2**13
"""Rows for one task. No point has rows of two, so this must not depend on the threads."""

AHEAD = 16
"""Rows are fetched so many places early, since they lie anywhere."""

PADDING = 48
"""Zeros after each column: loads run past its end."""


def merge_rows(
    x: np.ndarray, weights: np.ndarray | None, items: np.ndarray, dtype: type, threads: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the padded columns with the weights last, each point's key, and each row's point."""
    (n, d), n_chunks = x.shape, -(-len(x) // CHUNK)
    threads = worth_using(threads, n * ROW_CYCLES)
    weights = np.empty(0, dtype) if weights is None else plain(weights, dtype)
    ends, slots = sparing_empty(np.uint8, n), sparing_empty(np.int32, n)
    firsts = np.zeros(n_chunks + 1, np.int64)
    task = describe(x), weights, items, row_mask(n), ends, firsts, slots
    sharing = merge_chunks, threads, n_chunks, CHUNK * ROW_CYCLES * d
    share(*sharing, *task, np.empty((0, 0), dtype), items[:0])
    n_points = int(firsts.cumsum(out=firsts)[-1])
    points, keys = (
        sparing_empty(dtype, d + 1, n_points + PADDING),
        sparing_empty(np.int64, n_points),
    )
    points[:, n_points:] = 0
    share(*sharing, *task, points, keys)
    return points, keys, slots


@bare_kernel
def merge_chunks(
    thread: int,
    queue_array: Int64s,
    x: Rows,
    weights: Reals,
    item_array: Int64s,
    mask: int,
    end_array: UInt8s,
    firsts: Int64s,
    slots: Int32s,
    points: Reals2D,
    keys: Int64s,
) -> None:
    """With no `keys`, flag each point's last row and count the points; with them, write all."""
    keep_small()
    queue, n, d, stride = pointer(queue_array), x.n, x.d, points.shape[1]
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        items, ends = at(pointer(item_array), task * CHUNK), at(pointer(end_array), task * CHUNK)
        count, point, weight = smaller(CHUNK, n - task * CHUNK), pointer(firsts)[task], 0.0
        if not keys.size:
            pointer(firsts)[task + 1] = _flag_ends(x, items, count, mask, ends)
        for i in range(count if keys.size else 0):
            row, later = items[i] & mask, items[smaller(i + AHEAD, count - 1)] & mask
            prefetch(x.address + later * d * x.item_size)
            prefetch(address_of(at(pointer(slots), later)))
            pointer(slots)[row] = point
            weight += pointer(weights)[row] if weights.size else 1.0
            if ends[i]:
                for j in range(d):
                    pointer(points)[j * stride + point] = value_at(x, row, j)
                pointer(points)[d * stride + point], pointer(keys)[point] = weight, items[i] & ~mask
                point, weight = point + 1, 0.0
        end_task(queue)


@routine
def _flag_ends(x: Rows, items: Pointer, count: int, mask: int, ends: Pointer) -> int:
    keep_small()
    ends[count - 1] = n_points = 1
    for i in range(count - 1):
        prefetch(x.address + (items[smaller(i + AHEAD, count - 1)] & mask) * x.d * x.item_size)
        row, following, j = items[i] & mask, items[i + 1] & mask, 0
        if items[i] ^ items[i + 1] <= mask:
            while j < x.d and value_at(x, row, j) == value_at(x, following, j):
                j += 1
        differs = j < x.d
        ends[i], n_points = differs, n_points + differs
    return n_points
