"""How the package compiles its CPU code."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba import extending
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from fms.backends._numpy.runtime.cache import cached

intrinsic: Any = extending.intrinsic
"""Its first argument comes from Numba and not from callers, which type checkers cannot see."""


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls: free of the GIL, and cached on disk."""
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    dispatcher = cached(numba.njit(**options), function)
    dispatcher.compile = _hurried()(dispatcher.compile)
    return dispatcher


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that bare kernels call by its address."""
    options = {"error_model": "numpy", "_nrt": False}
    types = signature.args, signature.return_type
    compiled = cached(lambda f: CFunc(f, types, locals={}, options=options), function)
    with _hurried():
        compiled.compile()
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so needs no reference counts."""
    return kernel(function, _nrt=False, no_rewrites=True)


@contextlib.contextmanager
def _hurried() -> Iterator[None]:
    """Spare a compile its collections of garbage, and typing the same call again and again."""
    with global_compiler_lock:
        context, collecting = cpu_target.typing_context, gc.isenabled()
        resolve = context.resolve_function_type
        remembered = functools.cache(lambda function, given: resolve(function, given, {}))
        context.resolve_function_type = lambda function, given, named: (
            resolve(function, given, named) if named else remembered(function, tuple(given))
        )
        gc.disable()
        try:
            yield
        finally:
            context.resolve_function_type = resolve
            if collecting:
                gc.enable()
