"""Awkward input that must work."""

import copy
import pickle

import numpy as np
import pytest

import fms
from bench.quality import same_partition
from fms.backends._arrays import to_numpy
from tests import reference
from tests.core.cases import (
    BANDWIDTHS,
    assert_matches,
    assert_same,
    clear_case,
    islands,
    lumps,
    run,
)

X, TRUTH = islands(np.random.default_rng(0), [30, 20, 10], 4, "cosine", np.float32)

each_metric = pytest.mark.parametrize("metric", ["cosine", "euclidean"])
each_policy = pytest.mark.parametrize("seeds", ["auto", "osop", "all"])


@each_metric
def test_no_rows(backend, metric):
    result = run(backend, np.empty((0, 3)), metric=metric)
    assert (result.labels.shape, result.centers.shape, result.sizes.shape) == ((0,), (0, 3), (0,))
    assert (result.n_iter, result.n_seeds) == (0, 0)
    assert to_numpy(result.predict(backend.array(np.ones((2, 3))))).tolist() == [-1, -1]


def test_an_empty_list_has_no_rows():
    assert fms.meanshift([]).labels.shape == fms.meanshift(X).predict([]).shape == (0,)


@each_metric
@each_policy
@pytest.mark.parametrize("n", [1, 40])
def test_one_row_or_identical_rows(backend, metric, seeds, n):
    result = run(backend, np.tile([0.6, 0.8], (n, 1)), metric=metric, seeds=seeds)
    np.testing.assert_allclose(to_numpy(result.centers), [[0.6, 0.8]], 1e-14)
    assert to_numpy(result.labels).tolist() == [0] * n


def test_many_identical_rows_that_share_their_memory():
    result = fms.meanshift(np.broadcast_to(np.float32([0, 2, 0]), (30_000, 3)))
    assert (result.centers.tolist(), result.sizes.tolist()) == ([[0, 1, 0]], [30_000])


def test_one_column(backend):
    x = np.array([[-2.0], [3], [0], [3.5], [30]])
    with pytest.warns(UserWarning, match="only the sign"):
        assert to_numpy(run(backend, x).labels).tolist() == [1, 0, -1, 0, 0]
    assert to_numpy(run(backend, x, 1, metric="euclidean").labels).tolist() == [3, 0, 2, 0, 1]


@each_policy
def test_zero_rows_take_no_part_under_cosine(backend, seeds):
    x = np.insert(X, [0, 7, 60], [[0], [-0.0], [0]], axis=0)
    result = run(backend, x, seeds=seeds)
    np.testing.assert_array_equal(to_numpy(result.labels), np.insert(TRUTH, [0, 7, 60], -1))
    nothing = run(backend, 0 * X, seeds=seeds)
    assert nothing.centers.shape == (0, 4)
    assert set(to_numpy(nothing.labels)) == {-1}


@pytest.mark.parametrize(
    ("dtype", "length"),
    [("f4", 1e-30), ("f4", 1e30), ("f4", 1e-40), ("f4", 3e38), ("f8", 1e-310), ("f8", 1e308)],
)
def test_rows_of_any_length_under_cosine(backend, dtype, length):
    result = run(backend, (X.astype(float) * length).astype(dtype))
    np.testing.assert_array_equal(to_numpy(result.labels), TRUTH)


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 1e-30), ("f4", 1e30), ("f4", 1e-11), ("f4", 1e11), ("f8", 1e140)]
)
@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
def test_any_unit_of_length(backend, dtype, scale, kernel):
    result = run(backend, X.astype(dtype) * scale, 0.3 * scale, metric="euclidean", kernel=kernel)
    np.testing.assert_array_equal(to_numpy(result.labels), TRUTH)


def test_float32_near_a_million_takes_the_steps_of_float64(backend):
    rng, options = np.random.default_rng(0), {"metric": "euclidean", "seeds": "all"}
    x, _, expected = clear_case(
        lambda: ((lumps(rng, 40, 3, "euclidean") + 1e6).astype(np.float32), options), 1
    )
    result = run(backend, x, 1, **options)
    np.testing.assert_array_equal(to_numpy(result.centers), expected.centers.astype(np.float32))
    assert result.n_iter == expected.n_iter


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
@pytest.mark.parametrize(
    ("dtype", "fill"), [("f8", 1e30), ("f8", -1.1e16), ("f8", 1e14 / 3), ("f4", 9.96921e36)]
)
def test_repeated_fill_values_form_their_own_clusters(backend, kernel, dtype, fill):
    def filled(value):
        x = (3 * X).astype(dtype)
        x[:13], x[13:30, 1] = value, value
        return x

    options = {"metric": "euclidean", "kernel": kernel, "seeds": "all"}
    modest = np.copysign(64, fill)
    expected = reference.meanshift(filled(modest), 1, **options)
    result = run(backend, filled(fill), 1, **options)
    assert same_partition(to_numpy(result.labels), expected.labels)
    centers = np.where(np.abs(expected.centers - modest) < 1, fill, expected.centers)
    found = to_numpy(result.centers)[to_numpy(result.labels)]
    np.testing.assert_allclose(found, centers[expected.labels].astype(dtype), 0, 1e-6)


@each_policy
def test_a_fill_value_in_many_rows(seeds):
    x, truth = islands(np.random.default_rng(0), [6000, 3000, 1000], 2, "euclidean")
    x[truth == 1] = 1e30
    result = fms.meanshift(x, 1, metric="euclidean", seeds=seeds)
    np.testing.assert_array_equal(result.labels, truth)
    np.testing.assert_array_equal(result.predict(x), truth)


def test_seeds_between_remote_values_see_only_their_own_window(backend):
    x, seeds = np.array([[0], [1], [1e30], [1e30], [1e30]]), np.array([[-1], [9], [1e29], [1e31]])
    options = {"metric": "euclidean", "seeds": seeds}
    assert_matches(run(backend, x, 1, **options), reference.meanshift(x, 1, **options), 0)


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u2", "i4", "u8", "f2", "g", "O", ">f4", ">f8", ">i2"]
)
def test_other_types_are_promoted(dtype):
    result = fms.meanshift(np.eye(3)[TRUTH].astype(dtype), 0.5, metric="euclidean")
    np.testing.assert_array_equal(result.labels, TRUTH)
    assert result.centers.dtype in (np.float32, np.float64)
    np.testing.assert_array_equal(result.centers, np.eye(3))


@pytest.mark.parametrize("dtype", [np.bool_, np.uint8, np.int64])
def test_integers_are_promoted_on_every_backend(backend, dtype):
    result = run(backend, np.eye(3, dtype=dtype)[TRUTH])
    np.testing.assert_array_equal(to_numpy(result.labels), TRUTH)


def test_large_integers_stay_apart(backend):
    result = run(backend, np.array([[2**30], [2**30 + 1]], np.int32), 0.4, metric="euclidean")
    assert to_numpy(result.centers).tolist() == [[2**30 + 1], [2**30]]


def unaligned(x):
    return np.frombuffer(b"-" + x.tobytes(), x.dtype, offset=1).reshape(x.shape)


def in_records(x):
    records = np.zeros(len(x), [("flag", "u1"), ("point", x.dtype, x.shape[1:])])
    records["point"] = x
    return records["point"]


STORAGE = {
    "read-only": lambda x: np.frombuffer(x.tobytes(), x.dtype).reshape(x.shape),
    "strided": lambda x: np.repeat(x, 2, axis=0)[::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "big-endian": lambda x: x.astype(x.dtype.newbyteorder(">")),
    "unaligned": unaligned,
    "in records": in_records,
    "with an empty mask": np.ma.masked_invalid,
}


@pytest.mark.parametrize("name", ["numpy", "torch"])
@pytest.mark.parametrize("storage", [*STORAGE, "mapped"])
def test_any_storage_of_points_weights_and_seeds(name, storage, tmp_path):
    pytest.importorskip(name)

    def mapped(array):
        np.save(tmp_path / f"{array.size}.npy", array)
        return np.load(tmp_path / f"{array.size}.npy", mmap_mode="r")

    def cluster(store):
        x, weights, seeds = map(store, (X, np.arange(60.0), X[:20]))
        return fms.meanshift(x, sample_weight=weights, seeds=seeds, backend=name)

    assert_same(cluster(STORAGE.get(storage, mapped)), cluster(np.asarray))


def test_lists_and_tables():
    pd = pytest.importorskip("pandas")
    nullable = pd.DataFrame(X).astype({0: "Float64"})
    for x in (X.tolist(), tuple(X), pd.DataFrame(X), nullable):
        result = fms.meanshift(x, sample_weight=pd.Series(np.ones(60), np.arange(60)[::-1]))
        assert type(result.labels) is np.ndarray
        np.testing.assert_array_equal(result.labels, TRUTH)


@pytest.mark.parametrize("name", [None, "numpy", "torch"])
@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "float32"])
def test_tensors_that_need_gradients(name, dtype):
    torch = pytest.importorskip("torch")
    x = torch.tensor(X, dtype=getattr(torch, dtype), requires_grad=True)
    result = fms.meanshift(x, backend=name, seeds=x[:20], sample_weight=x[:, 0] ** 0)
    assert torch.equal(result.labels, torch.tensor(TRUTH))
    assert (result.centers.dtype, result.centers.requires_grad) == (torch.float32, False)


@each_metric
def test_the_input_is_never_changed(backend, metric):
    originals = (3 * X.astype(float), np.arange(60.0), X[:9].astype(float) * 3)
    x, weights, seeds = arrays = [backend.array(array.copy()) for array in originals]
    options = {"metric": metric, "sample_weight": weights, "backend": backend.name}
    fms.meanshift(x, BANDWIDTHS[metric], seeds=seeds, **options).predict(x)
    fms.meanshift(x, **options)
    for array, original in zip(arrays, originals, strict=True):
        np.testing.assert_array_equal(to_numpy(array), original)


@pytest.mark.parametrize("scale", [1e-320, 1e-30, 1e30, 1e308])
def test_the_scale_of_the_weights_is_nothing(backend, scale):
    result = run(backend, X, sample_weight=np.full(60, scale))
    np.testing.assert_array_equal(to_numpy(result.labels), TRUTH)


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
def test_the_least_weight_earns_a_centre_and_zero_weight_does_not(backend, kernel):
    result = run(backend, X, kernel=kernel, sample_weight=np.array([1e-200, 1, 0])[TRUTH])
    labels = to_numpy(result.labels)
    assert result.centers.shape[0] == 2
    np.testing.assert_array_equal(labels[TRUTH < 2], 1 - TRUTH[TRUTH < 2])
    assert labels.min() == 0


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
@pytest.mark.parametrize("sizes", [[50], [3, 2, 1], [30, 20], [5000, 4000, 1]])
def test_a_bandwidth_estimate_of_zero_still_gives_the_obvious_clusters(kernel, sizes):
    truth = np.repeat(np.arange(len(sizes)), sizes)
    x = np.array([[0.1, 7], [0.3, 7], [0.1, 7.3]])[truth]
    result = fms.meanshift(x, metric="euclidean", kernel=kernel)
    np.testing.assert_array_equal(result.labels, truth)
    assert result.bandwidth > 0


def test_default_bandwidths():
    assert fms.meanshift(X).bandwidth == 0.1
    estimate = fms.estimate_bandwidth(X, metric="euclidean")
    assert fms.meanshift(X, metric="euclidean").bandwidth == estimate


def test_the_cosine_estimate_is_in_units_of_one_minus_cos():
    assert fms.estimate_bandwidth([[2, 0], [3, 4], [0, 0]], quantile=1) == pytest.approx(0.4)


def test_results_and_schedulers_survive_pickling_without_the_data():
    x, scheduler = np.repeat(np.eye(40), 100, axis=0), fms.Scheduler(gamma=0.8)
    result = fms.meanshift(x, cluster_all=False, scheduler=scheduler)
    assert len(pickle.dumps(result)) < x.nbytes / 10
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert_same(twin, result)
        assert twin.predict([x[0], -x[0]]).tolist() == [result.labels[0], -1]
    assert vars(pickle.loads(pickle.dumps(scheduler))) == vars(scheduler)


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
def test_rounding_in_many_columns_stays_within_the_tolerance(kernel):
    row = np.random.default_rng(0).uniform(130, 255, 384).astype(np.float32)
    result = fms.meanshift(np.tile(row, (2000, 1)), 1, metric="euclidean", kernel=kernel)
    assert np.linalg.norm(result.centers - row) <= 1e-3


def test_a_zero_rows_weight_takes_no_part():
    x = np.append(lumps(np.random.default_rng(2), 3000, 3, "cosine"), np.zeros((1, 3)), axis=0)
    light, heavy = (np.append(np.ones(3000), last) for last in (1, 2**20))
    assert_same(*(fms.meanshift(x, 0.02, metric="cosine", sample_weight=w) for w in (light, heavy)))
