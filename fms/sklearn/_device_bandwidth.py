"""scikit-learn's estimate of the bandwidth, for rows that are on a GPU and should stay there."""

import math

from fms._core.neighbor_windows import kth_smallest
from fms._core.space import magnitude
from fms.backends._arrays import namespace, on_its_device, widest_float
from fms.backends._chunks import spans
from fms.backends._protocol import Array


def estimate_on_device(x: Array, quantile: float) -> float:
    """Return the mean distance at which a row has this share of the rows around it."""
    xp, (n, d) = namespace(x), x.shape
    k = int(n * quantile)
    if k < 2:
        return 0.0
    with on_its_device(x):
        x = xp.astype(x, widest_float(x))
        exponent = min(math.frexp(xp.finfo(x.dtype).max)[1] - 1, -math.frexp(magnitude(x, "X"))[1])
        x = x * 2.0**exponent  # keeps squares in range
        distances_sq = []
        for some in spans(n, n * d, x):
            gaps = x[some, None, :] - x
            distances_sq.append(kth_smallest(xp.sum(gaps * gaps, axis=2), k))
        return float(xp.mean(xp.sqrt(xp.concat(distances_sq)))) / 2.0**exponent  # synchronize
