"""Step seeds to their modes."""

import math

from fms.backends._arrays import device, namespace, unit_rows
from fms.backends._chunks import spans
from fms.backends._grouping import group_rows
from fms.backends._portable.ragged import in_order
from fms.backends._portable.windows import BLOCKS, Windows
from fms.backends._protocol import CONVERGED, EMPTY, MOVING, TOLERANCE, Array, Shifted, Sinks
from fms.backends._shortcuts import gather


def shift(
    windows: Windows,
    seeds: Array,
    max_steps: int,
    owners: Array | None,
    rough: bool,
    sinks: Sinks | None,
) -> Shifted:
    """Do as `Cloud.shift` says."""
    xp, m, space = windows.xp, seeds.shape[0], windows.space
    places = xp.arange(m, dtype=xp.int64, device=device(seeds))
    if not m:
        kinds = (windows.ruler.dtype, xp.int32, xp.int8)
        return Shifted(seeds, *(xp.astype(places, kind) for kind in kinds))
    if owners is None and m > BLOCKS[-1]:
        places = group_rows(seeds, space.radius, 1)[0]
        seeds = gather(seeds, places)

    ended_places, ended = [], []
    for step in range(1, max_steps + 1):
        seeds, counts, states = _step(windows, seeds, owners, rough)
        if sinks is not None:
            taken = (states == MOVING) & _within(seeds, sinks)
            states = xp.where(taken, xp.full_like(states, EMPTY), states)
        ends = (states != MOVING) | (step == max_steps)
        done, going = xp.nonzero(ends)[0], xp.nonzero(~ends)[0]  # synchronize
        shifted = (seeds, counts, xp.full_like(states, step, dtype=xp.int32), states)
        ended.append([gather(array, done) for array in shifted])
        ended_places.append(gather(places, done))
        if not going.shape[0]:
            break
        seeds, places = gather(seeds, going), gather(places, going)
        owners = None if owners is None else gather(owners, going)
    return Shifted._make(in_order(ended_places, parts) for parts in zip(*ended, strict=True))


def _within(seeds: Array, sinks: Sinks) -> Array:
    """Tell which seeds are within a sink's limit."""
    xp, parts = namespace(seeds), []
    for some in spans(seeds.shape[0], math.prod(sinks.positions.shape), seeds):
        gaps_sq = xp.sum((seeds[some, None, :] - sinks.positions) ** 2, axis=2)
        parts.append(xp.any(gaps_sq <= sinks.limits_sq, axis=1))
    return xp.concat(parts)


def _step(
    windows: Windows, seeds: Array, owners: Array | None, rough: bool
) -> tuple[Array, Array, Array]:
    """Return the new positions, the window counts and the states after one step."""
    xp, space, widen = windows.xp, windows.space, windows.ruler.widen
    totals = windows.totals(seeds, owners, rough)
    sums, masses, counts = totals[:, :-2], totals[:, -2], totals[:, -1]
    stays = empty = masses == 0
    if space.cosine:
        means, stays = unit_rows(sums), xp.all(sums == 0, axis=1)
    else:
        means = sums / (masses + widen(empty))[:, None]
    positions = xp.where(stays[:, None], seeds, xp.astype(means, space.dtype))
    moves = widen(positions) - widen(seeds)
    converged = xp.sum(moves * moves, axis=1) <= TOLERANCE**2 * space.radius_sq
    states = xp.astype(converged & ~empty, xp.int8) * CONVERGED + xp.astype(empty, xp.int8) * EMPTY
    return positions, counts, states
