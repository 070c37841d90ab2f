"""One clustering from start to end: prepare, find modes, merge them, assign the points."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fms._core import auto_seeds, crowding, osop
from fms._core.basins import Density
from fms._core.charts import Chart, make_chart
from fms._core.checks import as_generator
from fms._core.climb import climb_many
from fms._core.clusters import Clusters, count_labels, label_rows, make_rule, no_labels
from fms._core.inputs import as_points, as_weights
from fms._core.modes import Modes, merge
from fms._core.options import Options
from fms._core.problem import Problem, pose
from fms._core.scheduler import Scheduler, raised, remember
from fms._core.space import output_dtype, receive_positions
from fms._core.warning import warn_of_moving
from fms.backends._arrays import device, move_like, namespace
from fms.backends._choice import choose_backend
from fms.backends._protocol import MOVING, Array, Assigned, Backend
from fms.backends._shortcuts import largest

if TYPE_CHECKING:
    from fms._core.auto_bandwidth import Sweep


def cluster(x: Any, options: Options, sample_weight: Any = None) -> Clusters:
    """Cluster the rows of `x`, as `fms.meanshift` does, but with no warning of the usual slips."""
    given = as_points(x)
    backend = choose_backend(given, options.backend, options.n_jobs)
    with backend.scope():
        return cluster_on(backend, given, options, sample_weight)


def cluster_on(backend: Backend, given: Array, options: Options, sample_weight: Any) -> Clusters:
    """Cluster checked points, inside the backend's scope."""
    weights, scale = None, 1.0
    if sample_weight is not None:
        weights, scale = as_weights(sample_weight, given.shape[0])
    if not given.shape[0]:
        return _no_clusters(given, options, resolve_bandwidth(backend, given, None, options)[0])
    options.check_columns(given.shape[1])

    x = backend.receive(given)
    weights = None if weights is None else backend.receive(weights)
    if options.n_neighbors is None:
        found = _by_bandwidth(backend, x, weights, options, scale)
    else:
        found = _by_neighbors(backend, x, weights, options)
    if options.assign == "basin":
        density = Density.of(given, weights, options)
        found = replace(found, _rule=found._rule._replace(density=density))
    if found.centers.shape[0] and (options.n_neighbors or options.assign == "basin"):
        labels = label_rows(found, backend, x)
        found = replace(found, labels=labels, sizes=count_labels(labels, found.centers.shape[0]))
    if x is given:
        return found
    labels, centers, sizes = (
        move_like(a, given) for a in (found.labels, found.centers, found.sizes)
    )
    return replace(found, labels=labels, centers=centers, sizes=sizes)


def _by_bandwidth(
    backend: Backend, x: Array, weights: Array | None, options: Options, weight_scale: float
) -> Clusters:
    bandwidth, sweep = resolve_bandwidth(backend, x, weights, options)
    chart = make_chart(options.metric, bandwidth)
    xp, points, first = namespace(x), chart.inward(x), first_seeds(backend, x, options, chart)
    space = chart.space(options, points, *([] if first is None else [first]))
    problem = pose(backend, points, weights, space, options)
    if first is not None:
        first = xp.astype(first, space.dtype)
    if not problem.n_eligible or (first is not None and not first.shape[0] and not options.policy):
        return _no_clusters(x, options, bandwidth)

    modes, n_seeds = _find_modes(problem, first)
    n_iter = largest(modes.steps) if modes.size else 0  # synchronize
    if n_iter >= options.max_iter:
        warn_if_moving(modes, options)
    if options.min_count:
        modes = modes.where(modes.counts >= options.min_count * weight_scale)
    if not modes.size:
        return _no_clusters(x, options, bandwidth, n_iter, n_seeds)

    kept = merge(modes, problem.cloud, space.radius_sq)
    crowding.check_cluster_count(kept.size, options.max_clusters)
    centers, assigned = assign(problem, kept, chart, output_dtype(x))
    if options.policy == "auto" and options.scheduler is not None:
        carry_seed_count(options.scheduler, assigned, problem.n_eligible)
    rule = make_rule(options, space.dtype != xp.float32)
    return Clusters(
        assigned.labels, centers, assigned.sizes, bandwidth, n_iter, n_seeds, rule, _sweep=sweep
    )


def _by_neighbors(backend: Backend, x: Array, weights: Array | None, options: Options) -> Clusters:
    from fms._core.neighbor_modes import find_centers

    seeds = first_seeds(backend, x, options, make_chart(options.metric))
    return find_centers(x, weights, seeds, options) or _no_clusters(x, options, 0.0)


def assign(problem: Problem, kept: Modes, chart: Chart, dtype: object) -> tuple[Array, Assigned]:
    """Round the centres to the output type, and label by those, as `predict` will."""
    xp, space = problem.xp, problem.space
    centers = xp.astype(chart.outward(kept.positions), dtype, copy=False)
    limit_sq = math.inf if problem.options.cluster_all else space.radius_sq
    rounded = xp.astype(chart.inward(centers), space.dtype, copy=False)
    return centers, problem.cloud.assign(rounded, limit_sq, kept.owners)


def warn_if_moving(modes: Modes, options: Options) -> None:
    moving = modes.where(modes.states == MOVING).size
    if moving and options.warn_at_max_iter:
        warn_of_moving(moving, modes.size, options.max_iter)


def resolve_bandwidth(
    backend: Backend, x: Array, weights: Array | None, options: Options
) -> tuple[Any, "Sweep | None"]:
    """Return a float, or a NumPy array with one for each column; and for "auto", its trials."""
    if (known := options.known_bandwidth) is not None:
        return known, None
    if not x.shape[0]:
        return 1.0, None
    if options.bandwidth is None and options.metric == "euclidean":
        from fms._core.quantile_bandwidth import default_bandwidth

        return default_bandwidth(x, options.random_state, options.n_jobs), None
    from fms._core.auto_bandwidth import choose_bandwidth

    sweep = choose_bandwidth(backend, x, weights, options)
    return sweep.chosen, sweep


def first_seeds(backend: Backend, x: Array, options: Options, chart: Chart) -> Array | None:
    """Return the caller's seeds, or the hints for "auto", in the chart's coordinates."""
    if options.policy is None:
        name, given = "seeds", options.seeds
    elif options.policy == "auto" and options.hints is not None:
        name, given = "hints", options.hints
    else:
        return None
    return chart.inward(
        receive_positions(given, name, x, backend, options.metric == "cosine"), name
    )


def _find_modes(problem: Problem, first: Array | None) -> tuple[Modes, int]:
    options = problem.options
    if first is not None and options.policy is None:
        return climb_many(problem, first), first.shape[0]
    if options.policy == "auto" and problem.n_rows <= auto_seeds.SMALL:
        modes, owners = auto_seeds.search_small(problem, first)
        return modes, owners.shape[0]
    scheduler, rng = options.scheduler or Scheduler(), as_generator(options.random_state)
    if options.policy == "auto":
        return auto_seeds.search(problem, scheduler, rng, first)
    crowding.probe(problem)
    if options.policy == "osop":
        return osop.search(problem, scheduler, rng)
    return climb_many(problem, None), problem.n_eligible


def carry_seed_count(scheduler: Scheduler, assigned: Assigned, n_rows: int) -> None:
    needed = osop.seeds_needed(assigned.masses, scheduler.confidence)
    remember(scheduler, raised(scheduler, scheduler.n_seeds, needed, n_rows), needed)


def _no_clusters(
    given: Array, options: Options, bandwidth: Any, n_iter: int = 0, n_seeds: int = 0
) -> Clusters:
    xp, place = namespace(given), device(given)
    centers = xp.zeros((0, given.shape[1]), dtype=output_dtype(given), device=place)
    sizes = xp.zeros(0, dtype=xp.int64, device=place)
    rule = make_rule(options, in_float64=False)
    return Clusters(no_labels(given), centers, sizes, bandwidth, n_iter, n_seeds, rule)
