"""Compile every kernel ahead of its first call."""

import numpy as np

from fms.backends._numpy import cloud
from fms.backends._numpy.boxes import cloud as boxes
from fms.backends._numpy.runtime.loader import load

KERNEL_SETS = (cloud.KERNELS, boxes.KERNELS)


def precompile(threads: int) -> None:
    for kernels in KERNEL_SETS:
        for real in (np.float32, np.float64):
            load(kernels, real, threads)
