"""Read the caller's rows into a panel, in the working type and of unit length under cosine.

Nearly every kernel needs this. It is compiled once and called by its address, since compiling it
into each of them would double the wait for the first call.
"""

import numpy as np

from fms.backends._numpy.runtime.jit import c_function
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import Int32Pointer, Int64Pointer, RealPointer
from fms.backends._numpy.simd.pointers import (
    Pointer,
    at,
    count_bits,
    keep_small,
    local,
    lowest_bit,
    pointer_to,
    prefetch,
    smaller,
)
from fms.backends._numpy.simd.transpose import (
    NARROW,
    adjacent_column,
    locate_rows,
    scattered_column,
    transpose,
    transpose_narrow,
)
from fms.backends._numpy.simd.vectors import (
    ALL_LANES,
    LANES,
    absolute,
    first_lanes,
    load,
    maximum,
    multiply_add,
    select,
    splat,
    sqrt,
    store,
)

# A layout is an int64 array that describes an array of rows. Strides are in bytes. WEIGHTS is the
# address of the rows' weights, or 0. FAULT is set once a row could not be scaled to unit length.
ADDRESS, ROW_STRIDE, COLUMN_STRIDE, ITEM_SIZE, IS_WORKING_TYPE = range(5)
ROWS, COLUMNS, COSINE, WEIGHTS, FAULT, LAYOUT_SIZE = range(5, 11)

MOST_RUNS = 4


def describe(
    x: np.ndarray, weights: np.ndarray | None, copies: np.ndarray, cosine: bool
) -> np.ndarray:
    """Return the layouts of `x` and of its staged copies, good for as long as the arrays live."""
    address = 0 if weights is None else weights.ctypes.data
    own = x.ctypes.data, *x.strides, x.itemsize, x.dtype == copies.dtype, *x.shape, cosine, address
    size, stride = copies.itemsize, copies.itemsize * copies.shape[1]
    staged = copies.ctypes.data - len(x) * stride, stride, size, size, True, *copies.shape, False, 0
    return np.array([*own, False, *staged, False], np.int64)


@c_function
def load_rows(layout: Int64Pointer, rows: Int32Pointer, count: int, block: RealPointer) -> None:
    """Fill a panel 16 wide with `count` rows; copies of the last one fill the spare lanes."""
    keep_small()
    d, size, stride = layout[COLUMNS], layout[ITEM_SIZE], layout[COLUMN_STRIDE]
    addresses = local(np.int64, LANES)
    run_starts = locate_rows(layout[ADDRESS], layout[ROW_STRIDE], size, rows, count, addresses)
    if count_bits(run_starts) <= MOST_RUNS:
        # Neighbouring pixels of a channels-first image are columns already.
        while run_starts:
            lane = lowest_bit(run_starts)
            run_starts &= run_starts - 1
            mask = first_lanes(lowest_bit(run_starts | 1 << LANES)) & ~first_lanes(lane)
            address = addresses[lane] - lane * size
            for j in range(d):
                if size == 4:
                    column = adjacent_column(address, mask, np.float32, block)
                elif size == 8:
                    column = adjacent_column(address, mask, np.float64, block)
                else:
                    column = adjacent_column(address, mask, np.uint16, block)
                prefetch(address + 4 * LANES * size)  # too many streams for the processor's own
                # A sum and not a choice, which LLVM would make into a slow masked store.
                earlier = select(first_lanes(lane), load(block, j * LANES), 0.0)
                store(block, j * LANES, column + earlier)
                address += stride
    elif stride == size and layout[IS_WORKING_TYPE]:
        for j in range(0, d, LANES):
            columns = first_lanes(smaller(LANES, d - j))
            if d - j > NARROW:
                transpose(addresses, j * size, columns, at(block, j * LANES))
            else:
                transpose_narrow(addresses, j * size, columns, at(block, j * LANES))
    else:
        for j in range(d):
            if size == 4:
                column = scattered_column(addresses, j * stride, np.float32, block)
            elif size == 8:
                column = scattered_column(addresses, j * stride, np.float64, block)
            else:
                column = scattered_column(addresses, j * stride, np.uint16, block)
            store(block, j * LANES, column)
    if layout[COSINE] and not _normalise(block, d):
        layout[FAULT] = 1
    if layout[WEIGHTS]:
        for lane in range(count):
            block[d * LANES + lane] = pointer_to(layout[WEIGHTS], block)[rows[lane]]


@routine
def _normalise(block: Pointer, d: int) -> bool:
    one, squares, sound = splat(1.0, block), splat(0.0, block), True
    for j in range(d):
        column = load(block, j * LANES)
        squares = multiply_add(column, column, squares)
    safe = (squares <= 1e30) & ~(squares < 1e-24)
    if safe != ALL_LANES:
        # Rescale the extreme lanes alone, so that no row's rounding depends on its neighbours.
        keep_small()
        largest = squares = splat(0.0, block)
        for j in range(d):
            largest = maximum(absolute(load(block, j * LANES)), largest)
        for j in range(d):
            column = load(block, j * LANES) / select(safe, one, largest)
            store(block, j * LANES, column)
            squares = multiply_add(column, column, squares)
        sound = (squares == squares) == ALL_LANES
    scale = one / sqrt(squares)
    for j in range(d):
        store(block, j * LANES, load(block, j * LANES) * scale)
    return sound
