"""Data frames on the GPU. cuDF needs a real one, so these are mocks of what fms uses of it."""

import cupy
import numpy as np
import pandas
import pytest

import fms
from bench.quality import same_partition
from fms.sklearn import MeanShift, MeanShiftCosine, estimate_bandwidth
from tests.cuda.emulator.ledger import recording

TRUTH = np.arange(300) % 3
X = 20 * np.eye(3)[TRUTH] + np.random.default_rng(0).normal(size=(300, 3))


class CudfFrame:
    __module__ = "cudf.core.dataframe"

    def __init__(self, values=X, columns=("x", "y", "z")):
        self.values, self.shape = cupy.asarray(np.asfortranarray(values)), values.shape
        self.columns = pandas.Index(columns)

    def to_cupy(self):
        return self.values

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a host NumPy array is not allowed")


class ProxyFrame:
    """As cudf.pandas makes them: an attribute that cuDF lacks is sought in a copy on the host."""

    __module__ = "pandas"

    def __init__(self, *arguments, **options):
        self._wrapped = CudfFrame(*arguments, **options)
        self.columns, self.shape = self._wrapped.columns, self._wrapped.shape

    def as_gpu_object(self):
        return self._wrapped

    def __array__(self, *_, **__):
        pytest.fail("the frame was copied to the host")

    def __getattr__(self, name):
        pytest.fail(f"the frame was copied to the host, to look for {name}")


each_frame = pytest.mark.parametrize("frame", [CudfFrame, ProxyFrame])


@each_frame
def test_a_frame_gives_cupy_arrays(frame):
    result = fms.meanshift(frame(), 6, metric="euclidean")
    assert same_partition(result.labels.get(), TRUTH)
    assert result.predict(frame()).tolist() == result.labels.tolist()


@each_frame
@pytest.mark.parametrize("model", [MeanShift(), MeanShift(bandwidth=6), MeanShiftCosine()], ids=str)
def test_an_estimator_stays_on_the_device_and_keeps_the_names(frame, model):
    given = frame()
    with recording() as ledger:
        model.fit(given)
    assert max(ledger.of("download"), default=0) < len(X)
    assert (model.feature_names_in_.tolist(), model.n_features_in_) == (["x", "y", "z"], 3)
    assert isinstance(model.cluster_centers_, cupy.ndarray)
    assert same_partition(model.labels_.get(), TRUTH)
    assert model.predict(given).get().tolist() == model.labels_.tolist()
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame(columns=("y", "x", "z")))


def test_the_default_bandwidth_is_that_of_the_host():
    found, expected = (MeanShift().fit(x)._result.bandwidth for x in (CudfFrame(), X))
    assert found == pytest.approx(expected, rel=1e-12)
    assert estimate_bandwidth(CudfFrame()) == expected


def test_columns_that_cudf_cannot_give_as_numbers_are_named_as_the_cause(monkeypatch):
    def refuse(_):
        raise TypeError("cannot convert a string column")

    monkeypatch.setattr(CudfFrame, "to_cupy", refuse)
    with pytest.raises(TypeError, match=r"x cannot become.*string column.*numeric columns"):
        fms.meanshift(CudfFrame())
