"""What `ptxas` says that each kernel needs: `python -m tests.cuda.resources [COMPILER]`."""

import itertools
import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from bench.timing import header, row
from fms.backends._cupy import compiler
from fms.backends._cupy.kernels import BUILDERS
from fms.backends._cupy.kernels.common import BLOCK, WARP

MULTIPROCESSORS = {
    # Resident warps and blocks, KiB of shared memory, and the bytes of it reserved for each block.
    (7, 5): (32, 16, 64, 0),
    (8, 0): (64, 32, 164, 1024),
    (9, 0): (64, 32, 228, 1024),
    (12, 0): (48, 24, 100, 1024),
}
CAPABILITIES = list(MULTIPROCESSORS)
ONE_WARP = ("fill_tiles", "locate_seeds", "shift", "label_points", "thin_wave")


class Resources(NamedTuple):
    registers: int
    shared_bytes: int
    stack_bytes: int
    spilled_bytes: int


def ptx_for(name, package, capability, real):
    # NVVM has one code generator up to sm_90, and another after it.
    oldest = CAPABILITIES[0] if capability < (10, 0) else capability
    return compiler.compile_ptx(name, compiler.Target(package, oldest, real))


def resources(ptx, capability):
    """Assemble with the `ptxas` of the compiler's own wheels: an older one rejects its PTX."""
    from cuda.pathfinder import find_nvidia_binary_utility

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        architecture = "-arch=sm_{}{}".format(*capability)
        command = [find_nvidia_binary_utility("ptxas"), "-v", architecture, "kernel.ptx"]
        ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr
    shared = re.search(r"(\d+) bytes smem", ended.stderr)
    registers, stack, spilled = (
        int(re.search(rf"(\d+) {words}", ended.stderr)[1])
        for words in ("registers", "bytes stack frame", "bytes spill stores")
    )
    return Resources(registers, int(shared[1]) if shared else 0, stack, spilled)


def occupancy(found, capability, warps_in_block):
    """Return the share of a multiprocessor's warps that can be resident."""
    warps, blocks, shared_kib, reserved = MULTIPROCESSORS[capability]
    # Each of four partitions has 16,384 registers, which go to a thread in eights.
    by_registers = 4 * (16384 // (32 * 8 * math.ceil(found.registers / 8))) // warps_in_block
    by_shared = shared_kib * 1024 // max(1, 256 * math.ceil((found.shared_bytes + reserved) / 256))
    return min(blocks, warps // warps_in_block, by_registers, by_shared) * warps_in_block / warps


def main(package="numba-cuda-mlir"):
    from tests.cuda.emulator import session

    session.install()
    header("Kernel", "Type", "Shared bytes", *("sm_{}{}".format(*cc) for cc in CAPABILITIES))
    for real, name in itertools.product(("float32", "float64"), BUILDERS):
        cells = []
        for cc in CAPABILITIES:
            found = resources(ptx_for(name, package, cc, real), cc)
            share = occupancy(found, cc, 1 if name.startswith(ONE_WARP) else BLOCK // WARP)
            spills = f", {found.spilled_bytes} bytes spilled" if found.spilled_bytes else ""
            cells.append(f"{found.registers} ({share:.0%}){spills}")
        row(f"`{name}`", real, found.shared_bytes, *cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
