"""The torch backend under the settings that torch users have on."""

import contextlib

import numpy as np
import pytest

import fms
from bench.baseline import blobs

torch = pytest.importorskip("torch")

X = torch.from_numpy(blobs(3000)[0])


@contextlib.contextmanager
def setting(read, write, value):
    before = read()
    write(value)
    try:
        yield
    finally:
        write(before)


SETTINGS = {
    "autocast": lambda: torch.autocast("cpu", dtype=torch.bfloat16),
    "inference": torch.inference_mode,
    "rough products": lambda: setting(
        torch.get_float32_matmul_precision, torch.set_float32_matmul_precision, "medium"
    ),
    "float64": lambda: setting(torch.get_default_dtype, torch.set_default_dtype, torch.float64),
    "threads": lambda: setting(torch.get_num_threads, torch.set_num_threads, 2),
    # An array made without naming its device would land here, and fail.
    "another device": lambda: torch.device("meta"),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_settings_change_nothing(name):
    expected = fms.meanshift(X, backend="torch")
    with SETTINGS[name]():
        found = fms.meanshift(X, backend="torch")
    assert len(found.centers) == 10
    assert torch.equal(found.labels, expected.labels)
    assert torch.equal(found.centers, expected.centers)


def test_the_input_is_neither_changed_nor_tracked():
    x = X.double().requires_grad_()
    result = fms.meanshift(x, 0.45, metric="euclidean", backend="torch")
    assert not result.centers.requires_grad
    assert torch.equal(x, X.double())


@pytest.mark.parametrize(("metric", "bandwidth"), [("cosine", 0.1), ("euclidean", 0.45)])
def test_a_device_without_float64_gets_the_same_clusters(monkeypatch, metric, bandwidth):
    expected = fms.meanshift(X, bandwidth, metric=metric, backend="torch")
    for module in ("_tiles", "_portable.ruler"):
        monkeypatch.setattr(f"fms.backends.{module}.widest_float", lambda _: torch.float32)
    found = fms.meanshift(X, bandwidth, metric=metric, backend="torch")
    assert torch.equal(found.labels, expected.labels)
    np.testing.assert_allclose(found.centers, expected.centers, atol=1e-5)
