"""Compare the kernels with the portable path on a small case."""

import math

import cupy
import numpy as np

from fms.backends._cupy.cloud import UNSORTED_SEEDS, CudaCloud
from fms.backends._cupy.launch import Kernels
from fms.backends._cupy.shift_kernels import SLAB
from fms.backends._portable import PortableCloud
from fms.backends._protocol import Array, Cloud, Sinks, Space


class DisagreementError(RuntimeError):
    """The kernels ran, and gave a wrong answer."""


def check_kernels(kernels: Kernels, gaussian: bool) -> None:
    """Run every kernel that a call can need, and raise unless the portable path agrees."""
    dtype = getattr(np, kernels.target.real)
    # Small whole numbers make every distance exact, and no limit below is one of them, so rounding
    # cannot put a point on different sides of an edge. Some tiles lie whole in a window.
    rng = np.random.default_rng(0)
    corners = rng.integers(-3, 4, (5, SLAB + 3))
    x = np.repeat(corners, 60, axis=0) + (rng.random((300, SLAB + 3)) < 0.3)
    x[:40] = corners[0]
    x, weights = (cupy.asarray(a, dtype) for a in (x, rng.integers(1, 5, len(x)) / 4))
    space = Space(radius_sq=14.3, cosine=False, gaussian=gaussian, dtype=dtype)
    found = _answers(CudaCloud(x, weights, space, None, kernels), x)
    for name, expected in _answers(PortableCloud(x, weights, space, None), x).items():
        a, b = found[name].get(), expected.get()  # synchronize
        if a.shape != b.shape or not np.allclose(a, b, rtol=0, atol=1e-3):
            raise DisagreementError(f"the kernels and the portable path disagree on {name}")


def _answers(cloud: Cloud, x: Array) -> dict[str, Array]:
    centers = x[50::25]
    limits_sq = cupy.full(len(centers), 12.5, x.dtype)
    shifted = cloud.shift(x[: UNSORTED_SEEDS + 5], 1, sinks=Sinks(centers[:3], 2 * limits_sq[:3]))
    return {
        "the means": shifted.positions,
        "the window counts": shifted.counts,
        "the states": shifted.states,
        "the labels": cloud.assign(centers, math.inf).labels,
        "the coverage": cupy.sort(cloud.cover(centers, limits_sq)),
        "the thinning": cloud.thin(x, 12.5),
    }
