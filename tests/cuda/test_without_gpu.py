"""What users see where there is no GPU, or no CuPy. These run in every environment."""

import argparse
import importlib.util
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import fms
from fms._cli import doctor
from fms.backends import _cupy
from tests.cuda.mode import MODE


def run_python(code):
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False
    )


def test_without_cupy_the_error_names_the_gpu_and_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert not _cupy.is_available()
    with pytest.raises(ImportError, match=r"NVIDIA GPU.*faster-meanshift\[cuda13\]"):
        fms.meanshift(np.eye(3), backend="cupy")


@pytest.mark.skipif(
    MODE is None and importlib.util.find_spec("cupy") is None,
    reason="needs CuPy and the CUDA compilers, as the rest of tests/cuda does: nox -s cuda",
)
def test_the_real_cupy_without_a_gpu_says_so():
    ended = run_python("import fms; fms.meanshift([[1.0, 2.0]], backend='cupy')")
    assert 'RuntimeError: backend="cupy" found no GPU' in ended.stderr


def test_importing_the_package_loads_no_cupy():
    ended = run_python("import sys, fms.backends._cupy; print('cupy' in sys.modules)")
    assert ended.stdout == "False\n"


@pytest.fixture
def no_gpu(monkeypatch):
    monkeypatch.setattr(_cupy, "require_gpu", mock.Mock(side_effect=RuntimeError("no GPU")))


def test_doctor_does_not_count_a_missing_backend_as_a_fault(no_gpu, capsys):
    assert doctor.run(argparse.Namespace(benchmark=False)) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert f"numpy {np.__version__}" in lines
    for start in ("numpy CPU: ok", "vector width", "threads", "torch", "cupy not available"):
        assert any(line.startswith(start) for line in lines)


def test_doctor_fails_a_backend_that_is_wrong(no_gpu, monkeypatch, capsys):
    def too_wide(x, bandwidth, **options):
        return meanshift(x, 10 * bandwidth, **options)

    meanshift = fms.meanshift
    monkeypatch.setattr(fms, "meanshift", too_wide)
    assert doctor.run(argparse.Namespace(benchmark=False)) == 1
    assert "CPU: FAILED: wrong labels" in capsys.readouterr().out
