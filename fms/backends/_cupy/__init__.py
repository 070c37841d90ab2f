"""The CuPy backend. Importing this package imports neither CuPy nor a CUDA compiler."""

from typing import Any

from fms.backends._arrays import is_cupy, is_tensor
from fms.backends._protocol import Array, Backend

INSTALL = 'pip install "faster-meanshift[cuda13]", or [cuda12] for a CUDA 12 driver'


def open_backend(x: Array) -> Backend:
    """Return the backend for `x`'s GPU and stream, or raise an error that names what is missing."""
    require_gpu()
    from fms.backends._cupy.backend import CudaBackend

    return CudaBackend(x)


def is_available() -> bool:
    """Tell whether CuPy and an NVIDIA GPU are both there."""
    try:
        require_gpu()
    except (ImportError, RuntimeError):
        return False
    return True


def has_kernels() -> bool:
    """Tell whether a compiler is there too; without one, CuPy has nothing over torch."""
    from fms.backends._cupy.compiler import installed_compilers

    return bool(installed_compilers()) and is_available()


def on_gpu(x: Any) -> Any | None:
    """Return the cuDF object, or the one with `__cuda_array_interface__`, that x is or wraps."""
    # The types of cudf.pandas claim to be pandas'. Asking one of its objects for an attribute that
    # it lacks copies it to the host, so ask the type.
    if (public := hasattr(type(x), "as_gpu_object")) or hasattr(type(x), "_fsproxy_fast"):
        try:
            x = x.as_gpu_object() if public else x._fsproxy_fast
        except (NotImplementedError, TypeError, ValueError):
            return None  # cuDF cannot hold these columns, so they are on the host already
    if hasattr(type(x), "to_cupy") or is_cupy(x):
        return x
    if is_tensor(x) or hasattr(x, "__array_namespace__"):
        return None  # these keep their kind; JAX, for one, on the portable backend
    return x if hasattr(x, "__cuda_array_interface__") else None


def as_cupy(x: Any, name: str) -> Array:
    """Return what `on_gpu` found as a CuPy array."""
    if is_cupy(x):
        return x
    require_gpu()
    from fms.backends._cupy.backend import view

    if not hasattr(type(x), "to_cupy"):
        return view(x)
    try:
        return x.to_cupy()
    except (NotImplementedError, TypeError, ValueError) as error:
        raise (ValueError if isinstance(error, ValueError) else TypeError)(
            f"{name} cannot become an array of numbers ({error}); keep the numeric columns "
            "alone, and drop or fill in any nulls"
        ) from error


def require_gpu() -> int:
    """Return the number of GPUs that CuPy sees, or raise ImportError or RuntimeError for none."""
    try:
        import cupy
    except ImportError as error:
        raise ImportError(
            f'backend="cupy" needs an NVIDIA GPU and CuPy, which cannot be imported: {INSTALL}'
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
