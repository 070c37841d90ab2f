"""What all the tests share: the hypothesis profile and the backends."""

import signal
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# No health checks: a first call compiles, and the `backend` fixture holds no state.
settings.register_profile(
    "fms",
    max_examples=8,
    deadline=None,
    database=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("fms")

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C


class BackendUnderTest(NamedTuple):
    name: str | None
    """The `backend=` argument."""
    array: Callable
    """Turns a NumPy array into the kind that this backend works on."""


@pytest.fixture
def indexed(monkeypatch):
    """Give even a few rows to the compiled kernels, in place of matrix products."""
    monkeypatch.setattr("fms.backends._numpy.backend.suits_products", lambda *_, **__: False)


@pytest.fixture(params=["numpy", "indexed", "torch", "portable"])
def backend(request):
    if request.param == "indexed":
        request.getfixturevalue("indexed")
    if request.param in ("numpy", "indexed"):
        return BackendUnderTest("numpy", np.asarray)
    if request.param == "torch":
        return BackendUnderTest("torch", pytest.importorskip("torch").tensor)
    xp = pytest.importorskip("array_api_strict")
    # Off the default device, so that an array made without `device=` is an error.
    return BackendUnderTest(None, lambda array: xp.asarray(array, device=xp.Device("device1")))
