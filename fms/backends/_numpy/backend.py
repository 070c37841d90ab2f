"""NumPy arrays, and the choice of a method for them."""

import contextlib

import numpy as np

from fms.backends._arrays import to_numpy
from fms.backends._numpy.cloud import prepare_tree
from fms.backends._numpy.runtime.cores import thread_count
from fms.backends._protocol import Array, Cloud, Space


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
        return prepare_tree(x, weights, space, starts, self._threads)
