"""Declare the functions that only kernels call."""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

from fms.backends._numpy.runtime.numba_internals import call_routine, compile_routine


def routine(function: Callable[..., Any], always_inline: bool = False) -> Any:
    """Let kernels call a function, which must neither allocate nor raise."""

    @functools.cache
    def compiled(*arguments: Any) -> Any:
        return compile_routine(function, arguments, always_inline)

    @functools.wraps(function)
    def typer(*arguments: Any) -> Any:
        return compiled(*map(types.unliteral, arguments)).signature

    type_callable(function)(lambda _: typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_routine(context, builder, compiled(*signature.args), signature, values)

    return function


def inlined(function: Callable[..., Any]) -> Any:
    """A routine so brief that a call would cost as much as its work."""
    return routine(function, always_inline=True)
