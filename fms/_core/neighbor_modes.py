"""n_neighbors: the modes under windows that hold the k nearest rows, and their merging."""

import numpy as np
from scipy.spatial import KDTree

from fms._core.charts import as_positions, bandwidth_of, check_not_minute, make_chart
from fms._core.checks import as_generator
from fms._core.clusters import Clusters, make_rule
from fms._core.crowding import check_cluster_count
from fms._core.neighbor_windows import NeighborWindows
from fms._core.options import Options
from fms._core.paths import Moved, Paths, follow
from fms._core.space import output_dtype
from fms._core.warning import warn_of_moving
from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._protocol import Array
from fms.backends._shortcuts import gather, places_of

SEEDS_PER_WINDOW = 32
"""What "auto" draws for every k rows. It misses a group of k with a chance of exp(-32)."""

COORDINATE_TIE = 2**-40
"""The share of a column's largest value within which rounding may part equal coordinates."""


def find_centers(
    x: Array, weights: Array | None, seeds: Array | None, options: Options
) -> Clusters | None:
    """Return the clusters with no labels yet, or None if there is no row or seed to start from."""
    windows, rows = index_rows(as_positions(x, options.metric), weights, options)
    check_not_minute(rows)
    if windows is None or (seeds is not None and not seeds.shape[0]):
        return None
    seeds = _draw_seeds(rows, windows.k, options) if seeds is None else seeds
    paths = _climb(windows, seeds, options)
    modes = paths.ends.take(_kept(windows, paths.ends)).positions
    check_cluster_count(modes.shape[0], options.max_clusters)

    centers = namespace(x).astype(make_chart(options.metric).outward(modes), output_dtype(x))
    radii_sq = to_numpy(windows.measure(as_positions(centers, options.metric))[0])  # synchronize
    typical = float(bandwidth_of(np.median(np.sqrt(radii_sq)), options.metric))
    rule = make_rule(options, in_float64=True)._replace(radii_sq=radii_sq)
    return Clusters(None, centers, None, typical, paths.n_steps, seeds.shape[0], rule)


def index_rows(
    positions: Array, weights: Array | None, options: Options
) -> tuple[NeighborWindows | None, Array]:
    """Return the windows among the rows that take part, if any do, and those rows."""
    xp, cosine = namespace(positions), options.metric != "euclidean"
    usable = xp.any(positions != 0, axis=1) if cosine else None
    if weights is not None:
        usable = weights > 0 if usable is None else usable & (weights > 0)
    if usable is not None and (rows := places_of(usable)).shape[0] < positions.shape[0]:
        positions = gather(positions, rows)
        weights = None if weights is None else gather(weights, rows)
    if not positions.shape[0]:
        return None, positions
    assert options.n_neighbors is not None
    gaussian = options.kernel == "gaussian"
    return NeighborWindows(positions, weights, options.n_neighbors, cosine, gaussian), positions


def _draw_seeds(rows: Array, k: int, options: Options) -> Array:
    n = rows.shape[0]
    if options.policy == "all" or k <= SEEDS_PER_WINDOW:
        return rows
    picks = as_generator(options.random_state).choice(n, n * SEEDS_PER_WINDOW // k, replace=False)
    return gather(rows, namespace(rows).asarray(picks, device=device(rows)))


def _climb(windows: NeighborWindows, seeds: Array, options: Options) -> Paths:
    n_seeds = seeds.shape[0]

    def step(flying: Moved, steps: int) -> Moved:
        options.report(n_seeds - flying.positions.shape[0], n_seeds)
        return windows.move(flying)

    paths = follow(step, seeds, options.max_iter, burst=1)
    options.report(n_seeds, n_seeds)
    if options.warn_at_max_iter and (n_moving := paths.count_moving()):
        warn_of_moving(n_moving, n_seeds, options.max_iter)
    return paths


def _kept(windows: NeighborWindows, ends: Moved) -> np.ndarray:
    """Return the places of the modes that merging keeps, densest first."""
    radii_sq, masses = windows.measure(ends.positions, ends.reaches)
    has_width = to_numpy(windows.has_width(ends.positions, radii_sq))  # synchronize
    modes, radii = to_numpy(ends.positions), np.sqrt(to_numpy(radii_sq))
    return _merge(modes, radii, _ranked(modes, radii * has_width, to_numpy(masses)))


def _ranked(modes: np.ndarray, radii: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Order the modes: narrowest window first, then by weight and coordinates, both descending."""
    resolution = np.maximum(np.abs(modes).max(axis=0), 1e-290) * COORDINATE_TIE
    coordinates = np.c_[np.round(modes / resolution), modes]
    return np.lexsort([*-coordinates.T[::-1], -_leading_digits(masses), _leading_digits(radii)])


def _merge(modes: np.ndarray, radii: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Drop each mode in the window of an earlier kept one: a sequential rule, so on the host."""
    tree, dropped, kept = KDTree(modes), np.zeros(len(modes), bool), []
    for mode in order.tolist():
        if not dropped[mode]:
            kept.append(mode)
            dropped[tree.query_ball_point(modes[mode], radii[mode])] = True
    return np.array(kept)


def _leading_digits(values: np.ndarray) -> np.ndarray:
    """Round to float32's precision at any scale, so that rounding errors break no tie."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions.astype(np.float32).astype(np.float64), exponents)
