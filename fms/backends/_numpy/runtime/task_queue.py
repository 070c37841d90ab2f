"""How a kernel shares its tasks among threads, with no part for the GIL.

A kernel's first argument is its thread's number. The caller, thread 0, posts the kernel's own
arguments on a board, and helpers enter the same kernel with those. Tasks come in phases; the thread
that ends one prepares the next. Which thread takes which task must not show in the result.

    enlist(queue, thread, entrance())
    while True:
        task = claim(queue, thread)
        if task < 0:
            break
        ...
        if ends_phase(queue):
            begin_phase(queue, n_tasks)
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from fms.backends._numpy.runtime.atomics import (
    add_to,
    exchange,
    observe,
    pause,
    publish,
    replace_if,
)
from fms.backends._numpy.runtime.jit import bare_kernel, intrinsic
from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.runtime.signatures import Int64s
from fms.backends._numpy.simd.pointers import (
    Pointer,
    call_at,
    keep_small,
    local,
    pointer,
    pointer_to,
)

# A queue is an int64 array. Tasks are numbered on through all the phases.
RUNNING, NEXT, DONE, PHASE_START, PHASE_END, BOARD, HELPERS = range(7)
# After TURN nanoseconds a kernel takes no new task, and returns so that Python can hear Ctrl-C.
BEGAN, FIRST, TURN, PAUSED, QUEUE_SIZE = range(7, 12)

# So is a board. YIELD and NAP are the addresses of the system's calls that let other threads run,
# and CLOCK is that of `timespec_get`.
SEATS, RETURNED, ENTRY, ARGUMENTS, YIELD, NAP, CLOCK, BOARD_SIZE = range(8)

SPINS, NAP_MICROSECONDS, LOOKS_PER_NAP = 200, 20, 60
"""A look takes about a microsecond. After so many, the thread awaited has probably lost its core,
which spinning would only keep from it."""


@intrinsic
def entrance(_: Any) -> Any:
    """The addresses of `enter(arguments, thread)`, for the calling kernel, and of its arguments."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kernel, i64 = builder.function, ir.IntType(64)
        kernel.attributes.add("noinline")
        _, *given = context.call_conv.get_arguments(kernel)
        saved = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, given))
        kind = ir.FunctionType(ir.VoidType(), [saved.type, i64])
        enter = ir.Function(builder.module, kind, f"{kernel.name}.enter")
        enter.linkage = "internal"
        inside = ir.IRBuilder(enter.append_basic_block())
        # Numba's own first arguments are places for the result and for an exception.
        outputs = [inside.alloca(a.type.pointee) for a in kernel.args[: -len(given) - 1]]
        loaded = cgutils.unpack_tuple(inside, inside.load(enter.args[0]), len(given))
        inside.call(kernel, [*outputs, enter.args[1], *loaded])
        inside.ret_void()
        addresses = [builder.ptrtoint(place, i64) for place in (enter, saved)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(), emit


@routine
def enlist(queue: Pointer, thread: int, addresses: tuple[int, int]) -> None:
    if thread == 0:
        board = pointer_to(queue[BOARD], queue)
        board[ENTRY], board[ARGUMENTS], board[RETURNED] = addresses[0], addresses[1], 0
        queue[BEGAN], queue[FIRST], queue[PAUSED] = _now(board), queue[NEXT], 0
        publish(board, SEATS, queue[HELPERS])


@routine
def claim(queue: Pointer, thread: int) -> int:
    """Take a task of this phase, or wait for the next; -1 when the kernel is to return."""
    keep_small()
    board, looks = pointer_to(queue[BOARD], queue), 0
    if thread == 0 and observe(queue, NEXT) > queue[FIRST]:
        _end_long_turn(queue, board)
    while observe(queue, RUNNING) and not observe(queue, PAUSED):
        task = observe(queue, NEXT)
        if task >= observe(queue, PHASE_END):
            looks = _idle(board, looks)
            if thread == 0 and looks > SPINS:
                _end_long_turn(queue, board)
        elif replace_if(queue, NEXT, task, task + 1):
            return task - queue[PHASE_START]
    if thread == 0:  # the helpers must be out before its arguments are gone
        seated = queue[HELPERS] - exchange(board, SEATS, 0)
        while observe(board, RETURNED) < seated:
            looks = _idle(board, looks)
    return -1


@routine
def ends_phase(queue: Pointer) -> bool:
    """Count a task as done, and tell whether it was the last of its phase."""
    end = queue[PHASE_END]
    return (add_to(queue, DONE, 1) + 1 == end) & (observe(queue, RUNNING) != 0)


@routine
def begin_phase(queue: Pointer, n_tasks: int) -> None:
    """Offer more tasks; with none, the work is over."""
    queue[PHASE_START] = queue[PHASE_END]
    publish(queue, PHASE_END, queue[PHASE_END] + n_tasks)
    if n_tasks == 0:
        publish(queue, RUNNING, 0)


@routine
def end_task(queue: Pointer) -> None:
    """Count a task as done, in a kernel of one phase."""
    if ends_phase(queue):
        publish(queue, RUNNING, 0)


@routine
def _end_long_turn(queue: Pointer, board: Pointer) -> None:
    if not 0 <= _now(board) - queue[BEGAN] < queue[TURN]:
        publish(queue, PAUSED, 1)


@routine
def _now(board: Pointer) -> int:
    """Return the time of day in nanoseconds. Their field is 32 bits wide on Windows."""
    time = local(np.int64, 2)
    call_at(board[CLOCK], (time, np.int32(1)))
    return time[0] * 1_000_000_000 + (time[1] & 0xFFFFFFFF)


@routine
def _idle(board: Pointer, looks: int) -> int:
    """Wait a little after so many looks, and return their new count."""
    if looks < SPINS:
        pause()
        call_at(board[YIELD], ())
        return looks + 1
    call_at(board[NAP], (np.int32(NAP_MICROSECONDS),))
    return looks + LOOKS_PER_NAP


@bare_kernel
def serve(board_array: Int64s, patience: int) -> None:
    """Enter each kernel that is posted, until `patience` looks in a row find none."""
    keep_small()
    board, looks = pointer(board_array), 0
    while looks < patience:
        seat = observe(board, SEATS)
        if seat and replace_if(board, SEATS, seat, seat - 1):
            call_at(board[ENTRY], (board[ARGUMENTS], seat))
            add_to(board, RETURNED, 1)
            looks = 0
        looks = _idle(board, looks)
