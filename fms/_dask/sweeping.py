"""One chunk's part of an exact step: its window sums, and its rows that nothing covers."""

from typing import NamedTuple

import numpy as np

from fms._core.charts import Chart
from fms._core.options import Options
from fms._core.problem import pose
from fms._dask.rows import Chunk
from fms._dask.sampling import Drawn, Sampler, join_drawn
from fms.backends._arrays import device, namespace, to_numpy, unit_rows, widest_float
from fms.backends._choice import choose_backend
from fms.backends._chunks import spans
from fms.backends._protocol import Array, Space

PRODUCT_REACH = 1e4
"""Radii from an origin within which float64 products give distances exactly enough."""


class Marks(NamedTuple):
    """The arguments of `Cloud.cover`."""

    positions: np.ndarray
    limits_sq: np.ndarray


class Sweep(NamedTuple):
    """What is sent to every chunk."""

    chart: Chart
    space: Space
    backend: str | None
    weight_scale: float
    seeds: np.ndarray
    marks: Marks | None
    sampler: Sampler | None


class Swept(NamedTuple):
    """What comes back. The first three add up over the chunks."""

    pulls: np.ndarray
    """(m, d): the weighted sum of the offsets from each seed to the rows in its window."""
    masses: np.ndarray
    """The sum of those weights."""
    counts: np.ndarray
    uncovered: Drawn | None


def sweep_chunk(sweep: Sweep, chunk: Chunk) -> Swept:
    m, d = sweep.seeds.shape
    chunk = chunk._replace(points=sweep.chart.inward(chunk.points))
    sums, pool = (np.zeros((m, d)), np.zeros(m), np.zeros(m)), np.arange(0)
    if chunk.points.shape[0]:
        sums, pool = _measure(sweep, chunk)
    if sweep.sampler is None:
        return Swept(*sums, None)
    pool = namespace(chunk.points).asarray(pool, device=device(chunk.points))
    return Swept(*sums, sweep.sampler.draw(chunk, pool))


def join_swept(parts: list[Swept]) -> Swept:
    pulls, masses, counts, drawn = zip(*parts, strict=True)
    uncovered = None if drawn[0] is None else join_drawn(list(drawn))
    pull, mass, count = (np.asarray(sum(values)) for values in (pulls, masses, counts))
    return Swept(pull, mass, count, uncovered)


def _measure(
    sweep: Sweep, chunk: Chunk
) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    backend = choose_backend(chunk.points, sweep.backend, n_jobs=1)
    with backend.scope():
        x = backend.receive(chunk.points)
        xp = namespace(x)
        dtype = getattr(xp, np.dtype(sweep.space.dtype).name)
        weights = None
        if chunk.weights is not None:
            weights = backend.receive(chunk.weights) * sweep.weight_scale
        if sweep.space.cosine:
            x, weights = _on_sphere(x, weights, dtype)
        # In a flat Euclidean space, a step gives the window's plain mean and its whole weight.
        plain = Space(sweep.space.radius_sq, cosine=False, gaussian=False, dtype=dtype)
        cloud = pose(backend, x, weights, plain, Options()).cloud

        seeds = backend.receive(sweep.seeds)
        pulls, counts = np.zeros(sweep.seeds.shape), np.zeros(len(sweep.seeds))
        if len(sweep.seeds):
            shifted = cloud.shift(seeds, 1)
            counts = to_numpy(shifted.counts).astype(np.float64)  # synchronize
            pulls = (to_numpy(shifted.positions).astype(np.float64) - sweep.seeds) * counts[:, None]
        masses = counts
        if sweep.space.gaussian:
            pulls, masses = _gaussian_sums(x, weights, sweep.seeds, sweep.space.radius)

        pool = np.arange(0)
        if sweep.marks and sweep.sampler and sweep.sampler.quotas[chunk.number]:
            pool = np.sort(to_numpy(cloud.cover(*map(backend.receive, sweep.marks))))
        return (pulls, masses, counts), pool


def _on_sphere(x: Array, weights: Array | None, dtype: object) -> tuple[Array, Array | None]:
    """Return unit rows, and weights that leave the zero rows out."""
    xp = namespace(x)
    x = x if x.dtype == xp.float64 else xp.astype(x, dtype, copy=False)
    with np.errstate(all="ignore"):
        lengths_sq = xp.vecdot(x, x)
    if float(xp.min(lengths_sq)) > 1e-20 and float(xp.max(lengths_sq)) < 1e30:  # synchronize
        return x / xp.sqrt(lengths_sq)[:, None], weights
    nonzero = xp.astype(xp.any(x != 0, axis=1), widest_float(x))
    return unit_rows(x), nonzero if weights is None else nonzero * weights


def _gaussian_sums(
    x: Array, weights: Array | None, seeds: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pulls and masses; a backend's step does not tell the Gaussian's total weight."""
    xp, wide = namespace(x), widest_float(x)
    pulls, masses = np.zeros(seeds.shape), np.zeros(len(seeds))
    seeds, left = seeds.astype(np.float64), np.arange(len(seeds))
    while len(left):
        near = np.abs(seeds[left] - seeds[left[0]]).max(axis=1) <= PRODUCT_REACH * radius
        group, left = left[near], left[~near]
        origin, places = (
            xp.asarray(array, dtype=wide, device=device(x))
            for array in (seeds[group[0]], (seeds[group] - seeds[group[0]]) / radius)
        )
        total, mass = xp.zeros_like(places), xp.zeros_like(places[:, 0])
        for span in spans(x.shape[0], len(group) + x.shape[1], x):
            rows = (xp.astype(x[span, :], wide) - origin) / radius
            rows = xp.clip(rows, -2 * PRODUCT_REACH, 2 * PRODUCT_REACH)
            gaps_sq = xp.vecdot(places, places)[:, None] - 2 * places @ rows.T
            gaps_sq += xp.vecdot(rows, rows)
            bell = xp.exp(-2 * xp.clip(gaps_sq, 0, 4)) * (gaps_sq <= 4)
            if weights is not None:
                bell *= weights[span]
            total += bell @ rows
            mass += xp.sum(bell, axis=1)
        pulls[group] = to_numpy(total - mass[:, None] * places) * radius  # synchronize
        masses[group] = to_numpy(mass)
    return pulls, masses
