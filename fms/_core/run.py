"""One clustering from start to end: prepare, find modes, merge them, assign the points."""

import math
import os
import sys
import warnings
from typing import Any

from fms._core import auto_seeds, crowding, osop
from fms._core.checks import as_generator
from fms._core.climb import climb_many
from fms._core.clusters import Clusters, make_rule, no_labels
from fms._core.inputs import as_points, as_weights
from fms._core.modes import Modes, merge
from fms._core.options import Options
from fms._core.problem import Problem, pose
from fms._core.scheduler import Scheduler, raised, remember
from fms._core.space import COSINE_BANDWIDTH, make_space, output_dtype, receive_positions
from fms.backends._arrays import device, move_like, namespace
from fms.backends._choice import choose_backend
from fms.backends._protocol import MOVING, Array, Assigned, Backend
from fms.backends._shortcuts import largest

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ConvergenceWarning(UserWarning, RuntimeWarning):
    """Some seeds were still moving at `max_iter`."""


def cluster(x: Any, options: Options, sample_weight: Any = None) -> Clusters:
    """Cluster the rows of `x`, as `fms.meanshift` does."""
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
        return _no_clusters(given, options, resolve_bandwidth(given, options))

    x = backend.receive(given)
    xp, bandwidth = namespace(x), resolve_bandwidth(x, options)
    first = _first_seeds(backend, x, options)
    space = make_space(bandwidth, options, x, *([] if first is None else [first]))
    problem = pose(
        backend, x, None if weights is None else backend.receive(weights), space, options
    )
    if first is not None:
        first = xp.astype(first, space.dtype)
    if not problem.n_eligible or (first is not None and not first.shape[0] and not options.policy):
        return _no_clusters(given, options, bandwidth)

    modes, n_seeds = _find_modes(problem, first)
    n_iter = largest(modes.steps) if modes.size else 0  # synchronize
    if n_iter >= options.max_iter:
        warn_if_moving(modes, options)
    if options.min_count:
        modes = modes.where(modes.counts >= options.min_count * scale)
    if not modes.size:
        return _no_clusters(given, options, bandwidth, n_iter, n_seeds)

    kept = merge(modes, problem.cloud, space.radius_sq)
    crowding.check_cluster_count(kept.size, options.max_clusters)
    centers, assigned = assign(problem, kept, output_dtype(x))
    if options.policy == "auto" and options.scheduler is not None:
        carry_seed_count(options.scheduler, assigned, problem.n_eligible)
    return Clusters(
        labels=move_like(assigned.labels, given),
        centers=move_like(centers, given),
        sizes=move_like(assigned.sizes, given),
        bandwidth=bandwidth,
        n_iter=n_iter,
        n_seeds=n_seeds,
        _rule=make_rule(options, space.dtype != xp.float32),
    )


def assign(problem: Problem, kept: Modes, dtype: object) -> tuple[Array, Assigned]:
    """Round the centres to the output type, and label by those, as `predict` will."""
    xp, space = problem.xp, problem.space
    centers = xp.astype(kept.positions, dtype, copy=False)
    limit_sq = math.inf if problem.options.cluster_all else space.radius_sq
    rounded = xp.astype(centers, space.dtype, copy=False)
    return centers, problem.cloud.assign(rounded, limit_sq, kept.owners)


def warn_if_moving(modes: Modes, options: Options) -> None:
    moving = modes.where(modes.states == MOVING).size
    if moving and options.warn_at_max_iter:
        frame, level = sys._getframe(), 1
        while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        message = (
            f"{moving} of {modes.size} seeds were still moving after max_iter={options.max_iter} "
            "steps, so some centres may not be modes; raise max_iter"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=level)


def resolve_bandwidth(x: Array, options: Options) -> float:
    if options.bandwidth is not None:
        return options.bandwidth
    if options.metric == "cosine":
        return COSINE_BANDWIDTH
    from fms._core.bandwidth import default_bandwidth

    return default_bandwidth(x, options.random_state, options.n_jobs) if x.shape[0] else 1.0


def _first_seeds(backend: Backend, x: Array, options: Options) -> Array | None:
    """Return the caller's seeds, or the hints for "auto"."""
    cosine = options.metric == "cosine"
    if options.policy is None:
        return receive_positions(options.seeds, "seeds", x, backend, cosine)
    if options.policy == "auto" and options.hints is not None:
        return receive_positions(options.hints, "hints", x, backend, cosine)
    return None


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
    given: Array, options: Options, bandwidth: float, n_iter: int = 0, n_seeds: int = 0
) -> Clusters:
    xp, place = namespace(given), device(given)
    centers = xp.zeros((0, given.shape[1]), dtype=output_dtype(given), device=place)
    sizes = xp.zeros(0, dtype=xp.int64, device=place)
    rule = make_rule(options, in_float64=False)
    return Clusters(no_labels(given), centers, sizes, bandwidth, n_iter, n_seeds, rule)
