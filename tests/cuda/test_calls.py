"""Whole calls: their answers, what they take and give, and how they use the device."""

import contextlib
import importlib.util
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np
import pytest

import fms
from bench import baseline, workloads
from bench.quality import same_partition
from fms.backends import _choice, _cupy
from fms.backends._cupy import backend, cloud
from fms.backends._protocol import Space
from tests.cuda.emulator.ledger import recording
from tests.cuda.mode import MODE, emulated_only

X, TRUTH = baseline.blobs(3000)


@pytest.fixture(autouse=True, scope="module")
def checked():
    """Keep the self-check out of the ledgers."""
    for device in range(cupy.cuda.runtime.getDeviceCount()):
        with cupy.cuda.Device(device):
            assert backend.verify("float32", False).kernels


@emulated_only
def test_this_environment_has_no_torch():
    assert importlib.util.find_spec("torch") is None


@pytest.mark.skipif(not workloads.DATA.exists(), reason=workloads.NO_DATA)
def test_a_whole_frame_gives_the_partition_of_the_numpy_backend():
    x = workloads.points("tight-29dd28df98ee")
    found, expected = fms.meanshift(cupy.asarray(x)), fms.meanshift(x)
    assert len(expected.centers) > 50
    assert same_partition(found.labels.get(), expected.labels)


@pytest.mark.parametrize("seeds", ["auto", "osop", "all"])
@pytest.mark.parametrize("dtype", [np.float16, np.float64])
def test_cupy_arrays_come_back(dtype, seeds):
    x = cupy.asarray(np.asfortranarray(X[:1100].astype(dtype)))
    result = fms.meanshift(x, seeds=seeds)
    for array in (result.labels, result.centers, result.sizes):
        assert isinstance(array, cupy.ndarray)
    assert same_partition(result.labels.get(), TRUTH[:1100])
    assert result.predict(x).tolist() == result.labels.tolist()


@pytest.mark.parametrize("kernel", ["flat", "gaussian"])
def test_a_batch_equals_its_single_calls(kernel):
    rng = np.random.default_rng(0)
    xs = [cupy.asarray(rng.normal(size=(n, 3)), np.float32) for n in (70, 0, 1, 200, 33)]
    weights = [cupy.asarray(rng.integers(1, 4, len(x))) for x in xs]
    options = {"metric": "euclidean", "kernel": kernel}
    results = fms.meanshift_batch(xs, 1, sample_weight=weights, **options)
    for x, w, result in zip(xs, weights, results, strict=True):
        alone = fms.meanshift(x, 1, sample_weight=w, **options)
        assert result.centers.tolist() == alone.centers.tolist()
        assert result.labels.tolist() == alone.labels.tolist()


def test_python_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as pool:
        sizes = [300, 500, 700]
        results = pool.map(lambda n: fms.meanshift(X[:n], backend="cupy"), sizes)
    for n, result in zip(sizes, results, strict=True):
        assert same_partition(result.labels, TRUTH[:n])


def test_a_row_that_is_not_finite_is_named():
    x = X.copy()
    x[1234, 5] = np.nan
    with pytest.raises(ValueError, match="row 1234"):
        fms.meanshift(cupy.asarray(x))


@emulated_only
@pytest.mark.parametrize("seeds", ["auto", "osop", "all"])
def test_neither_points_nor_labels_reach_the_host(seeds):
    x, weights = cupy.asarray(X), cupy.ones(len(X))
    with recording() as ledger:
        fms.meanshift(x, seeds=seeds, sample_weight=weights).predict(x)
    assert {"sum_flat", "label_points"} <= set(ledger.launches)
    # Single numbers, and tables with a line for each group of rows.
    assert sum(max(shape, default=1) for shape in ledger.downloads) < len(X) / 10
    assert all(shape[1:] != X.shape[1:] for shape in ledger.downloads)


@emulated_only
def test_a_numpy_array_goes_up_once_and_numpy_comes_back():
    with recording() as ledger:
        result = fms.meanshift(X, backend="cupy")
    assert {type(a) for a in (result.labels, result.centers, result.sizes)} == {np.ndarray}
    assert [size for size in ledger.uploads if size >= len(X)] == [X.size]
    assert [shape for shape in ledger.downloads if len(X) in shape] == [(len(X),)]


@emulated_only
def test_there_is_less_than_one_wait_a_step():
    x = cupy.asarray(np.linspace(0, 1, 2000)[:, None] ** 3, np.float32)  # a long, steady climb
    points = _cupy.open_backend(x).prepare(x, None, Space(0.01, False, False, x.dtype), None)
    with recording() as ledger:
        steps = points.shift(x[-300:], 20).steps
    assert steps.get().max() == ledger.launches["sum_flat"] == 20
    assert ledger.waits == 20 // cloud.STEPS_AT_ONCE - 1
    assert not ledger.downloads


@emulated_only
@pytest.mark.parametrize("seeds", ["auto", "osop"])
def test_a_call_with_long_climbs_waits_less_often_than_it_steps(seeds):
    x = cupy.asarray(np.random.default_rng(0).normal(size=(2000, 2)), np.float32)
    with recording() as ledger:
        fms.meanshift(x, 0.4, metric="euclidean", seeds=seeds)
    assert ledger.waits <= ledger.launches["sum_flat"]


@emulated_only
def test_128_seeds_fill_a_large_gpu_with_no_seeds_by_points_matrix(monkeypatch):
    x, grids = cupy.asarray(baseline.blobs(40_000)[0]), {}
    points = _cupy.open_backend(x).prepare(x, None, Space(0.2, True, False, x.dtype), None)
    monkeypatch.setattr(points, "_launch", lambda name, grid, *_: grids.setdefault(name, grid))
    with recording() as ledger:
        points.shift(x[:128], 1)
    assert np.prod(grids["sum_flat"]) >= 4096
    assert max(ledger.allocations) == 128 * cloud.MOST_SPLITS * (18 + 2)


@emulated_only
@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_work_stays_on_the_device_of_the_array_and_its_current_stream(dtype):
    with cupy.cuda.Device(1), cupy.cuda.Stream() as stream:
        x = cupy.asarray(100 * X, dtype)
        with cupy.cuda.Device(0), recording() as ledger:
            result = fms.meanshift(x)
            assert cupy.cuda.Device().id == 0
    assert ledger.places == {(1, stream.ptr)}
    assert result.labels.device.id == 1


def test_any_cuda_array_interface_is_taken_where_it_is():
    with cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1):
        x = cupy.asarray(X[:200])
    other = types.SimpleNamespace(__cuda_array_interface__=x.__cuda_array_interface__)
    labels = fms.meanshift(other).labels
    assert labels.device == x.device
    assert same_partition(labels.get(), TRUTH[:200])


def test_a_cudf_frame_gives_cupy_arrays():
    members = {"__module__": "cudf.core.dataframe"}
    members["to_cupy"] = lambda self: cupy.asarray(np.asfortranarray(X[:200]))
    frame = type("DataFrame", (), members)()
    assert same_partition(fms.meanshift(frame).labels.get(), TRUTH[:200])


class MockTensor:
    """As much of a CUDA tensor as the backend touches."""

    device = types.SimpleNamespace(type="cuda", index=1)

    def __init__(self, array):
        self.array, self.exported_to = array, None

    def detach(self):
        return self

    def __dlpack__(self, stream):
        self.exported_to = stream
        return self.array


@emulated_only
@pytest.mark.parametrize("handle", [0, 77])
def test_a_cuda_tensor_is_shared_by_dlpack_on_the_stream_of_torch(monkeypatch, handle):
    torch_cuda = types.SimpleNamespace(
        current_stream=lambda device: types.SimpleNamespace(cuda_stream=handle),
        device=lambda device: contextlib.nullcontext(),
    )
    mock = types.SimpleNamespace(Tensor=MockTensor, cuda=torch_cuda)
    monkeypatch.setitem(sys.modules, "torch", mock)
    with cupy.cuda.Device(1):
        tensor = MockTensor(cupy.asarray(X[:100]))
    chosen = _choice.choose_backend(tensor, None, None)
    with recording() as ledger, chosen.scope():
        x = chosen.receive(tensor)
        chosen.prepare(x, None, Space(0.2, True, False, x.dtype), None).shift(x, 2)
    assert x is tensor.array
    assert (tensor.exported_to, ledger.places) == (handle or 1, {(1, handle)})

    monkeypatch.setitem(sys.modules, "cupy", None)
    assert _choice._fastest(tensor) == "torch"


@pytest.mark.skipif(MODE != "gpu", reason="needs a GPU")
def test_a_real_tensor_comes_back_as_one():
    torch = pytest.importorskip("torch")
    with torch.cuda.stream(torch.cuda.Stream()):
        labels = fms.meanshift(torch.as_tensor(X, device="cuda")).labels
        assert labels.is_cuda
        assert same_partition(labels.cpu().numpy(), TRUTH)
