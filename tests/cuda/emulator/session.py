"""Make this process look, to CuPy and to the compilers, as if it had GPUs."""

import os
import re
import sys
import tempfile

from tests.cuda.emulator import driver, ledger, libraries, native, runtime

_folders = []


def install(cublas=True):
    """Call this once, before CuPy is imported. FMS_TEST_CACHE keeps compiled code between runs."""
    assert "cupy" not in sys.modules
    if "FMS_TEST_CACHE" not in os.environ:  # processes that this one starts will share it
        _folders.append(tempfile.TemporaryDirectory())
        os.environ["FMS_TEST_CACHE"] = _folders[0].name
    os.environ.update(CUPY_CACHE_DIR=os.environ["FMS_TEST_CACHE"], CUPY_COMPILE_WITH_PTX="1")
    driver.install()
    if cublas:
        libraries.install_cublas()
    runtime.install()
    libraries.install_cub_and_thrust()
    _note_compiles()
    _keep_ptx()
    _show_arguments()


def _note_compiles():
    from cupy.cuda.compiler import _NVRTCProgram

    def compile_and_note(program, *arguments, **options):
        ledger.note("compile", re.findall(r"__global__ void (\w+)", program.src))
        return compile_program(program, *arguments, **options)

    compile_program, _NVRTCProgram.compile = _NVRTCProgram.compile, compile_and_note


def _keep_ptx():
    from fms.backends._cupy import compiler

    def assemble_and_keep(ptx, capability):
        cubin = assemble(ptx, capability)
        native.publish(driver.ptx_path(cubin), lambda path: path.write_text(ptx))
        return cubin

    def compile_once(name, target):
        key = repr((name, target, compiler._source_digest())).encode()
        if not (kept := driver.ptx_path(key)).exists():
            native.publish(kept, lambda path: path.write_text(compile_ptx(name, target)))
        return kept.read_text()

    assemble, compiler.assemble = compiler.assemble, assemble_and_keep
    compile_ptx, compiler.compile_ptx = compiler.compile_ptx, compile_once


def _show_arguments():
    """The driver sees bare pointers; to check bounds, it needs the arrays that fms passed."""
    from fms.backends._cupy.launch import Kernels

    def launch_and_show(kernels, name, grid, threads, *arguments):
        ledger.current.arguments, ledger.current.fault = list(map(kernels.typed, arguments)), None
        try:
            launch(kernels, name, grid, threads, *arguments)
        except RuntimeError:
            if ledger.current.fault is None:
                raise
            raise ledger.current.fault from None
        finally:
            ledger.current.arguments = None

    launch, Kernels.launch = Kernels.launch, launch_and_show
