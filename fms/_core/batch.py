"""Many point clouds in one call: the small ones go through the backend together."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fms._core import auto_seeds
from fms._core.charts import make_chart
from fms._core.climb import climb
from fms._core.clusters import Clusters, make_rule
from fms._core.crowding import check_cluster_count
from fms._core.gap_closing import is_far_from_origin
from fms._core.inputs import as_floats, as_weights
from fms._core.modes import merge
from fms._core.options import Options
from fms._core.problem import pose
from fms._core.run import assign, cluster, warn_if_moving
from fms._core.space import output_dtype
from fms.backends._arrays import device, move_like, namespace, to_numpy
from fms.backends._choice import choose_backend
from fms.backends._protocol import Array, NonFiniteError

VALUES_AT_ONCE = 2**22


def cluster_batch(
    members: list[Array], options: Options, sample_weight: Any = None
) -> list[Clusters]:
    """Cluster each checked member of a batch, as `fms.meanshift_batch` does."""
    weights = [None] * len(members)
    if sample_weight is not None:
        weights = unstack(sample_weight, "sample_weight", 2)
        if len(weights) != len(members):
            raise ValueError(
                f"sample_weight has {len(weights)} members but xs has {len(members)}; "
                "give one array of weights for each"
            )
    results: dict[int, Clusters] = {}
    for group in _groups(members, weights, options):
        checked = [
            as_weights(weights[i], members[i].shape[0], f"sample_weight[{i}]")[0]
            for i in group
            if weights[i] is not None
        ]
        together = _cluster_together([members[i] for i in group], checked, options, group)
        results.update(zip(group, together, strict=False))
    for i, member in enumerate(members):
        if i not in results:
            with _blaming(i):
                own = dataclasses.replace(options, scheduler=copy.copy(options.scheduler))
                results[i] = cluster(member, own, weights[i])
    return [results[i] for i in range(len(members))]


def unstack(batch: Any, name: str, ndim: int) -> list[Any]:
    if hasattr(batch, "shape") and str(getattr(batch, "dtype", "")) != "object":
        stack = as_floats(batch, name)
        if stack.ndim != ndim:
            raise ValueError(
                f"{name} must be a {ndim}-D stack or a list of members, but has shape "
                f"{tuple(stack.shape)}; for one point cloud use fms.meanshift"
            )
        return [stack[i, ...] for i in range(stack.shape[0])]
    if not isinstance(batch, Iterable) or isinstance(batch, str | bytes):
        raise TypeError(f"{name} must be a {ndim}-D stack or a list of members, not {batch!r}")
    return list(batch)


@contextmanager
def _blaming(member: int) -> Iterator[None]:
    try:
        yield
    except NonFiniteError as error:
        name = f"xs[{member}]" if error.name == "x" else error.name
        raise NonFiniteError(error.row, name) from None
    except ValueError as error:
        raise ValueError(f"in xs[{member}]: {error}") from None


def _groups(members: list[Array], weights: list[Any], options: Options) -> Iterator[list[int]]:
    """Yield the numbers of members that can share a pass through the backend."""
    shares_windows = options.known_bandwidth is not None and options.assign == "nearest"
    if not shares_windows or options.policy not in ("auto", "all"):
        return
    alike: dict[object, list[int]] = {}
    for i, x in enumerate(members):
        if 0 < x.shape[0] <= auto_seeds.SMALL:
            kind = (type(x), str(device(x)), x.dtype, x.shape[1], weights[i] is None)
            alike.setdefault(kind, []).append(i)
    for group in alike.values():
        largest = max(members[i].shape[0] for i in group) * members[group[0]].shape[1]
        size = max(1, VALUES_AT_ONCE // largest)
        yield from (group[i : i + size] for i in range(0, len(group), size))


def _cluster_together(
    members: list[Array], weights: list[Array], options: Options, numbers: list[int]
) -> list[Clusters]:
    """Return the members' results, or nothing if they need a call each."""
    like, bandwidth = members[0], options.known_bandwidth
    chart = make_chart(options.metric, bandwidth)
    starts = np.cumsum([0, *(x.shape[0] for x in members)])
    backend = choose_backend(like, options.backend, options.n_jobs)
    with backend.scope():
        x = backend.receive(namespace(like).concat(members))
        xp = namespace(x)
        joined = xp.concat([backend.receive(w) for w in weights]) if weights else None
        try:
            options.check_columns(x.shape[1])
            points = chart.inward(x)
            space = chart.space(options, points)
            if is_far_from_origin(points, space):
                return []  # one member's gaps would decide how another's values round
            if space.dtype != output_dtype(points):
                # Alone, some members might work in float32, and round differently.
                alone = (chart.space(options, backend.receive(m)) for m in members)
                if any(own.dtype != space.dtype for own in alone):
                    return []
            problem = pose(backend, points, joined, space, options, starts)
        except ValueError:
            return []  # the call of its own names the member at fault
        if not problem.n_eligible:
            return []

        first_rows = xp.asarray(starts, device=problem.device)
        if options.policy == "auto":
            modes, seed_owners = auto_seeds.search_small(problem, None, first_rows)
        else:
            rows = problem.eligible_rows()
            seed_owners = xp.searchsorted(first_rows, rows, side="right") - 1
            modes = climb(problem, problem.cloud.rows(rows), seed_owners)
        warn_if_moving(modes, options)
        kept = merge(modes, problem.cloud, space.radius_sq)
        centers, assigned = assign(problem, kept, chart, output_dtype(x))

        n_seeds = np.bincount(to_numpy(seed_owners), minlength=len(members))
        n_iter = np.zeros(len(members), np.int32)
        np.maximum.at(n_iter, to_numpy(modes.owners), to_numpy(modes.steps))
        first_centers = np.searchsorted(to_numpy(kept.owners), np.arange(len(members) + 1))
        offsets = xp.asarray(np.repeat(first_centers[:-1], np.diff(starts)), device=problem.device)
        labels = xp.where(assigned.labels < 0, assigned.labels, assigned.labels - offsets)
        labels, centers, sizes = (move_like(a, like) for a in (labels, centers, assigned.sizes))

    most = int(np.diff(first_centers).argmax())
    with _blaming(numbers[most]):
        check_cluster_count(np.diff(first_centers)[most], options.max_clusters)
    rule = make_rule(options, space.dtype != xp.float32)
    spans = (itertools.pairwise(edges.tolist()) for edges in (starts, first_centers))
    return [
        Clusters(labels[a:b], centers[i:j, :], sizes[i:j], bandwidth, steps, seeds, rule)
        for (a, b), (i, j), steps, seeds in zip(
            *spans, n_iter.tolist(), n_seeds.tolist(), strict=True
        )
    ]
