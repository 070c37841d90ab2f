"""Turn what users pass into real floating arrays, where they already live."""

import math
from typing import Any

import array_api_compat
import numpy as np

from fms.backends import _cupy
from fms.backends._arrays import is_tensor, namespace, on_its_device, widest_float
from fms.backends._protocol import Array


def as_points(x: Any, name: str = "x") -> Array:
    """Return `x` as an (n, d) array of float16, float32 or float64."""
    points = as_floats(x, name)
    if isinstance(x, list | tuple) and not x:
        return np.empty((0, 0))
    if points.ndim != 2:
        cure = {
            0: "pass one row for each point",
            1: f"use {name}.reshape(-1, 1) for one feature, or {name}.reshape(1, -1) for one point",
        }.get(
            points.ndim,
            f"use {name}.reshape(len({name}), -1).T for an embedding with channels first, "
            "or fms.meanshift_batch for a stack of point clouds",
        )
        raise ValueError(f"{name} must be 2-D, (n, d), but has shape {tuple(points.shape)}; {cure}")
    if points.shape[0] and not points.shape[1]:
        raise ValueError(f"{name} has no columns; give each point at least one feature")
    return points


def as_weights(sample_weight: Any, n: int, name: str = "sample_weight") -> tuple[Array, float]:
    """Return (n,) weights from 0 to 1, and the factor that they were multiplied by."""
    weights = as_floats(sample_weight, name)
    if tuple(weights.shape) != (n,):
        raise ValueError(
            f"{name} has shape {tuple(weights.shape)}; give one weight for each row: ({n},)"
        )
    if not n:
        return weights, 1.0
    with on_its_device(weights):
        return _scaled_weights(weights, name)


def _scaled_weights(weights: Array, name: str) -> tuple[Array, float]:
    xp = namespace(weights)
    weights = xp.astype(weights, widest_float(weights), copy=False)
    bad = ~xp.isfinite(weights) | (weights < 0)
    if xp.any(bad):  # synchronize
        row = int(xp.nonzero(bad)[0][0])
        raise ValueError(
            f"{name} is {float(weights[row])} in row {row}; "
            "weights must be finite and not negative, so use 0 to leave a row out"
        )
    largest = float(xp.max(weights))  # synchronize
    if not largest:
        raise ValueError(f"{name} is zero in every row; give at least one a positive weight")
    if xp.all((weights == largest) | (weights == 0)):  # synchronize
        # Ones add up exactly, so rounding cannot reorder clusters of equal size.
        return weights / largest, 1 / largest
    scale = math.ldexp(1.0, min(1000, -math.frexp(largest)[1]))
    return weights * scale, scale


def as_floats(x: Any, name: str) -> Array:
    """Return an array of any shape as float16, float32 or float64."""
    if type(x) is np.ndarray:
        return _numpy_floats(x, name)
    if (held := _cupy.on_gpu(x)) is not None:
        return _standard_floats(_cupy.as_cupy(held, name), name)
    if hasattr(x, "nnz") or (is_tensor(x) and "strided" not in str(x.layout)):
        raise TypeError(f"{name} is sparse; make it dense first, with .toarray() or .to_dense()")
    if is_tensor(x):
        return _standard_floats(x.detach(), name)
    if not isinstance(x, np.ndarray | np.generic) and array_api_compat.is_array_api_obj(x):
        return _standard_floats(x, name)
    if np.ma.is_masked(x):
        raise ValueError(f"{name} has masked values; drop those rows or fill in their values")
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of different lengths; give every row the same number of values"
        ) from error
    return _numpy_floats(array, name)


def _numpy_floats(x: np.ndarray, name: str) -> np.ndarray:
    kind, size = x.dtype.kind, x.dtype.itemsize
    if kind == "f" and size <= 8:
        return x if x.dtype.isnative and x.flags.aligned else x.astype(f"f{size}")
    if kind in "biuf":
        return x.astype(np.float32 if size <= 2 else np.float64)
    if kind == "O":
        return _object_floats(x, name)
    if x.dtype.name == "bfloat16":
        return x.astype(np.float32)
    raise _not_real(name, {"c": "complex numbers", "U": "text", "S": "text"}.get(kind, x.dtype))


def _object_floats(x: np.ndarray, name: str) -> np.ndarray:
    """Convert what a table of mixed or nullable columns turns into."""
    kinds = set(map(type, x.flat))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        raise _not_real(name, "text")
    if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
        raise _not_real(name, "complex numbers")
    if any(kind.__name__ == "NAType" for kind in kinds):
        values = [None if type(value).__name__ == "NAType" else value for value in x.flat]
        x = np.array(values, object).reshape(x.shape)
    try:
        return x.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise _not_real(name, f"other objects ({error})") from error


def _standard_floats(x: Array, name: str) -> Array:
    xp = namespace(x)
    if x.dtype in (xp.float32, xp.float64, getattr(xp, "float16", xp.float32)):
        return x
    if xp.isdtype(x.dtype, "complex floating"):
        raise _not_real(name, "complex numbers")
    wide = xp.isdtype(x.dtype, "integral") and xp.iinfo(x.dtype).bits > 16
    with on_its_device(x):
        return xp.astype(x, widest_float(x) if wide else xp.float32)


def _not_real(name: str, holds: object) -> TypeError:
    cure = (
        "put the real and imaginary parts in separate columns"
        if holds == "complex numbers"
        else "keep the numeric columns alone, or convert the others to numbers"
    )
    return TypeError(f"{name} must hold real numbers, but holds {holds}; {cure}")
