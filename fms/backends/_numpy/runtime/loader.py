"""Make kernels ready to call: from the cache, or else by compiling them."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from fms.backends._numpy.runtime import cache
from fms.backends._numpy.runtime.keys import key_of
from fms.backends._numpy.runtime.numba_internals import c_address, install, machine_code
from fms.backends._numpy.runtime.signatures import argument_types
from fms.backends._numpy.runtime.task_queue import serve
from fms.backends._numpy.runtime.workers import compile_apart
from fms.backends._numpy.unavailable import KernelsUnavailableError

_loaded: set[tuple[tuple[Any, ...], Any]] = set()
_loading = threading.Lock()


def _forget_lock() -> None:
    global _loading
    _loading = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_lock)


def load(kernels: tuple[Any, ...], real: Any, threads: int) -> None:
    """Load kernels, listed dearest first, for a working type; or raise KernelsUnavailableError."""
    if (kernels, real) in _loaded:
        return
    with _loading:
        try:
            _load((*kernels, serve), np.dtype(real), threads)
        except Exception as error:
            raise KernelsUnavailableError from error
        _loaded.add((kernels, real))


@functools.cache
def address_of(function: Any, real: np.dtype) -> int:
    """Return the address of a `c_function` that is loaded."""
    return c_address(function, argument_types(function.py_func, real))


def _load(kernels: Sequence[Any], real: np.dtype, threads: int) -> None:
    missing = {}
    for kernel in kernels:
        arguments = argument_types(kernel.py_func, real)
        if arguments not in kernel.signatures:
            key = key_of(kernel, arguments)
            if code := cache.read(key):
                install(kernel, code)
            else:
                missing[kernel] = arguments, key
    if not missing:
        return
    _announce()
    compiled = compile_apart(list(missing), real, threads)
    for kernel, (arguments, key) in missing.items():
        if code := compiled.get(key):
            install(kernel, code)
        cache.write(key, code or machine_code(kernel, arguments))


@functools.cache
def _announce() -> None:
    """Tell a person who is waiting why, and leave logs and pipes alone."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # there is no standard error
        if "ipykernel" in sys.modules or sys.stderr.isatty():
            message = "fms: compiling for this processor. It takes some seconds, and is done once."
            print(message, file=sys.stderr, flush=True)
