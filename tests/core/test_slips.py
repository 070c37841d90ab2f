"""The usual slips get the right answer or a warning, and good input gets no warning."""

import numpy as np
import pytest

import fms
from bench.workloads import DATA, NO_DATA
from tests.core.cases import islands, run

RNG = np.random.default_rng(0)
PLACES = np.repeat([[10, 10], [20, 20], [-10, 20]], 50, axis=0) + RNG.normal(size=(150, 2))
MEASUREMENTS = RNG.normal(np.repeat([[5, 3, 1, 9, 2], [7, 3, 5, 9, 4]], 50, axis=0), 0.3)
GRID = np.indices((4, 4)).reshape(2, -1).T.repeat(40, 0) * 8 + RNG.normal(size=(640, 2))
EMBEDDINGS = DATA / "embeddings"


@pytest.mark.parametrize("x", [PLACES, PLACES + 1e6, PLACES * 1e-9, MEASUREMENTS])
def test_positions_under_the_default_metric(x):
    with pytest.warns(UserWarning, match='metric="euclidean"') as caught:
        fms.meanshift(x)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match='metric="euclidean"'):
        fms.meanshift_batch([x[:1], x])
    fms.meanshift(x, metric="cosine")


def test_every_backend_warns(backend):
    with pytest.warns(UserWarning, match="positions"):
        run(backend, PLACES[::10])


def test_named_columns_are_measurements_and_numbered_ones_are_not():
    pd, x = pytest.importorskip("pandas"), RNG.normal(size=(15, 4))
    with pytest.warns(UserWarning, match="measurements"):
        fms.meanshift(pd.DataFrame(x, columns=["age", "height", "weight", "pulse"]))
    fms.meanshift(pd.DataFrame(x).add_prefix("dim_"))


@pytest.mark.parametrize("d", [2, 3, 8, 100])
@pytest.mark.parametrize("sizes", [[50], [30, 30, 30]])
def test_directions_are_good_input(d, sizes):
    x, _ = islands(np.random.default_rng(d), sizes, d, "cosine")
    fms.meanshift(x)
    fms.meanshift(np.abs(x))
    if d > 3:
        fms.meanshift(x * RNG.uniform(1, 9, (len(x), 1)))


@pytest.mark.skipif(not EMBEDDINGS.is_dir(), reason=NO_DATA)
def test_real_embeddings_are_good_input():
    for path in EMBEDDINGS.glob("[st]*.npy"):
        embedding = np.load(path)[:, :200:8, :200:8]
        fms.meanshift(embedding.reshape(len(embedding), -1).T)


def test_one_column_under_cosine():
    with pytest.warns(UserWarning, match='only the sign.*metric="euclidean"'):
        fms.meanshift(PLACES[:, :1], metric="cosine")


@pytest.mark.parametrize(
    ("window", "cure"), [({"bandwidth": 0.01}, '"auto"'), ({"n_neighbors": 1}, "n_neighbors=1")]
)
def test_nearly_every_row_alone(window, cure):
    with pytest.warns(UserWarning, match="alone") as caught:
        fms.meanshift(PLACES, metric="euclidean", **window)
    assert cure in str(caught[0].message)
    fms.meanshift(PLACES[:9], metric="euclidean", **window)


@pytest.mark.parametrize(
    "x", [GRID, GRID[:, :1], np.eye(20).repeat(30, 0) + RNG.random((600, 20)) / 9]
)
def test_a_default_bandwidth_that_is_too_wide(x):
    x = np.r_[x, x + 32] if x.shape[1] == 1 else x
    with pytest.warns(UserWarning, match='too wide.*bandwidth="auto"'):
        result = fms.meanshift(x, metric="euclidean")
    assert result.bandwidth == fms.estimate_bandwidth(x, metric="euclidean")
    fms.meanshift(x, result.bandwidth, metric="euclidean")


@pytest.mark.parametrize(
    "x",
    [PLACES, RNG.normal(size=(500, 3)), RNG.normal(0, 3, (900, 2)).round(), RNG.random((300, 1))],
)
def test_a_default_bandwidth_that_joins_nothing(x):
    fms.meanshift(x, metric="euclidean")


def test_the_estimators_stay_quiet():
    pytest.importorskip("sklearn")
    fms.sklearn.MeanShift().fit(GRID)
    fms.sklearn.MeanShift(bandwidth=0.01).fit(PLACES)
    fms.sklearn.MeanShiftCosine(GPU=False).fit(PLACES[:, :1])


def test_predict_matches_columns_by_name():
    frame = pytest.importorskip("pandas").DataFrame(PLACES, columns=["a", "b"])
    options = {"bandwidth": 4, "metric": "euclidean"}
    for result in fms.meanshift(frame, **options), fms.meanshift_batch([frame], **options)[0]:
        for same in frame[["b", "a"]], PLACES, frame.set_axis([0, 1], axis=1):
            np.testing.assert_array_equal(result.predict(same), result.labels)
    with pytest.warns(UserWarning, match="'c' where x had 'b'"):
        result.predict(frame.rename(columns={"b": "c"}))


def test_longitude_first():
    frame = pytest.importorskip("pandas").DataFrame([[0.1, 0.8]], columns=["Lon", "Lat"])
    with pytest.warns(UserWarning, match="latitude first"):
        fms.meanshift(frame, 0.01, metric="haversine")
