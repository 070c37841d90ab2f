"""Compile the functions that only kernels call.

Numba would optimise each and turn it into machine code, and do so again within every caller up to
the kernel. These go to the kernel as they are, to be optimised once.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler, registry
from numba.core.typing import templates
from numba.extending import lower_builtin


def routine(function: Callable[..., Any], always_inline: bool = False) -> Any:
    """Let bare kernels call a function, which must neither allocate nor raise."""

    @functools.cache
    def compiled(*arguments: Any) -> Any:
        return _compile(function, arguments, always_inline)

    class _Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            return compiled(*map(types.unliteral, arguments)).signature

    templates.infer_global(function, types.Function(_Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal_no_propagate(builder, result.fndesc, signature, values)[1]

    return function


def inlined(function: Callable[..., Any]) -> Any:
    """A routine so brief that a call would cost as much as its work."""
    return routine(function, always_inline=True)


def _compile(function: Callable[..., Any], arguments: Any, always_inline: bool) -> Any:
    target = registry.cpu_target
    flags: Any = compiler.Flags()
    flags.no_rewrites = True  # they serve arrays
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", always_inline
    library = target.target_context.codegen().create_library(function.__name__)
    # Should Numba rename these steps, they will run, at a cost in time alone.
    library._optimize_functions = library._optimize_final_module = lambda *_: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compiler.compile_internal(
        target.typing_context, target.target_context, library, function, arguments, None, flags, {}
    )
