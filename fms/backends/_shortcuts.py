"""Array API operations that torch or NumPy does several times faster by another spelling."""

import sys

import numpy as np

from fms.backends._arrays import is_tensor, namespace
from fms.backends._protocol import Array

FEW_KEYS = 2048


def gather(array: Array, indices: Array) -> Array:
    """Return `array[indices]` for indices of any shape, none negative."""
    if type(array) is np.ndarray:  # on the scheduler's small arrays, the wrappers are the cost
        return array.take(indices, 0)
    shape = (*indices.shape, *array.shape[1:])
    if is_tensor(array):  # the standard's `take` would first look for negative indices
        return array.index_select(0, indices.reshape(-1)).reshape(shape)
    xp = namespace(indices)
    return xp.reshape(xp.take(array, xp.reshape(indices, (-1,)), axis=0), shape)


def places_of(mask: Array) -> Array:
    """Return where a 1-D mask is true. It waits for the device."""
    return (mask.nonzero() if type(mask) is np.ndarray else namespace(mask).nonzero(mask))[0]


def largest(integers: Array) -> int:
    """Return the largest of some integers. It waits for the device."""
    if type(integers) is np.ndarray:
        return integers.item(integers.argmax())
    return int(namespace(integers).max(integers))


def lexsort(keys: list[Array]) -> Array:
    """Return the stable order by the last key, then by the one before it, and so on."""
    if type(keys[0]) is np.ndarray and len(keys[0]) <= FEW_KEYS:
        return np.lexsort(keys)
    order = _stable_order(keys[0])
    for key in keys[1:]:
        order = gather(order, _stable_order(gather(key, order)))
    return order


def _stable_order(key: Array) -> Array:
    if type(key) is np.ndarray and len(key) < 2**32:
        with np.errstate(over="ignore"):
            narrow = key.astype(np.float32) + np.float32(0)  # the sum makes -0 into 0
        if np.array_equal(narrow, key):  # only NumPy's sort of plain values is vectorised
            bits = narrow.view(np.int32).astype(np.int64)
            ascending = bits ^ (bits >> 32 & 2**31 - 1)
            return np.sort(ascending << 32 | np.arange(len(key))) & 2**32 - 1
    return namespace(key).argsort(key, stable=True)


def any_along(mask: Array, axis: int) -> Array:
    """Return `any(mask, axis=axis)`, for an axis that is not empty."""
    if is_tensor(mask):  # its reductions are vectorised for bytes, but not for booleans
        return mask.view(sys.modules["torch"].uint8).amax(axis).view(mask.dtype)
    return namespace(mask).any(mask, axis=axis)


def spend_on_test(values: Array, limit: float) -> Array:
    """Return `values <= limit` as ones and zeros of their own type. It may overwrite them."""
    if is_tensor(values):
        return values.le_(limit)
    return namespace(values).astype(values <= limit, values.dtype)
