"""Pair runs of balls with the few others that matter to them, so as not to measure all pairs."""

from collections.abc import Iterator

from fms.backends._arrays import device
from fms.backends._chunks import slices, values_at_once
from fms.backends._portable.ruler import Ruler
from fms.backends._protocol import Array
from fms.backends._shortcuts import gather, places_of
from fms.backends._tiles import SLACK

BRANCHES = 4

SHORT_RUN = 64
"""A run of so few balls is not divided if it still needs all the others, as in many dimensions."""


def neighborhoods(
    ruler: Ruler, centers: Array, radii: Array, others: Array, reaches: Array | None
) -> Iterator[tuple[slice, Array]]:
    """Yield runs of the balls, in order, each with the ascending places of some `others`.

    Those include all that come within their own reach of one of the run's balls; or, with no
    `reaches`, all that are the nearest to some place in one. It helps if adjacent balls are close.
    """
    xp, centers, radii = ruler.xp, ruler.widen(centers), ruler.widen(radii)

    def within(start: int, stop: int, places: Array) -> Iterator[tuple[slice, Array]]:
        count, n = stop - start, places.shape[0]
        shortest = SHORT_RUN if n == others.shape[0] else BRANCHES
        if count <= shortest or count * n * BRANCHES <= values_at_once(others):
            yield slice(start, stop), places
            return
        size = -(-count // BRANCHES)
        runs = [slice(start + run.start, start + run.stop) for run in slices(count, size)]
        middles = xp.stack([xp.mean(centers[run, :], axis=0) for run in runs])
        distances = ruler.distances(middles, gather(others, places))
        for i, run in enumerate(runs):
            gaps = ruler.distances(centers[run, :], middles[i : i + 1, :])[:, 0]
            radius = xp.max(gaps + radii[run]) + 2 * ruler.error
            reach = xp.min(distances[i, :]) + radius if reaches is None else gather(reaches, places)
            near = places_of(distances[i, :] <= (radius + reach) * (1 + SLACK))  # synchronize
            yield from within(run.start, run.stop, gather(places, near))

    everyone = xp.arange(others.shape[0], dtype=xp.int64, device=device(others))
    return within(0, centers.shape[0], everyone)
