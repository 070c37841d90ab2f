"""Sort rows along a Z-order curve through a grid of cubes, by a radix sort that threads share."""

import functools
import math

import numpy as np

from fms.backends._numpy.boxes.rows import Rows, describe, value_at
from fms.backends._numpy.buffers import sparing_empty
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import (
    Float64s3D,
    Int32s2D,
    Int64s,
)
from fms.backends._numpy.runtime.task_queue import claim, end_task, enlist, entrance
from fms.backends._numpy.runtime.thread_pool import share, worth_using
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    clear,
    keep_small,
    local,
    pointer,
    smaller,
)

ROWS_AT_ONCE = 2**20
"""The most rows for one task, so that Ctrl-C is heard."""

ROW_CYCLES = 20
"""About what a row costs in one pass."""

CELLS_IN_RADIUS = 32
"""Finer cells would hardly tighten a box, as a window sees it."""

FEWEST_DIGIT_BITS, MOST_DIGIT_BITS = 10, 12
"""Bits that one pass of the sort settles."""
MOST_RADIX = 2**MOST_DIGIT_BITS

TABLE_BITS = 11
"""A cell's number along one column is spread out in two look-ups of so many bits."""

CROWD = 256
"""So many rows in a cell wider than the radius are sorted on a grid of their own."""

BOUNDING, KEYING, COUNTING, SCATTERING = range(4)


def row_mask(n: int) -> int:
    """Return the low bits of an item, which hold its row. Those above hold its cell's key."""
    return (1 << n.bit_length()) - 1


def sort_rows(x: np.ndarray, radius: float, threads: int) -> np.ndarray:
    """Return the rows' int64 items, ascending. `x` is finite and in C order."""
    rows, (n, d), low_bits = describe(x), x.shape, len(x).bit_length()
    threads = worth_using(threads, n * ROW_CYCLES)
    size = min(-(-n // threads), ROWS_AT_ONCE)
    n_chunks, items, spare = -(-n // size), sparing_empty(np.int64, n), sparing_empty(np.int64, n)
    bounds, counts, scale = np.empty((n_chunks, 2, d)), np.empty((0, 0), np.int32), 0.0

    def run(stage: int, shift: int) -> None:
        task = stage, size, rows, bounds, scale, _spread_bits(d), shift, counts, items, spare
        share(sort_chunks, threads, n_chunks, size * ROW_CYCLES * d, *task)

    run(BOUNDING, 0)
    bounds = bounds.min(axis=0, keepdims=True)
    extent = -float(bounds.sum(axis=1).min())
    if extent <= radius / CELLS_IN_RADIUS**2:
        return np.arange(n, dtype=np.int64)
    most = min((63 - low_bits) // d, 2 * TABLE_BITS)
    bits = min(most, max(1, math.ceil(math.log2(extent) - math.log2(radius / CELLS_IN_RADIUS))))
    n_passes = -(-bits * d // MOST_DIGIT_BITS)
    bits = max(bits, min(most, n_passes * FEWEST_DIGIT_BITS // d))
    digit_bits, scale = -(-bits * d // n_passes), (2**bits - 1) / extent

    counts = np.empty((n_chunks, 2**digit_bits), np.int32)
    for shift in range(low_bits, low_bits + n_passes * digit_bits, digit_bits):
        run(KEYING if shift == low_bits else COUNTING, shift)
        run(SCATTERING, shift)
        items, spare = spare, items
    if radius * scale < 1:
        _sort_crowds(x, radius, items, threads)
    return items


def _sort_crowds(x: np.ndarray, radius: float, items: np.ndarray, threads: int) -> None:
    """Order the rows within crowded cells, such as far outliers leave. The keys stay."""
    keys = items[:: CROWD // 2] & ~row_mask(len(x))
    for key in np.unique(keys[1:][keys[1:] == keys[:-1]]).tolist():
        crowd = items[items.searchsorted(key) : items.searchsorted(key + len(x))]
        crowd[:] = crowd[sort_rows(x.take(crowd - key, 0), radius, threads) & row_mask(len(crowd))]


@functools.cache
def _spread_bits(d: int) -> np.ndarray:
    """Return each number with d - 1 zeros after each of its bits."""
    numbers, places = np.arange(2**TABLE_BITS)[:, None], np.arange(min(TABLE_BITS, 63 // d))
    return ((numbers >> places & 1) << places * d).sum(axis=1, dtype=np.int64)


@bare_kernel
def sort_chunks(
    thread: int,
    queue_array: Int64s,
    stage: int,
    size: int,
    x: Rows,
    bounds: Float64s3D,
    scale: float,
    spread_bits: Int64s,
    shift: int,
    counts: Int32s2D,
    item_array: Int64s,
    spare: Int64s,
) -> None:
    """Take each chunk of `size` rows through one stage; the digit in hand is `shift` bits up."""
    keep_small()
    queue, d, radix = pointer(queue_array), x.d, counts.shape[1]
    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        first, tally = task * size, at(pointer(counts), task * radix)
        items, count = at(pointer(item_array), first), smaller(size, x.n - first)
        if stage == BOUNDING:
            _bound(x, first, first + count, at(pointer(bounds), task * 2 * d))
        elif stage == SCATTERING:
            _scatter(items, count, shift, pointer(counts), counts.shape, task, pointer(spare))
        else:
            spread, lows, last = pointer(spread_bits), pointer(bounds), (1 << TABLE_BITS) - 1
            upper = smaller(TABLE_BITS * d, 63)
            for i in range(count if stage == KEYING else 0):
                key = 0
                for j in range(d):
                    cell = np.int64((value_at(x, first + i, j) - lows[j]) * scale)
                    key = (
                        key << 1 | spread[cell & last] | spread[cell >> TABLE_BITS & last] << upper
                    )
                items[i] = key << shift | first + i
            clear(tally, radix)
            for i in range(count):
                tally[items[i] >> shift & radix - 1] += 1
        end_task(queue)


@routine
def _bound(x: Rows, start: int, stop: int, bounds: Pointer) -> None:
    """Write the least of each column, and then the least of its negative."""
    keep_small()
    for j in range(x.d):
        low = high = value_at(x, start, j)
        for i in range(start, stop):
            value = value_at(x, i, j)
            low, high = value if value < low else low, value if value > high else high
        bounds[j], bounds[x.d + j] = low, -high


@routine
def _scatter(
    items: Pointer,
    count: int,
    shift: int,
    counts: Pointer,
    shape: tuple[int, int],
    chunk: int,
    out: Pointer,
) -> None:
    """Put a chunk's items after all those of lower digits, and those of earlier chunks."""
    keep_small()
    (n_chunks, radix), places, place = shape, local(np.int32, MOST_RADIX), 0
    for digit in range(radix):
        for other in range(n_chunks):
            if other == chunk:
                places[digit] = place
            place += counts[other * radix + digit]
    for i in range(count):
        item = items[i]
        digit = item >> shift & radix - 1
        out[places[digit]], places[digit] = item, places[digit] + 1
