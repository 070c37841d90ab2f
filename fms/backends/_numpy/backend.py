"""NumPy arrays, and the choice of a method by their shape."""

import contextlib
import functools
import warnings
from collections.abc import Callable

import numpy as np

from fms.backends._arrays import to_numpy
from fms.backends._numpy.dense.cloud import DenseCloud
from fms.backends._numpy.dense.suitability import suits_products
from fms.backends._numpy.runtime.cores import thread_count
from fms.backends._numpy.runtime.forks import NO_FORK
from fms.backends._numpy.unavailable import KernelsUnavailableError
from fms.backends._protocol import Array, Cloud, Space

_failed: list[BaseException | None] = []
"""Why the kernels cannot be used, once that is known."""


class CpuBackend:
    def __init__(self, n_jobs: int | None) -> None:
        self._threads = thread_count(n_jobs)

    def scope(self) -> contextlib.nullcontext[None]:
        return contextlib.nullcontext()

    def receive(self, array: Array) -> np.ndarray:
        return to_numpy(array)

    def prepare(
        self, x: np.ndarray, weights: np.ndarray | None, space: Space, starts: np.ndarray | None
    ) -> Cloud:
        if suits_products(x, space, is_batch=starts is not None):
            return DenseCloud(x, weights, space, starts)
        try:
            if not _failed and (prepare := _compiled_method()):
                return prepare(x, weights, space, starts, self._threads)
        except KernelsUnavailableError as error:
            _give_up_kernels(error.__cause__)
        from fms.backends._portable.cloud import PortableCloud

        return PortableCloud(x, weights, space, starts)


@functools.cache
def _compiled_method() -> Callable[..., Cloud] | None:
    """Import what needs Numba, which small calls never do; None if the user has turned it off."""
    try:
        with NO_FORK:
            import numba

            if vars(numba.config)["DISABLE_JIT"]:
                return None
            from fms.backends._numpy.indexes import prepare_indexed
    except Exception as error:
        raise KernelsUnavailableError from error
    return prepare_indexed


def _give_up_kernels(cause: BaseException | None) -> None:
    message = (
        f"fms cannot use its compiled kernels ({type(cause).__name__}: {cause}), so it takes a "
        "slower path to the same answers. Update fms, or install an earlier Numba"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=2)
    _failed.append(cause)
