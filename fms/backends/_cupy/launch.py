"""Launch compiled kernels through CuPy, on its current device and stream."""

from typing import Any

import cupy
import numpy as np

from fms.backends._cupy.compiler import Target, cubin_path


class Kernels:
    """The kernels of one target, each compiled and loaded when it is first launched."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._real = getattr(np, target.real)
        self._loaded: dict[str, Any] = {}

    def launch(self, name: str, grid: tuple[int, ...], block: tuple[int, ...], *args: Any) -> None:
        """Queue a kernel. Arrays must be C-ordered, and of the types that it declares."""
        if name not in self._loaded:
            module = cupy.RawModule(path=str(cubin_path(name, self.target)))
            self._loaded[name] = module.get_function(name)
        self._loaded[name](grid, block, tuple(map(self._typed, args)))

    def _typed(self, argument: Any) -> Any:
        if isinstance(argument, cupy.ndarray):
            return argument
        return self._real(argument) if isinstance(argument, float) else np.int64(argument)
