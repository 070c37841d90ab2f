"""Launch compiled kernels through CuPy, on its current device and stream."""

import math
from typing import Any

import cupy
import numpy as np

from fms.backends._cupy.compiler import Target, cubin_path
from fms.backends._cupy.kernels.common import BLOCK
from fms.backends._protocol import Array


class Kernels:
    """The kernels of one target, each compiled and loaded when it is first launched."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.real = getattr(np, target.real)
        self._loaded: dict[str, Any] = {}

    def load(self, name: str) -> Any:
        if name not in self._loaded:
            module = cupy.RawModule(path=str(cubin_path(name, self.target)))
            self._loaded[name] = module.get_function(name)
        return self._loaded[name]

    def launch(self, name: str, grid: tuple[int, ...], threads: int, *arguments: Any) -> None:
        """Queue a kernel. Arrays must be of the types that it declares; None is a null pointer."""
        self.load(name)(grid, (threads,), tuple(map(self.typed, arguments)))

    def for_each(self, name: str, count: int, *arguments: Any) -> None:
        """Queue a kernel with a thread for each of some items, if there are any."""
        if count:
            self.launch(name, (math.ceil(count / BLOCK),), BLOCK, *arguments)

    def typed(self, argument: Any) -> Any:
        """Return an argument as the kernel takes it."""
        if isinstance(argument, cupy.ndarray):
            return argument
        return self.real(argument) if isinstance(argument, float) else np.int64(argument or 0)


def optional(array: Array | None) -> tuple[Array | None, bool]:
    """Return the two arguments for an array that may be absent."""
    return array, array is not None


def plain(array: Array | None, dtype: Any) -> Array:
    """Return an array in C order and of this type, with no copy if it is so already."""
    return None if array is None else cupy.ascontiguousarray(array, dtype)
