"""The options that are built on top of a backend give on CuPy what they give on NumPy."""

import cupy
import numpy as np
import pytest

import fms
from tests.cuda.test_devices import CELLS, EMBEDDING, LAST_GPU, elsewhere

NOISE = np.random.default_rng(0).normal(0, 0.03, (300, 2))
TRUTH = np.repeat(np.arange(3), [140, 100, 60])
X = np.array([[0.1, 0.2], [0.9, 0.3], [0.4, 1.1]])[TRUTH] + NOISE

EUCLIDEAN = {"metric": "euclidean"}
OPTIONS = {
    "auto": {"bandwidth": "auto", **EUCLIDEAN},
    "for each column": {"bandwidth": [0.2, 0.3], **EUCLIDEAN},
    "haversine": {"bandwidth": 0.2, "metric": "haversine"},
    "neighbours": {"n_neighbors": 50, **EUCLIDEAN},
    "basins": {"bandwidth": 0.2, "assign": "basin", **EUCLIDEAN},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_meanshift(name):
    x = elsewhere(X)
    found, expected = fms.meanshift(x, **OPTIONS[name]), fms.meanshift(X, **OPTIONS[name])
    for array in (found.labels, found.centers, found.sizes):
        assert array.device.id == LAST_GPU
    assert found.labels.tolist() == found.predict(x).tolist() == expected.labels.tolist()
    assert found.sizes.tolist() == expected.sizes.tolist()
    assert len(found.sizes) >= 3
    np.testing.assert_allclose(found.centers.get(), expected.centers, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.bandwidth, expected.bandwidth)


def test_values_far_from_the_origin():
    x = np.append(X[:, :1], [[1e30], [1e30]], axis=0)
    found, expected = (fms.meanshift(put(x), 0.1, **EUCLIDEAN) for put in (cupy.asarray, np.array))
    assert found.labels.tolist() == expected.labels.tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"small": "merge", "min_size": 120, "connectivity": 2, "exclude_border": True},
        {"background": np.eye(4)[0], "tile": 24},
    ],
    ids=["regions", "background"],
)
def test_segment(options):
    found = fms.segment(elsewhere(EMBEDDING), **options)
    assert found.get().tolist() == fms.segment(EMBEDDING, **options).tolist()
    assert not found.get()[CELLS == 0].any()
