"""`fms.meanshift` and `predict` for chunked arrays."""

import functools
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from fms._core import run
from fms._core.charts import make_chart
from fms._core.checks import as_generator
from fms._core.clusters import Clusters, make_rule
from fms._core.modes import merge
from fms._core.options import Options
from fms._core.space import output_dtype
from fms._dask.rows import Chunk, Rows, check_points
from fms._dask.running import compute
from fms._dask.sampling import Sampler, join_surveys, survey_chunk
from fms._dask.search import Search
from fms.backends._arrays import namespace, to_numpy
from fms.backends._choice import choose_backend
from fms.backends._protocol import Array, Assigned, NonFiniteError

SAMPLE_ROWS = 2**16
SAMPLE_VALUES = 2**22
LEAST_SAMPLE_ROWS = 2**11


def predict(result: Clusters, new_x: Any) -> da.Array:
    check_points(new_x, "new_x")
    if new_x.shape[1] != result.centers.shape[1]:
        result.predict(np.ones((1, new_x.shape[1])))  # refuses it now, and not in a task
    return Rows(new_x).map_to_labels(functools.partial(_label, _for_tasks(result), "new_x"))


def cluster_rows(rows: Rows, options: Options) -> Clusters:
    """Cluster the rows; `labels` is a Dask array, and `rows` counts the passes."""
    sample_size = max(LEAST_SAMPLE_ROWS, min(SAMPLE_ROWS, SAMPLE_VALUES // max(1, rows.d)))
    if rows.n <= sample_size:
        result = _cluster_whole(rows, options)
    elif options.policy == "all":
        raise ValueError(
            f'seeds="all" would send all {rows.n:,} rows to every chunk, and the limit is '
            f'{sample_size:,}; use seeds="auto", which misses no separate cluster either'
        )
    elif options.n_neighbors or options.assign == "basin":
        option = "n_neighbors" if options.n_neighbors else 'assign="basin"'
        raise ValueError(
            f"{option} compares each row with those of every chunk, which is done for up to "
            f"{sample_size:,} rows, and x has {rows.n:,}; load x into memory, or cluster a sample "
            "and predict the rest"
        )
    else:
        result = _cluster_in_passes(rows, options, sample_size)
    labels = rows.map_to_labels(functools.partial(_label, _for_tasks(result), "x"))
    return replace(result, labels=labels)


def _cluster_whole(rows: Rows, options: Options) -> Clusters:
    """Cluster data that is no larger than a sample of it would be."""
    arrays = [rows.array] if rows.weights is None else [rows.array, rows.weights]
    on_host = (a.map_blocks(to_numpy, meta=np.empty((0,) * a.ndim, a.dtype)) for a in arrays)
    x, *weights = compute(on_host, options.n_jobs)
    rows.n_passes += 1
    rows.sample = x.reshape(rows.n, rows.d)
    return run.cluster(rows.sample, options, *map(np.ravel, weights))


def _cluster_in_passes(rows: Rows, options: Options, sample_size: int) -> Clusters:
    rng, cosine = as_generator(options.random_state), options.metric == "cosine"
    like = np.zeros((1, rows.d))
    host = choose_backend(like, "numpy", options.n_jobs)
    options.check_columns(rows.d)
    run.first_seeds(host, like, options, make_chart(options.metric))  # refuses bad ones now
    sampler = Sampler.sharing(sample_size, rows.chunk_sizes, rng)
    survey = rows.reduce(functools.partial(survey_chunk, sampler, cosine), join_surveys)
    if survey.fault:
        raise survey.fault[1]
    if not survey.heaviest:
        raise ValueError("sample_weight is zero in every row; give at least one a positive weight")
    sample = rows.sample = survey.sample.points
    if not len(sample):
        return run.cluster(sample, options)

    weights = None if rows.weights is None else survey.sample.weights / survey.heaviest
    bandwidth, sweep = run.resolve_bandwidth(host, sample, weights, options)
    chart = make_chart(options.metric, bandwidth)
    points, seeds = chart.inward(sample), run.first_seeds(host, like, options, chart)
    extreme = like if options.metric == "haversine" else chart.inward(like + survey.magnitude)
    space = chart.space(options, points, extreme, *([] if seeds is None else [seeds]))
    survey = survey._replace(sample=survey.sample._replace(points=points))
    search = Search(rows, chart, survey, space, options, rng)
    modes = search.run(None if seeds is None else seeds.astype(space.dtype), sample_size)
    run.warn_if_moving(modes, options)
    centers = merge(modes, search.guide.cloud, space.radius_sq).positions
    result = Clusters(
        labels=None,
        centers=chart.outward(centers).astype(output_dtype(sample)),
        sizes=np.zeros(0, np.int64),
        bandwidth=bandwidth,
        n_iter=search.n_iter,
        n_seeds=search.n_seeds,
        _rule=make_rule(options, space.dtype != np.float32),
        _sweep=sweep,
    )
    if not len(centers):
        return result
    tally = functools.partial(_tally, _for_tasks(result), search.weight_scale)
    sizes, masses = rows.reduce(tally, _add_tallies)
    if options.policy == "auto" and options.scheduler is not None:
        n_eligible = int(survey.sample.pools.sum())
        run.carry_seed_count(options.scheduler, Assigned(None, sizes, masses), n_eligible)
    return replace(result, sizes=sizes)


def _for_tasks(result: Clusters) -> Clusters:
    """Return what a worker needs to label its chunks, on one thread."""
    centers, rule = to_numpy(result.centers), result._rule._replace(n_jobs=1)
    if (density := rule.density) is not None:
        weights = None if density.weights is None else to_numpy(density.weights)
        rule = rule._replace(density=density._replace(rows=to_numpy(density.rows), weights=weights))
    return Clusters(None, centers, None, result.bandwidth, 0, 0, rule)


def _label(result: Clusters, name: str, chunk: Chunk) -> Array:
    try:
        return result.predict(chunk.points)
    except NonFiniteError as error:
        raise NonFiniteError(chunk.global_row(error.row), name) from None


def _tally(result: Clusters, scale: float, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the weight of each cluster."""
    slots, xp = len(result.centers) + 1, namespace(chunk.points)
    if not chunk.points.shape[0]:
        return np.zeros(slots - 1, np.int64), np.zeros(slots - 1)
    labels = _label(result, "x", chunk) + 1
    sizes = to_numpy(xp.bincount(labels, minlength=slots))[1:]  # synchronize
    if chunk.weights is None:
        return sizes, sizes
    return sizes, to_numpy(xp.bincount(labels, chunk.weights * scale, minlength=slots))[1:]


def _add_tallies(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    sizes, masses = zip(*parts, strict=True)
    return np.sum(sizes, axis=0), np.sum(masses, axis=0)
