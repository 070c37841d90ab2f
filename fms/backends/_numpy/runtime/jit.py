"""Declare kernels. `loader.load` compiles them, by the annotations of `signatures`."""

from collections.abc import Callable
from typing import Any

import numba
from numba import extending

intrinsic: Any = extending.intrinsic
"""Its first argument comes from Numba and not from callers, which type checkers cannot see."""

_njit: Any = numba.njit  # its stubs lack the options below
_BARE = {"error_model": "numpy", "_nrt": False, "no_rewrites": True}


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls, free of the GIL. It must neither allocate nor raise."""
    return _njit(nogil=True, no_cfunc_wrapper=True, **_BARE)(function)


def c_function(function: Callable[..., Any]) -> Any:
    """A function that kernels call by its address, so that it is compiled once for them all."""
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=False, **_BARE)(function)
