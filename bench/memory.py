"""Peak resident memory, whichever library allocates it. Needs Linux."""

import ctypes
import gc
import math
import platform
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fms.backends._numpy.runtime import scratch

_RUN_AND_PRINT_PEAK = """
import sys
from bench.memory import peak_megabytes
from fms._cli import main
assert main(sys.argv[1:]) == 0
print(peak_megabytes())
"""


def peak_megabytes() -> float:
    """Return this process's peak since it began, or since `forget_peak`."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def forget_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def extra_megabytes(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return how far memory rose during the call (NaN without glibc), and its result."""
    if platform.libc_ver()[0] != "glibc":
        return math.nan, call()
    gc.collect()
    scratch.forget()
    ctypes.CDLL(None).malloc_trim(0)  # or the call would reuse freed pages unseen
    forget_peak()
    before = peak_megabytes()
    result = call()
    return peak_megabytes() - before, result


def tracking_megabytes(video: Path) -> float:
    """Return the peak of `fms track` in a process of its own; it writes beside the video."""
    command = [sys.executable, "-c", _RUN_AND_PRINT_PEAK, "track", video, "-o", f"{video}-tracks"]
    return float(subprocess.check_output(command, text=True).split()[-1])
