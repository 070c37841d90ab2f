"""The first pass, which checks every value, and the rows that passes draw as candidate seeds."""

import math
from typing import NamedTuple

import numpy as np

from fms._core.space import magnitude
from fms._dask.rows import Chunk
from fms.backends._arrays import check_finite, move_like, namespace, to_numpy
from fms.backends._protocol import Array, NonFiniteError

LEAST_QUOTA = 32


class Drawn(NamedTuple):
    """A random share of some pool of rows, on the host."""

    points: np.ndarray
    weights: np.ndarray
    stands_for: np.ndarray
    """For each row drawn, the rows of its chunk's pool for each one drawn."""
    pools: np.ndarray
    """The size of each chunk's pool."""

    @property
    def complete(self) -> bool:
        return len(self.points) == self.pools.sum()


class Sampler(NamedTuple):
    """How many rows each chunk may send. A task that is run again draws the same ones."""

    quotas: np.ndarray
    seed: int

    @classmethod
    def sharing(cls, total: int, pools: np.ndarray, rng: np.random.Generator) -> "Sampler":
        quotas = np.maximum(np.ceil(pools * (total / pools.sum())), LEAST_QUOTA)
        return cls(np.where(pools > 0, quotas, 0).astype(np.int64), int(rng.integers(2**63)))

    def draw(self, chunk: Chunk, pool: Array | None) -> Drawn:
        """Draw from these ascending rows of the chunk, or from all."""
        xp, size = namespace(chunk.points), (chunk.points if pool is None else pool).shape[0]
        count = min(size, self.quotas[chunk.number])
        rng = np.random.default_rng([self.seed, chunk.number])
        picks = move_like(np.sort(rng.choice(size, count, replace=False)), chunk.points)
        rows = picks if pool is None else xp.take(pool, picks)
        weights = np.ones(count) if chunk.weights is None else to_numpy(chunk.weights[rows])
        stands_for = np.full(count, size / max(1, count))
        return Drawn(to_numpy(chunk.points[rows]), weights, stands_for, np.array([size]))


def join_drawn(parts: list[Drawn]) -> Drawn:
    return Drawn(*map(np.concatenate, zip(*parts, strict=True)))


class Survey(NamedTuple):
    sample: Drawn
    """Of the rows that may be seeds."""
    magnitude: float
    heaviest: float
    fault: tuple[int, Exception] | None
    """The first bad row, which is known only once all the chunks have answered."""


def survey_chunk(sampler: Sampler, cosine: bool, chunk: Chunk) -> Survey:
    x, weights, xp = chunk.points, chunk.weights, namespace(chunk.points)
    fault = _fault(chunk) if x.shape[0] else None
    if fault or not x.shape[0]:
        return Survey(sampler.draw(chunk, xp.arange(0)), 0.0, 0.0, fault)
    usable = xp.any(x != 0, axis=1) if cosine else None
    if weights is not None:
        usable = weights > 0 if usable is None else usable & (weights > 0)
    sample = sampler.draw(chunk, None if usable is None else xp.nonzero(usable)[0])
    heaviest = 1.0 if weights is None else float(xp.max(weights))  # synchronize
    return Survey(sample, 1.0 if cosine else magnitude(x), heaviest, None)


def join_surveys(parts: list[Survey]) -> Survey:
    samples, magnitudes, heaviest, faults = zip(*parts, strict=True)
    fault = min(filter(None, faults), key=lambda fault: fault[0], default=None)
    return Survey(join_drawn(list(samples)), max(magnitudes), max(heaviest), fault)


def _fault(chunk: Chunk) -> tuple[int, Exception] | None:
    x, weights, xp = chunk.points, chunk.weights, namespace(chunk.points)
    if not (math.isfinite(xp.min(x)) and math.isfinite(xp.max(x))):  # synchronize
        try:
            check_finite(x)
        except NonFiniteError as error:
            return (row := chunk.global_row(error.row)), NonFiniteError(row)
    if weights is not None and xp.any(bad := ~xp.isfinite(weights) | (weights < 0)):
        local = int(xp.nonzero(bad)[0][0])
        row = chunk.global_row(local)
        return row, ValueError(
            f"sample_weight is {float(weights[local])} in row {row}; "
            "weights must be finite and not negative, so use 0 to leave a row out"
        )
    return None
