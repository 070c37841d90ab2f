"""Arrays on another GPU than the current one, streams, and torch's tensors."""

import contextlib
import os
import subprocess
import sys
import types

import cupy
import numpy as np
import pytest

import fms
from bench import baseline
from bench.quality import same_partition
from fms.backends import _choice
from fms.backends._cupy import backend, compiler
from fms.backends._protocol import Space
from tests.cuda.emulator.ledger import recording
from tests.cuda.mode import MODE, emulated_only

X, TRUTH = baseline.blobs(1500)
LAST_GPU = cupy.cuda.runtime.getDeviceCount() - 1

CELLS = np.zeros((48, 48), int)
CELLS[4:14, 4:14], CELLS[4:14, 14:30], CELLS[20:30, 20:30] = 1, 2, 3
EMBEDDING = np.eye(4, dtype=np.float32)[CELLS].transpose(2, 0, 1).copy()


def elsewhere(array):
    with cupy.cuda.Device(LAST_GPU):
        return cupy.asarray(array)


def fitted(estimator, *arguments, **options):
    from fms import sklearn

    return getattr(sklearn, estimator)(*arguments, **options)


# Each takes the function that places its arrays.
ENTRIES = {
    "meanshift": lambda put: fms.meanshift(put(X)).labels,
    "weights": lambda put: fms.meanshift(put(X), sample_weight=put(TRUTH + 1)).labels,
    "seeds": lambda put: fms.meanshift(put(X), seeds=put(X[:200])).labels,
    "default bandwidth": lambda put: fms.meanshift(put(CELLS.T * 9.0), metric="euclidean").labels,
    "predict": lambda put: fms.meanshift(put(X[:200])).predict(put(X)),
    "predict elsewhere": lambda put: fms.meanshift(cupy.asarray(X[:200])).predict(put(X)),
    "batch": lambda put: fms.meanshift_batch(put(X.reshape(5, 300, -1)))[1].labels,
    "segment": lambda put: fms.segment(put(EMBEDDING)),
    "tiles": lambda put: fms.segment(put(EMBEDDING), tile=24),
    "mask": lambda put: fms.segment(put(EMBEDDING), mask=put(CELLS.astype(np.float32))),
    "coordinates": lambda put: fms.segment(put(EMBEDDING), coordinate_weight=0.005),
    "MeanShift": lambda put: fitted("MeanShift", bandwidth=9).fit(put(CELLS * 9.0)).labels_,
    "its predict": lambda put: fitted("MeanShift").fit(put(CELLS * 9.0)).predict(put(CELLS * 8.0)),
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_an_array_on_another_gpu_is_worked_on_there(entry):
    with recording() as ledger:
        found = ENTRIES[entry](elsewhere)
    assert (found.device.id, cupy.cuda.Device().id) == (LAST_GPU, 0)
    np.testing.assert_array_equal(found.get(), ENTRIES[entry](np.asarray))
    assert entry == "predict elsewhere" or {device for device, _ in ledger.places} <= {LAST_GPU}


def test_tracking_and_the_bandwidth_take_an_array_on_another_gpu():
    video = np.stack([EMBEDDING, np.roll(EMBEDDING, 2, axis=2)])
    found, expected = (fms.track(put(video)).lineage.tracks for put in (elsewhere, np.asarray))
    assert found.tolist() == expected.tolist()
    assert fms.estimate_bandwidth(elsewhere(X)) == pytest.approx(fms.estimate_bandwidth(X))


def test_a_tiled_image_on_a_gpu_needs_no_cpu_kernel(monkeypatch):
    monkeypatch.delattr("fms.backends._numpy.backend.CpuBackend.prepare")
    assert same_partition(
        fms.segment(cupy.asarray(EMBEDDING), tile=24).get().ravel(), CELLS.ravel()
    )


@emulated_only
@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_work_stays_on_the_device_of_the_array_and_its_current_stream(dtype):
    with cupy.cuda.Device(1), cupy.cuda.Stream() as stream:
        x = cupy.asarray((100 * X).astype(dtype))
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


class MockTensor:
    """As much of a CUDA tensor as the backend touches."""

    device = types.SimpleNamespace(type="cuda", index=1)

    def __init__(self, array):
        self.array, self.exported_to = array, None

    def detach(self):
        return self

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream, **options):
        assert stream != 2, "torch refuses the default stream of each thread"
        self.exported_to = stream
        return self.array.__dlpack__(stream=stream, **options)


def mock_torch(handle):
    cuda = types.SimpleNamespace(
        current_stream=lambda device: types.SimpleNamespace(cuda_stream=handle),
        device=lambda device: contextlib.nullcontext(),
    )
    return types.SimpleNamespace(Tensor=MockTensor, cuda=cuda)


def streams_used_for_a_tensor():
    """Return the stream that a tensor is exported to, and where the work on it is queued."""
    tensor = MockTensor(elsewhere(X[:100]))
    chosen = _choice.choose_backend(tensor, None, None)
    with recording() as ledger, chosen.scope():
        x = chosen.receive(tensor)
        chosen.prepare(x, None, Space(0.2, True, False, x.dtype), None).shift(x, 2)
    assert x.data.ptr == tensor.array.data.ptr
    return tensor.exported_to, ledger.places


@emulated_only
@pytest.mark.parametrize("handle", [0, 77])
def test_a_cuda_tensor_is_shared_by_dlpack_on_the_stream_of_torch(monkeypatch, handle):
    monkeypatch.setitem(sys.modules, "torch", mock_torch(handle))
    assert streams_used_for_a_tensor() == (handle or 1, {(1, handle or 1)})


@emulated_only
@pytest.mark.filterwarnings("ignore:ExternalStream:DeprecationWarning")  # only from CuPy 14 on
def test_the_stream_of_torch_needs_no_from_external_which_cupy_13_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", mock_torch(77))
    monkeypatch.setattr(cupy.cuda, "Stream", types.SimpleNamespace(null=cupy.cuda.Stream.null))
    assert streams_used_for_a_tensor() == (77, {(1, 77)})


PER_THREAD = """
from tests.cuda.emulator import session
session.install()
import sys
from tests.cuda.test_devices import mock_torch, streams_used_for_a_tensor
sys.modules["torch"] = mock_torch(0)
print(streams_used_for_a_tensor())
"""


@emulated_only
def test_the_default_stream_of_torch_is_the_legacy_one_whatever_that_of_cupy_is():
    environment = os.environ | {"CUPY_CUDA_PER_THREAD_DEFAULT_STREAM": "1"}
    printed = subprocess.check_output(
        [sys.executable, "-c", PER_THREAD], env=environment, text=True
    )
    assert printed == f"{(backend.LEGACY_STREAM, {(1, backend.LEGACY_STREAM)})}\n"


def test_without_cupy_or_a_compiler_a_cuda_tensor_stays_with_torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", mock_torch(0))
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "installed_compilers", dict)
        assert _choice._fastest(MockTensor(None)) == "torch"
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert _choice._fastest(MockTensor(None)) == "torch"


@pytest.mark.skipif(MODE != "gpu", reason="needs a GPU")
def test_a_real_tensor_comes_back_as_one():
    torch = pytest.importorskip("torch")
    with torch.cuda.stream(torch.cuda.Stream()):
        labels = fms.meanshift(torch.as_tensor(X, device="cuda")).labels
        assert labels.is_cuda
        assert same_partition(labels.cpu().numpy(), TRUTH)
