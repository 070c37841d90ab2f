"""The end of a seed's step, in any tree: from its window's totals to its place and state."""

from typing import Any

import numpy as np

from fms.backends._numpy.runtime.routines import inlined, routine
from fms.backends._numpy.simd.pointers import Pointer, at, keep_small
from fms.backends._numpy.simd.vectors import exp_near_zero
from fms.backends._numpy.tree.node_sums import mean_divisor
from fms.backends._protocol import CONVERGED, EMPTY, MOVING, TOLERANCE

# A seed's totals, after the d coordinates of its sum: the weight under the kernel, the plain weight
# within one radius, and the panels added since the last flush.
WEIGHT, WITHIN, PENDING, EXTRA = range(4)


@routine
def move(tree: Any, seed: Pointer, total: Pointer, sinks: tuple[Pointer, Pointer, int]) -> int:
    """Move a seed to the mean of its window, and return its state."""
    keep_small()
    d, (positions, limits_sq, n_sinks) = tree.d, sinks
    if not total[d + WEIGHT] > 0:
        return EMPTY
    divisor, moved = mean_divisor(tree, total), 0.0
    if divisor > 0:
        for j in range(d):
            before = np.float64(seed[j])
            seed[j] = total[j] / divisor
            moved += (seed[j] - before) * (seed[j] - before)
    if moved <= TOLERANCE * TOLERANCE * tree.radius_sq:
        return CONVERGED
    for k in range(n_sinks):
        sink, room, j = at(positions, k * d), limits_sq[k], 0
        while j < d and room >= 0:
            room -= (seed[j] - sink[j]) * (seed[j] - sink[j])
            j += 1
        if room >= 0:
            return EMPTY
    return MOVING


@inlined
def bell(gaps: Any, radius_sq: float) -> Any:
    """The Gaussian up to two radii, times e⁴, which cancels in the mean.

    It is the eighth power of exp(t) for t within ±1/2, where a short series is exact.
    """
    t = gaps * (-0.25 / radius_sq) + 0.5
    series = exp_near_zero(t)
    series = series * series
    series = series * series
    return series * series
