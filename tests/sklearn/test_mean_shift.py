"""fms.sklearn.MeanShift against the installed scikit-learn."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("sklearn")

from sklearn import cluster as theirs
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import fms
from fms import sklearn as ours

X, TRUTH = make_blobs(90, centers=[[0, 0], [6, 0], [0, 9]], cluster_std=0.6, random_state=0)


def outcome(call, *args, **kwargs):
    """Return a call's result or error, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(*args, **kwargs)
        except (ValueError, TypeError) as error:
            result = error
    return result, [str(warning.message) for warning in caught]


def assert_same_fit(found, expected):
    np.testing.assert_allclose(found.cluster_centers_, expected.cluster_centers_, atol=1e-9)
    np.testing.assert_array_equal(found.labels_, expected.labels_)
    assert found.n_iter_ == expected.n_iter_


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 45),
    d=st.sampled_from([1, 2, 3, 5]),
    bandwidth=st.sampled_from([None, 0.3, 1.0, 2.5]),
    n_seeds=st.sampled_from([None, None, None, 1, 8]),
    options=st.fixed_dictionaries(
        {
            "bin_seeding": st.booleans(),
            "min_bin_freq": st.integers(1, 3),
            "cluster_all": st.booleans(),
            "max_iter": st.sampled_from([0, 1, 2, 300]),
        }
    ),
)
def test_same_answer_as_scikit_learn(seed, n, d, bandwidth, n_seeds, options):
    # Continuous data has no point on a window's edge.
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 3, (3, d))[rng.integers(3, size=n)] + rng.normal(0, 0.6, (n, d))
    seeds = n_seeds and x[rng.integers(n, size=n_seeds)] + rng.normal(0, 0.5, (n_seeds, d))
    if n < 7:  # the estimate is zero, which the test of repeated rows covers
        bandwidth = bandwidth or 1.0
    (found, said), (expected, expected_said) = (
        outcome(module.MeanShift(bandwidth=bandwidth, seeds=seeds, **options).fit, x)
        for module in (ours, theirs)
    )
    assert said == expected_said
    if isinstance(expected, ValueError):
        assert isinstance(found, ValueError)
    else:
        assert_same_fit(found, expected)
        np.testing.assert_array_equal(found.predict(3 * x), expected.predict(3 * x))


@parametrize_with_checks([ours.MeanShift(), ours.MeanShiftCosine(GPU=False)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ["MeanShift", "mean_shift", "estimate_bandwidth", "get_bin_seeds"])
def test_signatures_begin_with_those_of_scikit_learn(name):
    found, expected = (
        [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (getattr(ours, name), getattr(theirs, name))
    )
    assert found[: len(expected)] == expected


@pytest.mark.parametrize(
    "x",
    [[[1, 2]], [[0], [1], [50]], np.ones((20, 2)), np.repeat([[0.0], [4], [5]], [9, 11, 10], 0)],
)
@pytest.mark.parametrize("bin_seeding", [False, True])
def test_an_estimate_of_zero_makes_each_distinct_row_a_cluster(x, bin_seeding):
    assert_same_fit(
        *(module.MeanShift(bin_seeding=bin_seeding).fit(x) for module in (ours, theirs))
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32])
def test_types_are_those_of_scikit_learn(dtype):
    x = np.array([[1, 1], [2, 1], [1, 3], [9, 9], [9, 7]], dtype)
    found, expected = (module.mean_shift(x, bandwidth=3) for module in (ours, theirs))
    for array, wanted in zip(found, expected, strict=True):
        assert (array.dtype, array.shape) == (wanted.dtype, wanted.shape)
        np.testing.assert_allclose(array, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (np.empty((0, 2)), {}),
        ([1.0, 2.0], {}),
        (X, {"bandwidth": 0}),
        (X, {"max_iter": -1}),
        (X, {"min_bin_freq": 0}),
        (X, {"cluster_all": "yes"}),
        (X, {"bandwidth": 0.1, "seeds": [[50, 50]]}),
        ([[0, np.nan]], {}),
    ],
)
def test_errors_are_those_of_scikit_learn(x, options):
    found, expected = (outcome(module.MeanShift(**options).fit, x)[0] for module in (ours, theirs))
    assert isinstance(found, ValueError)
    assert (type(found), str(found).split()) == (type(expected), str(expected).split())


@pytest.mark.parametrize("options", [{}, {"bin_seeding": True, "min_bin_freq": 4}])
def test_whole_weights_equal_repeats(options):
    weights = np.random.default_rng(0).integers(0, 4, len(X))
    weighted = ours.MeanShift(**options).fit(X, sample_weight=weights)
    repeated = ours.MeanShift(**options).fit(np.repeat(X, weights, axis=0))
    np.testing.assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_, atol=1e-12)
    np.testing.assert_array_equal(np.repeat(weighted.labels_, weights), repeated.labels_)


@pytest.mark.parametrize("weight", [1e-3, 1e9])
def test_equal_weights_of_any_size_find_the_same_clusters(weight):
    model = ours.MeanShift(bin_seeding=True)
    labels = model.fit_predict(X, sample_weight=np.full(len(X), weight))
    np.testing.assert_array_equal(labels, model.fit_predict(X))


def test_extra_keywords_reach_the_core():
    options = {"bandwidth": 0.05, "metric": "cosine", "kernel": "gaussian", "seeds": "auto"}
    centers, labels = ours.mean_shift(X + 1, **options)
    expected = fms.meanshift(X + 1, **options)
    np.testing.assert_array_equal(centers, expected.centers)
    np.testing.assert_array_equal(labels, expected.labels)
    with pytest.raises(ValueError, match='seeds="auto"'):
        ours.mean_shift(X, metric="cosine", bin_seeding=True)


def test_tensors_and_the_torch_backend():
    torch = pytest.importorskip("torch")
    found = ours.MeanShift(backend="torch").fit(torch.tensor(X, requires_grad=True))
    assert isinstance(found.labels_, np.ndarray)
    assert_same_fit(found, ours.MeanShift().fit(X))


def test_predict_follows_edited_centres():
    model = ours.MeanShift(bandwidth=2).fit(X)
    model.cluster_centers_ = model.cluster_centers_[::-1]
    np.testing.assert_array_equal(model.predict(X), 2 - model.labels_)


def test_a_failed_fit_leaves_nothing_to_predict_with():
    model = ours.MeanShift(bandwidth=1, seeds=[[99, 99]])
    with pytest.raises(ValueError, match="No point was within"):
        model.fit(X)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_search_over_a_pipeline_on_a_table_survives_pickling():
    table = pytest.importorskip("pandas").DataFrame(X, columns=["a", "b"])
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), ours.MeanShift())
    grid = {"meanshift__bandwidth": [0.05, 0.8, 9]}
    search = GridSearchCV(clone(pipeline), grid, scoring="adjusted_rand_score", cv=2)
    best = pickle.loads(pickle.dumps(search.fit(table, TRUTH).best_estimator_))
    assert (best[-1].bandwidth, search.best_score_) == (0.8, 1)
    assert best[-1].feature_names_in_.tolist() == ["a", "b"]
    np.testing.assert_array_equal(best.predict(table), best[-1].labels_)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int32])
@pytest.mark.parametrize(("size", "least"), [(0, 1), (1e-4, 1), (0.7, 1), (np.float64(2), 5)])
def test_bin_seeds_are_those_of_scikit_learn(dtype, size, least):
    (found, said), (expected, expected_said) = (
        outcome(module.get_bin_seeds, X.astype(dtype), size, least) for module in (ours, theirs)
    )
    np.testing.assert_array_equal(found, expected, strict=True)
    assert said == expected_said


@pytest.mark.parametrize(
    "options", [{}, {"quantile": 0}, {"quantile": 1}, {"n_samples": 50, "random_state": 3}]
)
@pytest.mark.parametrize("shape", [(1, 2), (120, 2), (300, 40)])
def test_the_bandwidth_is_that_of_scikit_learn(shape, options):
    x = np.random.default_rng(0).normal(size=shape)
    found, expected = (module.estimate_bandwidth(x, **options) for module in (ours, theirs))
    # Its products leave a row about 1e-7 from itself.
    assert found == pytest.approx(expected, rel=1e-12, abs=1e-6 * (found == 0))


def test_the_cosine_class_runs_on_the_cpu_when_there_is_no_gpu(monkeypatch):
    monkeypatch.setattr("fms.backends._cupy.is_available", lambda: False)
    with pytest.warns(UserWarning, match="runs on the CPU") as caught:
        model = ours.MeanShiftCosine(0.002, cluster_all=False, GPU=True).fit(X + 1)
    assert caught[0].filename == __file__
    expected = fms.meanshift(X + 1, 0.002, metric="cosine", cluster_all=False)
    np.testing.assert_array_equal(model.cluster_centers_, expected.centers)
    np.testing.assert_array_equal(model.labels_, expected.labels)
    assert model.predict(-X).min() >= 0


@pytest.mark.parametrize("options", [{}, {"bin_seeding": True}, {"bandwidth": [3, 3.5]}])
def test_a_bandwidth_from_the_data_or_for_each_column(options):
    x = np.random.default_rng(0).normal(np.indices((3, 2)).reshape(2, -1).T.repeat(30, 0) * 12)
    model = ours.MeanShift(**{"bandwidth": "auto"} | options).fit(x)
    assert np.bincount(model.labels_).tolist() == [30] * 6
    np.testing.assert_array_equal(model.predict(x), model.labels_)
