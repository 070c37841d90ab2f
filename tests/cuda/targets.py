"""What kernels are compiled for in the tests."""

import cupy

from fms.backends._cupy.compiler import Target


def target(compiler="numba-cuda-mlir", real="float32"):
    return Target(compiler, divmod(int(cupy.cuda.Device().compute_capability), 10), real)
