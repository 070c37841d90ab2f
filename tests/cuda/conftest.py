"""With FMS_TEST_CUDA set, a missing piece is an error. Without it, one file runs."""

import itertools
import os
from pathlib import Path

import pytest

from tests.cuda.mode import MODE

# The emulator replaces the driver for a whole process, so these tests need one of their own.
collect_ignore = [
    path.name
    for path in Path(__file__).parent.glob("test_*.py")
    if MODE is None and path.name != "test_without_gpu.py"
]

if MODE == "emulated":
    from tests.cuda.emulator import session

    session.install()


@pytest.fixture(autouse=MODE is not None, scope="session")
def compiled():
    """Two workers compile the kernels from opposite ends of the list, and share the cache."""
    from fms.backends._cupy.kernels import BUILDERS
    from fms.backends._cupy.launch import Kernels
    from tests.cuda.targets import target

    direction = -1 if os.environ.get("PYTEST_XDIST_WORKER") == "gw1" else 1
    for real, name in list(itertools.product(("float32", "float64"), BUILDERS))[::direction]:
        Kernels(target(real=real)).load(name)


@pytest.fixture(autouse=MODE is not None)
def no_cpu_kernels(monkeypatch):
    """NumPy arrays take the paths that compile nothing, which the other tests hold to the same."""
    monkeypatch.setattr("fms.backends._numpy.backend._compiled_method", lambda: None)
    monkeypatch.setattr("fms.backends._numpy.precompile.precompile", lambda threads: None)
