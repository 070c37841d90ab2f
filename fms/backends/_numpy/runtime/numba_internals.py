"""Every use of Numba's private interfaces, but for `cgutils`.

Should one of these fail, the backend warns and takes the portable path.
"""

import contextlib
import functools
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from fms.backends._numpy.runtime.forks import hold_at_fork

hold_at_fork(global_compiler_lock)


def processor() -> tuple[str, ...]:
    """Return the triple, name and features of the processor that code is compiled for."""
    return cpu_target.target_context.codegen().magic_tuple()


def compile_routine(function: Callable[..., Any], arguments: Any, always_inline: bool) -> Any:
    """Compile to LLVM's IR alone.

    Numba would optimise each routine and turn it into machine code, and do so again within every
    caller up to the kernel. These go to the kernel as they are, to be optimised once.
    """
    flags: Any = compiler.Flags()
    flags.no_rewrites = True  # they serve arrays
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", always_inline
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = target.codegen().create_library(function.__name__)
    # Should Numba rename these steps, they will run, at a cost in time alone.
    library._optimize_functions = library._optimize_final_module = lambda *_: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compiler.compile_internal(typing, target, library, function, arguments, None, flags, {})


def call_routine(context: Any, builder: Any, compiled: Any, signature: Any, values: Any) -> Any:
    context.add_linking_libs([compiled.library])
    return context.call_internal_no_propagate(builder, compiled.fndesc, signature, values)[1]


def machine_code(kernel: Any, arguments: tuple[Any, ...]) -> bytes:
    """Compile a kernel, and return what `install` takes, in this process or another."""
    kernel.compile(arguments)
    compiled = kernel.overloads[arguments]._replace(type_annotation=None)  # slow to print
    return pickle.dumps(compiled._reduce())


def install(kernel: Any, code: bytes) -> None:
    with global_compiler_lock:
        # Numba's own cache first imports all that it can compile, which takes most of a second.
        context = cpu_target.target_context
        rtsys.initialize(context)
        kernel.add_overload(compiler.CompileResult._rebuild(context, *pickle.loads(code)))


def c_address(kernel: Any, arguments: tuple[Any, ...]) -> int:
    compiled = kernel.overloads[arguments]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)


def hurry() -> None:
    """Spare Numba work that our kernels do not need, in a process that compiles nothing else."""
    with contextlib.suppress(AttributeError):
        # The passes over the whole module do all that these would.
        cpu_target.target_context.codegen()._library_class._optimize_functions = _set_layout
    with contextlib.suppress(AttributeError):
        context = cpu_target.typing_context
        resolve = context.resolve_function_type
        remembered = functools.cache(lambda function, given: resolve(function, given, {}))
        context.resolve_function_type = lambda function, given, named: (
            resolve(function, given, named) if named else remembered(function, tuple(given))
        )


def _set_layout(library: Any, module: Any) -> None:
    module.data_layout = str(library.codegen.target_data)
