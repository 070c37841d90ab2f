"""Pick the backend for a call."""

import numpy as np

from fms.backends._arrays import device, is_cupy, is_tensor, namespace
from fms.backends._protocol import Array, Backend

BACKENDS = ("numpy", "cupy", "torch")


def choose_backend(x: Array, name: str | None, n_jobs: int | None) -> Backend:
    """Return the named backend, or the fastest for where `x` lives."""
    name = name or _fastest(x)
    if name == "numpy":
        from fms.backends._numpy.backend import CpuBackend

        return CpuBackend(n_jobs)
    if name == "cupy":
        from fms.backends import _cupy

        return _cupy.open_backend(x)
    if name == "torch":
        return _torch_backend(x)
    from fms.backends._portable import PortableBackend

    return PortableBackend(namespace(x), device(x))


def is_usable(name: str) -> bool:
    try:
        choose_backend(np.empty((0, 1)), name, 1)
    except (ImportError, OSError, RuntimeError):
        return False
    return True


def _fastest(x: Array) -> str:
    if isinstance(x, np.ndarray):
        return "numpy"
    if is_cupy(x):
        return "cupy"
    if not is_tensor(x):
        return "portable"
    if x.device.type == "cuda":
        from fms.backends import _cupy

        return "cupy" if _cupy.has_kernels() else "torch"
    return "numpy" if x.device.type == "cpu" else "torch"


def _torch_backend(x: Array) -> Backend:
    try:
        import torch
    except ImportError as error:
        raise ImportError(
            'backend="torch" needs PyTorch: pip install "faster-meanshift[torch]"'
        ) from error
    from fms.backends._torch import TorchBackend

    if is_tensor(x):
        return TorchBackend(x.device)
    return TorchBackend(torch.device("cuda", x.device.id) if is_cupy(x) else torch.device("cpu"))
