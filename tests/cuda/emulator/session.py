"""Make this process look, to fms and to the compilers, as if it had a GPU."""

import contextlib
import functools
import os
import tempfile
import types
import warnings
from unittest import mock

from fms.backends._cupy import compiler
from tests.cuda.emulator import standin

# Both compilers ask the driver for the current device, even when they are told their target.
DRIVER_QUERIES = {
    "numba-cuda": "numba.cuda.dispatcher.get_current_device",
    "numba-cuda-mlir": "numba_cuda_mlir.numba_cuda.cudadrv.devices.get_context",
}


@contextlib.contextmanager
def emulated_gpu():
    """Install the stand-in, for good, with a kernel cache that lasts as long as the context."""
    compile_ptx, assemble = compiler.compile_ptx, compiler.assemble

    @functools.cache
    def compile_without_driver(name, target):
        device = types.SimpleNamespace(compute_capability=target.capability)
        device.device = device
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with mock.patch(DRIVER_QUERIES[target.compiler], return_value=device):
                return compile_ptx(name, target)

    def assemble_and_keep_ptx(ptx, capability):
        cubin = assemble(ptx, capability)
        standin.ptx_path(cubin).write_text(ptx)
        return cubin

    standin.install()
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, CUPY_CACHE_DIR=folder),
        mock.patch.object(compiler, "compile_ptx", compile_without_driver),
        mock.patch.object(compiler, "assemble", assemble_and_keep_ptx),
    ):
        yield
