"""The backend protocol on matrix products."""

import math

import numpy as np

from fms.backends._arrays import check_finite, unit_rows
from fms.backends._chunks import slices
from fms.backends._numpy.buffers import with_masses
from fms.backends._numpy.dense.products import (
    Rows,
    blocks,
    nearest,
    paired_distances_sq,
    pairs_at_once,
    scores,
    within,
)
from fms.backends._numpy.dense.thin import thin
from fms.backends._numpy.dense.window_sums import window_sums
from fms.backends._protocol import (
    CONVERGED,
    EMPTY,
    MOVING,
    TOLERANCE,
    Assigned,
    Shifted,
    Sinks,
    Space,
)

REMEMBERED_VALUES = 2**21


class DenseCloud:
    """Implements `Cloud`."""

    def __init__(
        self, x: np.ndarray, weights: np.ndarray | None, space: Space, starts: np.ndarray | None
    ) -> None:
        values, self._zero = np.ascontiguousarray(x, space.dtype), np.empty(0, np.int64)
        if space.cosine:
            values, self._zero = directions(values)
        self._points = Rows.of(values, space.radius_sq, wide=space.gaussian)
        self._points.halves[self._zero] = np.inf
        self._weights, self._space = weights, space
        self._taken: dict[bytes, tuple[np.ndarray, float, int]] = {}
        self._members = (
            None if starts is None else np.arange(len(starts) - 1).repeat(np.diff(starts))
        )
        usable = np.ones(len(x), bool) if weights is None else weights > 0
        usable[self._zero] = False
        self._uncovered = np.flatnonzero(usable)
        self.eligible = None if len(self._uncovered) == len(x) else self._uncovered

    def rows(self, indices: np.ndarray) -> np.ndarray:
        return self._points.values.take(indices, axis=0).astype(self._space.dtype, copy=False)

    def shift(
        self,
        seeds: np.ndarray,
        max_steps: int,
        owners: np.ndarray | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        m, positions = len(seeds), np.array(seeds, self._space.dtype, order="C")
        shifted = Shifted(positions, np.empty(m), np.zeros(m, np.int32), np.empty(m, np.int8))
        going = np.arange(m)
        for step in range(1, max_steps + 1):
            if not len(going):
                break
            if owners is None:
                moved, counts, states = self._step_once_each(positions[going])
            else:
                moved, counts, states = self._step(positions[going], owners[going])
            if sinks is not None:
                like = self._points.like
                sunk = within(like(sinks.positions), like(moved), sinks.limits_sq).any(axis=0)
                states[sunk & (states == MOVING)] = EMPTY
            for array, values in zip(shifted, (moved, counts, step, states), strict=True):
                array[going] = values
            going = going[states == MOVING]
        return shifted

    def _step_once_each(self, seeds: np.ndarray) -> tuple[np.ndarray, ...]:
        """Seeds that have had the same window are in the very same place, and go on as one."""
        taken = self._taken
        if len(taken) * (seeds.shape[1] + 64) > REMEMBERED_VALUES:
            taken.clear()
        keys = seeds.view(f"V{seeds.shape[1] * seeds.itemsize}").ravel().tolist()
        if new := {key: i for i, key in enumerate(keys) if key not in taken}:
            moved, counts, states = self._step(seeds[list(new.values())], None)
            taken.update(
                zip(new, zip(moved, counts.tolist(), states.tolist(), strict=True), strict=True)
            )
            if len(new) == len(keys):
                return moved, counts, states
        return tuple(map(np.array, zip(*(taken[key] for key in keys), strict=True)))

    def _step(self, seeds: np.ndarray, owners: np.ndarray | None) -> tuple[np.ndarray, ...]:
        space, points = self._space, self._points
        members = None if owners is None or self._members is None else (owners, self._members)
        sums, masses, counts = window_sums(
            points.like(seeds), points, self._weights, space, members
        )
        divisors = np.sqrt(np.einsum("ij,ij->i", sums, sums)) if space.cosine else masses
        stays = divisors == 0
        moved = np.divide(sums, (divisors + stays)[:, None], out=sums).astype(space.dtype)
        moved[stays] = seeds[stays]
        moves = moved - seeds
        converged = np.einsum("ij,ij->i", moves, moves) <= TOLERANCE**2 * space.radius_sq
        return moved, counts, np.where(masses > 0, np.where(converged, CONVERGED, MOVING), EMPTY)

    def cover(self, positions: np.ndarray, limits_sq: np.ndarray) -> np.ndarray:
        # Rows that one block covers are spared the next.
        for some in slices(len(positions), 256):
            left, covering = self._uncovered, self._points.like(positions[some])
            covered = np.zeros(len(left), bool)
            for _, others in blocks(len(covering.values), len(left), positions.shape[1]):
                near = within(covering, self._points.take(left[others]), limits_sq[some])
                covered[others] = near.any(axis=0)
            self._uncovered = left[~covered]
        return self._uncovered

    def assign(
        self, centers: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> Assigned:
        points, k = self._points, len(centers)
        labels, rows = np.full(len(points.values), -1, np.int64), points.like(centers)
        for some in slices(
            len(labels) if k else 0, max(1, pairs_at_once(centers.shape[1]) // max(k, 1))
        ):
            block = points.take(some)
            known = scores(block, rows)
            if owners is not None and self._members is not None:
                known[self._members[some, None] != owners] = -np.inf
            best, places = nearest(block, rows, known), np.arange(len(known))
            found = np.isfinite(known[places, best])
            if limit_sq < math.inf:
                found &= paired_distances_sq(block, places, rows, best) <= limit_sq
            labels[some] = np.where(found, best, -1)
        labels[self._zero] = -1
        sizes = np.bincount(labels + 1, minlength=k + 1)[1:]
        return with_masses(labels, sizes, self._weights)

    def thin(
        self, positions: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> np.ndarray:
        return thin(positions, limit_sq, owners)


def directions(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows at unit length, and the numbers of those that are zero."""
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        lengths_sq = np.einsum("ij,ij->i", x, x)
    extreme = np.flatnonzero(~((lengths_sq > 1e-24) & (lengths_sq < 1e30)))
    lengths_sq[extreme] = 1
    unit = x / np.sqrt(lengths_sq)[:, None]
    if len(extreme):
        check_finite(x)
        unit[extreme] = unit_rows(x[extreme])
    return unit, extreme[~unit[extreme].any(axis=1)]
