"""The CuPy backend. Importing this package imports neither CuPy nor a CUDA compiler."""

from typing import Any

from fms.backends._protocol import Array, Backend

_INSTALL = 'pip install "faster-meanshift[cuda13]", or [cuda12] for a CUDA 12 driver'


def open_backend(x: Array) -> Backend:
    """Return the backend for `x`'s GPU and stream, or raise an error that names what is missing."""
    require_gpu()
    from fms.backends._cupy.backend import CudaBackend
    from fms.backends._cupy.compiler import installed_compilers

    if not installed_compilers():
        raise ImportError(f'backend="cupy" needs numba-cuda-mlir or numba-cuda: {_INSTALL}')
    return CudaBackend(x)


def is_available() -> bool:
    """Tell whether CuPy, a compiler and an NVIDIA GPU are all there."""
    try:
        open_backend(None)
    except (ImportError, RuntimeError):
        return False
    return True


def as_cupy(x: Any) -> Array:
    """Return a cuDF frame, or an object with `__cuda_array_interface__`, as a CuPy array."""
    require_gpu()
    from fms.backends._cupy.backend import view

    return x.to_cupy() if hasattr(x, "to_cupy") else view(x)


def require_gpu() -> int:
    """Return the number of GPUs that CuPy sees, or raise ImportError or RuntimeError for none."""
    try:
        import cupy
    except ImportError as error:
        raise ImportError(
            f'backend="cupy" needs an NVIDIA GPU and CuPy, which cannot be imported: {_INSTALL}'
        ) from error
    runtime, cause = cupy.cuda.runtime, "the driver lists no device"
    try:
        if runtime.is_hip:
            cause = "this CuPy is built for ROCm"
        elif not runtime.driverGetVersion():  # CuPy's own error would blame the driver's version
            cause = "there is no NVIDIA driver"
        elif count := runtime.getDeviceCount():
            return count
    except runtime.CUDARuntimeError as error:
        cause = str(error)
    raise RuntimeError(
        f'backend="cupy" found no GPU that it can use: {cause}. '
        'Pass backend="numpy" to run on the CPU'
    )
