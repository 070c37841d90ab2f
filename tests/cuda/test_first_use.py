"""The self-check, the fall back to the portable path, and the kernel cache."""

import argparse
import contextlib

import cupy
import pytest

import fms
from bench import baseline
from bench.quality import same_partition
from fms._cli import doctor
from fms.backends import _cupy
from fms.backends._cupy import backend, compiler, launch

X, TRUTH = baseline.blobs(300)
TARGET = compiler.Target("numba-cuda-mlir", (7, 5), "float32")


@pytest.fixture
def first_use(monkeypatch):
    monkeypatch.setattr(backend, "_verdicts", {})
    monkeypatch.setattr(backend, "_warned", set())


def break_compilers(monkeypatch, *names):
    def cubin_path(name, target):
        if target.compiler in names:
            raise AttributeError("no attribute 'row_stack'")
        return compiler.cubin_path(name, target)

    monkeypatch.setattr(launch, "cubin_path", cubin_path)


def test_a_failure_to_compile_warns_once_and_stays_on_the_gpu(first_use, monkeypatch):
    break_compilers(monkeypatch, *compiler.PACKAGES)
    for expected in (pytest.warns(RuntimeWarning, match="row_stack"), contextlib.nullcontext()):
        with expected:
            labels = fms.meanshift(cupy.asarray(X)).labels
        assert same_partition(labels.get(), TRUTH)


@pytest.mark.parametrize("idle", ["move_seeds", "label_points", "thin_wave"])
def test_a_kernel_that_is_wrong_is_not_used(first_use, monkeypatch, idle):
    def all_but_one(self, name, *arguments):
        if name != idle:
            real_launch(self, name, *arguments)

    real_launch = launch.Kernels.launch
    monkeypatch.setattr(launch.Kernels, "launch", all_but_one)
    with pytest.warns(RuntimeWarning, match="disagree"):
        labels = fms.meanshift(cupy.asarray(X)).labels
    assert same_partition(labels.get(), TRUTH)


def test_the_second_compiler_steps_in_for_the_first(first_use, monkeypatch):
    break_compilers(monkeypatch, "numba-cuda-mlir")
    assert backend.verify("float32", False).kernels.target.compiler == "numba-cuda"


def test_a_full_gpu_is_not_held_against_the_kernels(first_use, monkeypatch):
    def run_out(*_):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(backend, "check_kernels", run_out)
        with pytest.raises(MemoryError):
            fms.meanshift(cupy.asarray(X))
    assert backend.verify("float32", False).kernels


def test_without_a_compiler_the_error_names_the_extra(monkeypatch):
    monkeypatch.setattr(compiler, "installed_compilers", dict)
    assert not _cupy.is_available()
    with pytest.raises(ImportError, match=r"numba-cuda.*\[cuda13\]"):
        fms.meanshift(X, backend="cupy")


def test_doctor_names_the_device_and_the_cause(first_use, monkeypatch, capsys):
    break_compilers(monkeypatch, *compiler.PACKAGES)
    assert doctor.run(argparse.Namespace()) == 1
    (line,) = (
        line for line in capsys.readouterr().out.splitlines() if "GPU 0" in line and "sm_" in line
    )
    assert "FAILED" in line
    assert "row_stack" in line


def test_doctor_passes_good_kernels(capsys):
    assert doctor.run(argparse.Namespace()) == 0
    assert "driver: ok, with numba-cuda-mlir" in capsys.readouterr().out


def test_the_cache_is_used_unless_it_is_damaged(monkeypatch, tmp_path):
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    path = compiler.cubin_path("locate_seeds", TARGET)
    cubin = path.read_bytes()
    assert cubin.startswith(b"\x7fELF")
    with monkeypatch.context() as patch:
        patch.delattr(compiler, "compile_ptx")
        assert compiler.cubin_path("locate_seeds", TARGET) == path
    path.write_bytes(cubin[:100])
    assert len(compiler.cubin_path("locate_seeds", TARGET).read_bytes()) == len(cubin)


def test_a_cache_that_cannot_be_written_is_no_obstacle(monkeypatch, tmp_path):
    (tmp_path / "fms").write_text("a file where the folder belongs")
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    assert compiler.cubin_path("locate_seeds", TARGET).read_bytes().startswith(b"\x7fELF")
