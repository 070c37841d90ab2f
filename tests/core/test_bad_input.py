"""Bad input gets an error that names the argument and the cure."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse

import fms
from tests.core.cases import run

X = np.eye(3)


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_the_first_row_that_is_not_finite_is_named(backend, metric, value):
    x = np.ones((40, 3), np.float32)
    x[[17, 30], [2, 0]], x[3] = value, 0
    with pytest.raises(ValueError, match=r"^x holds NaN or infinity, first in row 17; drop"):
        run(backend, x, 0.5, metric=metric)
    with pytest.raises(ValueError, match=r"^seeds holds NaN.* row 17;"):
        run(backend, X, 0.5, metric=metric, seeds=x)
    with pytest.raises(ValueError, match=r"^new_x holds NaN.* row 17;"):
        run(backend, X, 0.5, metric=metric).predict(backend.array(x))
    with pytest.raises(ValueError, match=r"^x holds NaN.* row 17;"):
        fms.estimate_bandwidth(backend.array(x), metric=metric)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_one_bad_value_deep_in_a_dense_background_is_seen(dtype, order, value):
    for row in (0, 12_345, 30_002):
        x = np.ones((30_003, 6), dtype, order)
        x[row, 5] = value
        with pytest.raises(ValueError, match=f"row {row};") as caught:
            fms.meanshift(x)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("x", "error", "words"),
    [
        (X * 1j, TypeError, "complex.*separate columns"),
        (np.array([[1, 2j]], object), TypeError, "complex"),
        ([["1", "2"]], TypeError, "text.*numeric columns"),
        (np.array([[1, "2"]], object), TypeError, "text"),
        (np.zeros((2, 2), "datetime64[s]"), TypeError, "datetime"),
        ([[{}]], TypeError, "real numbers"),
        (scipy.sparse.csr_array(X), TypeError, "sparse.*toarray"),
        (scipy.sparse.coo_matrix(X), TypeError, "sparse.*toarray"),
        (np.ma.masked_equal(X, 0), ValueError, "masked"),
        ([[1, None]], ValueError, "NaN.*row 0"),
        ([[1, 2], [3]], ValueError, "different lengths"),
        (3.0, ValueError, "2-D"),
        (None, ValueError, "2-D"),
        (np.ones(4), ValueError, r"\(4,\).*reshape\(-1, 1\)"),
        (np.ones((2, 3, 4)), ValueError, r"\(2, 3, 4\).*meanshift_batch"),
        (np.ones((3, 0)), ValueError, "no columns"),
    ],
)
def test_bad_points(x, error, words):
    with pytest.raises(error, match=f"^x .*{words}"):
        fms.meanshift(x)


def test_bad_tensors():
    torch = pytest.importorskip("torch")
    with pytest.raises(TypeError, match="x is sparse"):
        fms.meanshift(torch.eye(3).to_sparse())
    with pytest.raises(TypeError, match=r"x .*complex"):
        fms.meanshift(torch.eye(3) * 1j)


def test_a_missing_value_in_a_table_is_named():
    pd = pytest.importorskip("pandas")
    with pytest.raises(ValueError, match=r"NaN.*row 1"):
        fms.meanshift(pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": [1.0, 2]}))


def test_values_too_large_to_square():
    with pytest.raises(ValueError, match=r"x holds values beyond.*rescale"):
        fms.meanshift(X * 1e200, 1, metric="euclidean")
    with pytest.raises(ValueError, match=r"bandwidth.*rescale"):
        fms.meanshift(X, 1e200, metric="euclidean")


@pytest.mark.parametrize(
    ("name", "value", "error", "words"),
    [
        *(("bandwidth", value, ValueError, "positive") for value in (0, -1, np.nan, np.inf)),
        *(("bandwidth", value, TypeError, "number") for value in ("0.1", True, 1j)),
        ("bandwidth", [0.1], ValueError, "one number"),
        ("bandwidth", np.array(1j), TypeError, "number"),
        ("bandwidth", np.array("0.1"), TypeError, "number"),
        ("bandwidth", 2, ValueError, 'metric="euclidean"'),
        ("bandwidth", 1e-40, ValueError, "1e-24 or more"),
        ("metric", "l2", ValueError, "'cosine', 'euclidean'"),
        ("metric", np.ones(2), ValueError, "'cosine', 'euclidean'"),
        ("kernel", "rbf", ValueError, "'flat', 'gaussian'"),
        ("backend", "jax", ValueError, "'numpy', 'cupy', 'torch'"),
        *(("seeds", value, ValueError, "'auto', 'osop', 'all'") for value in ("bins", 9, None)),
        ("seeds", np.ones((2, 4)), ValueError, "4 columns but x has 3"),
        ("seeds", np.ones(3), ValueError, "2-D"),
        ("scheduler", "osop", TypeError, "fms.Scheduler"),
        ("sample_weight", [1, -1, 1], ValueError, "row 1.*not negative"),
        ("sample_weight", [1, 1, np.nan], ValueError, "row 2.*finite"),
        ("sample_weight", [0, 0, 0], ValueError, "positive weight"),
        ("sample_weight", [1, 1], ValueError, "one weight for each row"),
        ("sample_weight", ["a", "b", "c"], TypeError, "text"),
        ("cluster_all", "no", TypeError, "True or False"),
        ("max_iter", 0, ValueError, "1 or more"),
        ("max_iter", 2.5, TypeError, "whole number"),
        ("max_clusters", 0, ValueError, "1 or more"),
        ("random_state", -1, ValueError, "0 or more"),
        ("random_state", "a", TypeError, "whole number"),
        ("n_jobs", 0, ValueError, "1 or more"),
        ("n_jobs", -1.0, TypeError, "whole number"),
    ],
)
def test_bad_options(name, value, error, words):
    with pytest.raises(error, match=f"{name}.*{words}"):
        fms.meanshift(X, **{name: value})


def test_numpy_scalars_are_numbers():
    counts = {"n_jobs": np.int64(-1), "max_clusters": np.uint8(3), "random_state": np.int32(1)}
    for bandwidth in (np.float32(0.5), np.array(0.5)):
        result = fms.meanshift(X, bandwidth, cluster_all=np.False_, **counts)
        assert type(result.bandwidth) is float
        assert result.sizes.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_initial", 0), ("confidence", 1), ("confidence", 0), ("gamma", 1.1), ("low", 9)],
)
def test_bad_schedulers(name, value):
    with pytest.raises(ValueError, match=name):
        fms.Scheduler(**{name: value})


@pytest.mark.parametrize(("name", "value"), [("metric", "l2"), ("quantile", 2), ("n_samples", 0)])
def test_bad_estimates(name, value):
    with pytest.raises(ValueError, match=name):
        fms.estimate_bandwidth(X, **{name: value})


def test_predict_needs_the_same_columns():
    with pytest.raises(ValueError, match="new_x has 2 columns"):
        fms.meanshift(X).predict(np.ones((4, 2)))


@pytest.mark.parametrize(("name", "extra"), [("torch", "torch"), ("cupy", "cuda13")])
def test_a_missing_backend_names_its_extra(monkeypatch, name, extra):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf'pip install "faster-meanshift\[{extra}\]"'):
        fms.meanshift(X, backend=name)
