"""Small array API helpers for the core and every backend."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import array_api_compat
import numpy as np

from fms.backends._protocol import Array, NonFiniteError

_NUMPY_IS_STANDARD = np.lib.NumpyVersion(np.__version__) >= "2.1.0"


def namespace(array: Array) -> Any:
    """Return the array API namespace of an array."""
    # The look-up and its wrappers would be a large part of a small call.
    if _NUMPY_IS_STANDARD and type(array) is np.ndarray:
        return np
    return array_api_compat.array_namespace(array)


def device(array: Array) -> Any:
    """Return the device of an array."""
    return "cpu" if type(array) is np.ndarray else array_api_compat.device(array)


def is_tensor(array: object) -> bool:
    """Tell whether this is a torch tensor, without importing torch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(array, torch.Tensor)


def is_cupy(array: object) -> bool:
    """Tell whether this is a CuPy array, without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def on_its_device(array: Array) -> AbstractContextManager[object]:
    """Return a context for work outside a backend's scope: CuPy refuses any GPU but the current."""
    return array.device if is_cupy(array) else nullcontext()


def to_numpy(array: Array) -> np.ndarray:
    """Return an array on the host, with no copy if it is there already."""
    if isinstance(array, np.ndarray):
        return np.asarray(array)
    if is_tensor(array):
        return array.numpy(force=True)
    if is_cupy(array):
        return array.get()  # synchronize
    try:
        return np.from_dlpack(array)
    except (AttributeError, BufferError, RuntimeError, TypeError, ValueError):
        return np.asarray(array)


def move(array: Array, xp: Any, to: Any) -> Array:
    """Return an array in namespace `xp` on device `to`, sharing memory where it can."""
    if array_api_compat.is_numpy_namespace(xp):
        return to_numpy(array)
    if namespace(array) is xp:
        return array if device(array) == to else array_api_compat.to_device(array, to)
    if is_cupy(array) and array_api_compat.is_torch_namespace(xp):
        return xp.from_dlpack(array).to(to)
    host = to_numpy(array)
    if not host.flags.writeable or any(s < 0 or s % host.itemsize for s in host.strides):
        host = host.copy()  # torch can share neither kind of array
    return xp.asarray(host, device=to)


def move_like(array: Array, like: Array) -> Array:
    """Return an array in the kind and on the device of another."""
    return move(array, namespace(like), device(like))


def widest_float(like: Array) -> Any:
    """Return float64, or float32 on a device that lacks it."""
    xp = namespace(like)
    if type(like) is np.ndarray or is_cupy(like):
        return xp.float64
    floats = xp.__array_namespace_info__().dtypes(device=device(like), kind="real floating")
    return floats.get("float64", xp.float32)


def check_finite(x: Array, name: str = "x") -> None:
    """Raise NonFiniteError for the first row that holds NaN or infinity."""
    xp = namespace(x)
    rows = max(1, 2**22 // max(1, x.shape[1]))
    for start in range(0, x.shape[0], rows):
        bad = ~xp.all(xp.isfinite(x[start : min(start + rows, x.shape[0]), :]), axis=1)
        if xp.any(bad):  # synchronize
            raise NonFiniteError(start + int(xp.nonzero(bad)[0][0]), name)


def unit_rows(x: Array) -> Array:
    """Scale rows of any finite length to unit length; a zero row stays zero."""
    xp = namespace(x)
    largest = xp.max(xp.abs(x), axis=1, keepdims=True)
    zero = xp.astype(largest == 0, x.dtype)
    x = x / (largest + zero)  # so that the squares neither overflow nor vanish
    return x / xp.sqrt(xp.sum(x * x, axis=1, keepdims=True) + zero)
