"""Compile kernels in other processes.

They use several cores, can be stopped at once by Ctrl-C, and hold no lock of ours at a fork.
"""

import base64
import contextlib
import importlib
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from fms.backends._numpy.runtime.forks import NO_FORK
from fms.backends._numpy.runtime.keys import key_of
from fms.backends._numpy.runtime.numba_internals import hurry, machine_code
from fms.backends._numpy.runtime.signatures import argument_types

MOST_WORKERS = 3
"""The dearest kernel takes a third of the time or more, so more would finish no sooner."""

_MARK = b"fms-kernel"
_PROGRAM = (
    "import gc, json, sys; gc.disable(); sys.path[:], *job = json.loads(sys.argv[1]); "
    f"from {__name__} import work; work(*job)"
)


def compile_apart(kernels: Sequence[Any], real: np.dtype, processes: int) -> dict[str, bytes]:
    """Return the machine code, by key, of those that compiled. The dearest kernels come first."""
    name = os.path.basename(sys.executable or "").lower()
    if getattr(sys, "frozen", False) or not name.startswith("python"):
        return {}  # it would start the application that Python is a part of
    last = min(processes, MOST_WORKERS, len(kernels)) - 1
    shares = [*([kernel] for kernel in kernels[:last]), kernels[last:]]
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        workers = []
        for share in shares:
            with NO_FORK:
                workers.append(stack.enter_context(_start(share, real)))
                stack.callback(workers[-1].kill)
        lines = [line.split() for worker in workers for line in _output(worker).splitlines()]
        whole = (line for line in lines if len(line) == 4 and line[0] == line[-1] == _MARK)
        return {key.decode(): base64.b64decode(code) for _, key, code, _ in whole}
    return {}


def _start(kernels: Sequence[Any], real: np.dtype) -> subprocess.Popen[bytes]:
    names = [(kernel.__module__, kernel.__name__) for kernel in kernels]
    job = json.dumps([list(map(str, sys.path)), names, real.name])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, job],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # the caller compiles what failed here, and so sees the error
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _output(worker: subprocess.Popen[bytes]) -> bytes:
    while True:  # in short waits, as a signal that reaches another thread would not end a long one
        with contextlib.suppress(subprocess.TimeoutExpired):
            return worker.communicate(timeout=0.1)[0]


def work(names: list[tuple[str, str]], real: str) -> None:
    hurry()
    lines = []
    for module, name in names:
        kernel = getattr(importlib.import_module(module), name)
        arguments = argument_types(kernel.py_func, np.dtype(real))
        code = base64.b64encode(machine_code(kernel, arguments))
        lines.append(b" ".join([b"\n" + _MARK, key_of(kernel, arguments).encode(), code, _MARK]))
    # Only now, as a full pipe would hold up the work until the caller reads it.
    sys.stdout.buffer.write(b"".join(lines) + b"\n")
    sys.stdout.buffer.flush()
    os._exit(0)  # freeing all that was compiled takes a while
