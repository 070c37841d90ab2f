"""Run a module of PTX on the CPU."""

import ctypes
import functools
import itertools
import math
import threading

import numpy as np

from tests.cuda.emulator import ledger, native
from tests.cuda.emulator.instructions import identifier
from tests.cuda.emulator.translate import translate

FAULTS = {
    1: "access out of bounds",
    2: "access of the wrong width or alignment",
    3: "race between the threads of a block",
    4: "read of shared memory that this block has not written",
    5: "barrier that some threads do not reach",
    6: "use of another block's write with no fences between",
    7: "wait for a block that has not begun",
    8: "trap",
}
SPACES = {"global": 0, "shared": 1, "local": 2}
ARGUMENTS, REGIONS, ARGUMENT_BITS = 64, 128, 40
MOST_THREADS, SHARED_WORD = 1024, 4
SCALARS = {np.int64: "64", np.float32: "f32", np.float64: "f64"}

_launches = itertools.count()
_one_at_a_time = threading.Lock()


class KernelFault(AssertionError):
    """A kernel did something that a GPU leaves undefined."""


class Program:
    """A module, built with the C compiler."""

    def __init__(self, ptx, checked):
        self.ptx, self.checked = ptx, checked
        source, self.entries, self.variables, self.synchronizes = translate(ptx, checked)
        self.library = native.build(source, "-O1")

    @classmethod
    @functools.cache
    def of(cls, ptx, checked):
        return cls(ptx, checked)

    def run_checked(self, name, grid, block, arguments):
        """Run on CuPy arrays and NumPy scalars, each of which may be used only as what it is."""
        regions, words = np.zeros((REGIONS, 5), np.uint64), []
        for number, (kind, value) in enumerate(zip(self.entries[name], arguments, strict=True), 1):
            scalar = isinstance(value, np.generic)
            if SCALARS[type(value) if scalar else np.int64] != kind.lstrip("usb"):
                raise KernelFault(f"the wrong type for parameter {number} of {name}")
            if scalar:
                words.append(int.from_bytes(value.tobytes(), "little"))
                continue
            if value.size and value.device.id != ledger.device():
                raise KernelFault(f"parameter {number} of {name} is on another device")
            reaches = (np.array(value.shape, int) - 1) * value.strides
            before, after = -int(reaches[reaches < 0].sum()), int(reaches[reaches > 0].sum())
            size = before + after + value.itemsize if value.size else 0
            regions[number, :3] = value.data.ptr - before, size, value.itemsize
            words.append((number << ARGUMENT_BITS) + before)
        memories = []
        for number, (space, size) in enumerate(self.variables, ARGUMENTS + 1):
            memories.append(
                np.full(size * (math.prod(block) if space == "local" else 1), 255, "u1")
            )
            regions[number, :4] = memories[-1].ctypes.data, size, SHARED_WORD, SPACES[space]
        words = np.array(words, np.uint64)
        pointers = words.ctypes.data + words.itemsize * np.arange(len(words))
        self.run(name, grid, block, pointers.ctypes.data, regions.ctypes.data)

    def run(self, name, grid, block, parameters, regions=None):
        grid, block = (np.array((*shape, 1, 1)[:3], np.uint32) for shape in (grid, block))
        if not (grid.min() > 0 and grid[1:].max() < 2**16 and 0 < math.prod(block) <= MOST_THREADS):
            raise KernelFault(f"a grid of {grid} blocks of {block} for {name}")
        line, entry = ctypes.c_int(), self.library[identifier(name)]
        pointers = map(ctypes.c_void_p, (grid.ctypes.data, block.ctypes.data, parameters, regions))
        with _one_at_a_time:
            # No result of ours may depend on the order of the blocks.
            backwards = self.checked and next(_launches) % 2
            fault = _machine().launch(
                entry, *pointers, self.synchronizes, backwards, ctypes.byref(line)
            )
        if fault:
            instruction = " ".join(self.ptx.splitlines()[line.value - 1].split())
            raise KernelFault(f"{FAULTS[fault]} in {name}, at `{instruction}`")


@functools.cache
def _machine():
    source = (native.HERE / "machine.c").read_text()
    return native.build(source, "-O2", "-U_FORTIFY_SOURCE")  # which forbids jumps between stacks
