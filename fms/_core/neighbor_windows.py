"""Windows that hold the k nearest rows, in blocks of array operations.

The rows are sorted by their widest column. A window then lies within one run of them, and seeds
that are close in that column share a run.
"""

import math
from collections.abc import Iterator

import numpy as np

from fms._core.paths import Moved
from fms.backends._arrays import device, is_tensor, namespace, to_numpy, unit_rows
from fms.backends._chunks import slices, spans, values_at_once
from fms.backends._protocol import TOLERANCE, Array
from fms.backends._shortcuts import gather, places_of

TIE = 1e-9
"""Squared distances that differ by less than this share are equal: a mean is rounded, and must not
tell apart two rows that lie either side of it."""

ROUNDING = 256
"""Units in the last place by which the mean of equal rows may miss them."""

FEW_COLUMNS = 3
"""Up to here, differences cost little more than matrix products."""

LEAST_BLOCK = 64
SAMPLE = 256


class NeighborWindows:
    """Rows (wide floats, all of positive weight) among which seeds take steps."""

    def __init__(
        self, rows: Array, weights: Array | None, k: int, cosine: bool, gaussian: bool
    ) -> None:
        self._xp = xp = namespace(rows)
        self._cosine, self._gaussian = cosine, gaussian
        self.k, (n, d) = min(k, rows.shape[0]), rows.shape
        self._eps = float(xp.finfo(rows.dtype).eps)
        self._tie = max(TIE, ROUNDING * self._eps)

        sample = to_numpy(rows[:: -(-n // SAMPLE), :])  # synchronize
        low, middle, high = np.sort(sample, axis=0)[np.array([1, 5, 9]) * len(sample) // 10]
        self._column = int(np.argmax(high - low))
        self._origin = xp.asarray(middle * (not cosine), device=device(rows))
        order = xp.argsort(rows[:, self._column], stable=True)
        self._rows = gather(rows, order) - self._origin
        self._weights = None if weights is None else gather(weights, order)
        self._keys = to_numpy(self._rows[:, self._column]).copy()  # synchronize
        if d <= FEW_COLUMNS:
            self._columns = [xp.asarray(self._rows[:, j], copy=True) for j in range(d)]
        else:
            self._lengths_sq = xp.sum(self._rows * self._rows, axis=1)

    def move(self, seeds: Moved, steps: int = 1) -> Moved:
        """Take one step. A seed has converged when that is at most TOLERANCE of its own radius."""
        xp, before = self._xp, seeds.positions - self._origin
        sums, masses, radii_sq = self._totals(before, seeds.reaches, self._gaussian)
        if self._cosine:
            after = xp.where(xp.any(sums != 0, axis=1, keepdims=True), unit_rows(sums), before)
        else:
            after = sums / masses[:, None]
        moves_sq = xp.sum((after - before) ** 2, axis=1)
        moving = moves_sq > TOLERANCE**2 * radii_sq + self._noise_sq(before)
        return Moved(after + self._origin, moving, xp.sqrt(radii_sq) + xp.sqrt(moves_sq))

    def measure(self, positions: Array, reaches: Array | None = None) -> tuple[Array, Array]:
        """Return the squared radius of the window at each position, and the weight within it."""
        _, masses, radii_sq = self._totals(positions - self._origin, reaches, gaussian=False)
        return radii_sq, masses

    def has_width(self, positions: Array, radii_sq: Array) -> Array:
        """Tell which windows hold more than the repeats of one row."""
        return radii_sq > 4 * self._noise_sq(positions - self._origin)

    def _totals(self, seeds: Array, reaches: Array | None, gaussian: bool) -> list[Array]:
        """Return each window's weighted sum of rows, its weight, and its squared radius."""
        xp = self._xp
        keys = to_numpy(seeds[:, self._column])  # synchronize
        order = np.argsort(keys, kind="stable")
        indices = xp.asarray(order, device=device(seeds))
        seeds, keys = gather(seeds, indices), keys[order]
        reaches = self._first_reaches(seeds, keys) if reaches is None else gather(reaches, indices)
        margins = to_numpy(reaches + xp.sqrt(self._noise_sq(seeds))) * (1 + gaussian) * 1.001
        starts = np.searchsorted(self._keys, keys - margins, side="left")
        stops = np.searchsorted(self._keys, keys + margins, side="right")

        parts = []
        for some, run in self._blocks(starts, stops):
            distances_sq, radii_sq = self._distances_sq(seeds[some, :], run)
            if gaussian:
                shares = distances_sq / xp.clip(radii_sq, min=self._eps**4)[:, None]
                pulls = xp.exp(-2 * shares) * xp.astype(shares <= 4, shares.dtype)
            else:
                pulls = xp.astype(distances_sq <= radii_sq[:, None], seeds.dtype)
            if self._weights is not None:
                pulls = pulls * self._weights[run]
            parts.append((pulls @ self._rows[run, :], xp.sum(pulls, axis=1), radii_sq))
        back = xp.asarray(np.argsort(order), device=device(seeds))
        return [gather(xp.concat(part), back) for part in zip(*parts, strict=True)]

    def _first_reaches(self, seeds: Array, keys: np.ndarray) -> Array:
        """Bound the radii by those among the rows next in order; in a plane, that is about all."""
        places = np.searchsorted(self._keys, keys)
        margin = math.isqrt(self.k * len(self._keys)) // 2
        blocks = self._blocks(places - margin, places + margin)
        radii_sq = [self._distances_sq(seeds[some, :], run)[1] for some, run in blocks]
        return self._xp.sqrt(self._xp.concat(radii_sq))

    def _blocks(self, starts: np.ndarray, stops: np.ndarray) -> Iterator[tuple[slice, slice]]:
        """Yield some seeds, and a run of at least k rows that holds the runs of them all."""
        n, d = self._rows.shape
        room = values_at_once(self._rows) * max(1, d // LEAST_BLOCK)
        size = max(LEAST_BLOCK, d // 2, math.isqrt(room) // 16)
        for block in slices(len(starts), size):
            start = min(max(0, int(starts[block].min())), n - self.k)
            stop = max(min(n, int(stops[block].max())), start + self.k)
            for some in slices(block.stop - block.start, max(1, room // (stop - start))):
                yield slice(block.start + some.start, block.start + some.stop), slice(start, stop)

    def _distances_sq(self, seeds: Array, run: slice) -> tuple[Array, Array]:
        """Return (seeds, rows) squared distances, and for each seed the k-th, widened for ties."""
        xp, rows, d = self._xp, self._rows[run, :], seeds.shape[1]
        if d <= FEW_COLUMNS:
            distances_sq = (self._columns[0][run] - seeds[:, :1]) ** 2
            for j in range(1, d):
                distances_sq += (self._columns[j][run] - seeds[:, j : j + 1]) ** 2
            kth = kth_smallest(distances_sq, self.k)
        else:
            lengths_sq = xp.sum(seeds * seeds, axis=1)
            distances_sq = (-2 * seeds) @ xp.matrix_transpose(rows)
            distances_sq += self._lengths_sq[run]
            distances_sq += lengths_sq[:, None]
            kth = kth_smallest(distances_sq, self.k)
            errors = 8 * (2 + math.sqrt(d)) * self._eps * lengths_sq
            if places_of(errors >= self._tie * kth).shape[0]:  # synchronize
                distances_sq = _by_differences(seeds, rows)
                kth = kth_smallest(distances_sq, self.k)
        return distances_sq, kth * (1 + self._tie) + self._noise_sq(seeds)

    def _noise_sq(self, seeds: Array) -> Array:
        """Return the squared distance that rounding alone may put between a mean and its rows."""
        xp = self._xp
        shifted = xp.abs(seeds) * ROUNDING + xp.abs(self._origin)
        return xp.sum((shifted * self._eps) ** 2, axis=1)


def kth_smallest(values: Array, k: int) -> Array:
    """Return it for each row. The standard offers only a sort, which is slower."""
    if is_tensor(values):
        return values.topk(k, dim=1, largest=False, sorted=False).values.amax(1)
    if isinstance(values, np.ndarray):  # CuPy's partition assumes that a warp runs in lockstep
        return np.partition(values, k - 1, axis=1)[:, k - 1].copy()
    return namespace(values).sort(values, axis=1, stable=False)[:, k - 1]


def _by_differences(seeds: Array, rows: Array) -> Array:
    xp, parts = namespace(seeds), []
    for some in spans(rows.shape[0], math.prod(seeds.shape), rows):
        parts.append(xp.sum((rows[some, :] - seeds[:, None, :]) ** 2, axis=2))
    return xp.concat(parts, axis=1)
