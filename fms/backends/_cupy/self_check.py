"""Compare the kernels with the portable path on the host, on small cases."""

import math
from collections.abc import Callable, Iterator

import cupy
import numpy as np
from array_api_compat import numpy as host_xp

from fms.backends._arrays import to_numpy
from fms.backends._bookkeeping import Modes, bookkeeper_of
from fms.backends._cupy.cloud import UNSORTED_SEEDS, CudaCloud
from fms.backends._cupy.kernels.thin import WAVE
from fms.backends._cupy.kernels.windows import SLAB
from fms.backends._cupy.launch import Kernels
from fms.backends._cupy.tiling import FEW_ROWS
from fms.backends._portable import PortableBackend
from fms.backends._protocol import Array, Cloud, Sinks, Space

ROWS = max(FEW_ROWS, WAVE) + 26
"""Enough to be sorted, and to be thinned in two waves."""

SEEDS = {2: UNSORTED_SEEDS + 5, SLAB + 3: 40}
"""For each number of columns: few go in Z-order and on a grid, many to pivots and in two slabs."""

LIMIT_SQ = 12.5


class DisagreementError(RuntimeError):
    """The kernels ran, and gave a wrong answer."""


def check_kernels(kernels: Kernels, gaussian: bool) -> None:
    """Run every kernel that a call can need, and raise unless the portable path agrees."""
    space = Space(radius_sq=14.3, cosine=False, gaussian=gaussian, dtype=kernels.real)
    for d in SEEDS:
        # Small whole numbers make every distance exact, and no limit is one of them, so rounding
        # cannot put a point on different sides of an edge. Some tiles lie whole in a window.
        rng = np.random.default_rng(0)
        x = rng.integers(-9, 10, (5, d))[rng.integers(5, size=ROWS)] + (rng.random((ROWS, d)) < 0.3)
        x[:80] = x[0]
        x, weights = x.astype(space.dtype), (rng.integers(1, 5, ROWS) / 4).astype(space.dtype)
        host = PortableBackend(host_xp, "cpu").prepare(x, weights, space, None)
        cloud = CudaCloud(cupy.asarray(x), cupy.asarray(weights), space, None, kernels)
        # One answer at a time: a wrong one would send the next kernel out of bounds.
        pairs = zip(_answers(host, x, np.asarray), _answers(cloud, x, cupy.asarray), strict=True)
        for (name, expected), (_, answer) in pairs:
            found = to_numpy(answer)  # synchronize
            if found.shape != np.shape(expected) or not np.allclose(found, expected, 0, 1e-3):
                raise DisagreementError(f"the kernels and the portable path disagree on {name}")


def _answers(
    cloud: Cloud, x: np.ndarray, put: Callable[[np.ndarray], Array]
) -> Iterator[tuple[str, Array]]:
    books, m = bookkeeper_of(cloud), SEEDS[x.shape[1]]
    centers, limits_sq = put(x[79:82]), put(np.full(3, LIMIT_SQ, x.dtype))
    # Strided, so that CuPy compiles that copy now, and not in whichever call first reads a sample.
    yield "the rows", cloud.rows(put(np.arange(5, ROWS, 7)))[::2]
    yield "the thinning", cloud.thin(put(x), LIMIT_SQ)
    assigned = cloud.assign(centers, math.inf)
    yield "the labels", assigned.labels
    yield "the sizes", assigned.sizes
    yield "the coverage", np.sort(to_numpy(cloud.cover(centers[:1], limits_sq[:1])))
    yield "the draw", books.draw(put(np.arange(ROWS)), 100, salt=7)

    shifted = cloud.shift(put(x[-m:]), 1, sinks=Sinks(centers, limits_sq))
    yield from zip(("the means", "the counts", "the steps", "the states"), shifted, strict=True)
    yield "a burst", cloud.shift(centers, 3).positions

    index = np.arange(100)
    fields = x[-100:], 1.0 + index % 7, (index % 4).astype(np.int32), (index % 3).astype(np.int8)
    seeds, ended, moving = Modes(*map(put, fields)), books.pile(), books.pile()
    yield "the most steps", np.array([books.sort_out(seeds, 3, ended, moving), moving.size])
    yield "the seeds that ended", ended.whole().counts
    yield "the merge", books.merge(seeds, LIMIT_SQ).positions
    yield "the shares", np.array(books.shares(seeds, None))
