"""The stand-in for `cupy.ndarray`. It is no NumPy array, and mixes with none."""

import operator

import numpy as np

from tests.cuda.emulator import cuda
from tests.cuda.emulator.ledger import ledger

SCALARS = (bool, int, float, complex, np.number, np.bool_)


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, values, device=None):
        self._values, self.device = np.asarray(values), device or cuda.Device()
        if self._values.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {self._values.dtype}")
        if self._values.base is None:
            ledger().allocations.append(self._values.size)

    shape, ndim, size, dtype, itemsize, nbytes, strides = (
        property(operator.attrgetter(f"_values.{name}"))
        for name in ("shape", "ndim", "size", "dtype", "itemsize", "nbytes", "strides")
    )
    T = property(lambda self: self.transpose())
    mT = property(lambda self: ndarray(self._values.mT, self.device))

    @property
    def __cuda_array_interface__(self):
        cuda.homes[self._values.ctypes.data] = self.device.id
        return {**self._values.__array_interface__, "stream": 1}

    def __array__(self, dtype=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __repr__(self):
        return repr(self._values)

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, ndarray | np.ndarray | list) for part in parts):
            return compute(operator.getitem, self, _index(parts))
        # CuPy gives a view even of one element.
        return ndarray(self._values[key if ... in parts else (*parts, ...)], self.device)

    def __setitem__(self, key, value):
        parts = key if isinstance(key, tuple) else (key,)
        compute(operator.setitem, self, _index(parts), operand(value))

    def get(self):
        ledger().waits += 1
        ledger().downloads.append(self.shape)
        return self._values.copy()

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def astype(self, dtype, order="K", *, copy=True):
        if not copy and order == "K" and self.dtype == dtype:
            return self
        return compute(np.ndarray.astype, self, dtype, order)

    def copy(self, order="C"):
        return compute(np.ndarray.copy, self, order)

    def ravel(self):
        return compute(np.ravel, self)

    def reshape(self, *shape):
        return compute(np.ndarray.reshape, self, *shape)

    def transpose(self, *axes):
        return ndarray(self._values.transpose(*axes), self.device)


def values_of(array):
    """Return an array's values for work on the current device and stream."""
    if array.device != cuda.Device():
        raise ValueError(f"the array is on {array.device}, but {cuda.Device()} is current")
    ledger().places.add((array.device.id, cuda.get_current_stream().ptr))
    return array._values


def compute(function, *args, **kwargs):
    """Call a NumPy function on device arrays. Like a GPU, it says nothing of overflow or NaN."""
    with np.errstate(all="ignore"):
        return _wrap(function(*_unwrap(args), **{k: _unwrap(v) for k, v in kwargs.items()}))


def operand(value):
    if not isinstance(value, (ndarray, *SCALARS)):
        raise TypeError(f"Unsupported type {type(value)}")
    return value


def _unwrap(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    return values_of(value) if isinstance(value, ndarray) else value


def _wrap(result):
    if isinstance(result, list | tuple):
        return tuple(map(_wrap, result))
    return None if result is None else ndarray(result)


def _index(parts):
    """Count what an index costs. Where CuPy would wrap one that is out of range, NumPy raises."""
    for part in parts:
        if isinstance(part, np.ndarray | list):
            ledger().uploads.append(np.size(part))
        elif isinstance(part, ndarray) and part.dtype == bool:
            ledger().waits += 1
    return parts


def _operator(name):
    def method(self, *others):
        return compute(getattr(np.ndarray, name), self, *map(operand, others))

    return method


for _name in "add sub mul truediv floordiv mod pow and or xor lshift rshift".split():  # noqa: SIM905
    for _form in ("", "r", "i"):
        setattr(ndarray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("matmul", "eq", "ne", "lt", "le", "gt", "ge", "neg", "pos", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))
