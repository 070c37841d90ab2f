"""The self-check, the fall back to the portable path, and the kernel cache."""

import argparse
import contextlib
import re
import subprocess
import sys

import cupy
import numpy as np
import pytest

import fms
from bench import baseline
from bench.quality import same_partition
from fms._cli import benchmark, doctor
from fms.backends._cupy import backend, compiler, launch
from tests.cuda.mode import emulated_only

X, TRUTH = baseline.blobs(300)
TARGET = compiler.Target("numba-cuda-mlir", (7, 5), "float32")


@pytest.fixture
def first_use(monkeypatch):
    monkeypatch.setattr(backend, "_verdicts", {})
    monkeypatch.setattr(backend, "_warned", set())


@pytest.fixture
def one_gpu(monkeypatch):
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", lambda: 1)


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


@pytest.mark.parametrize(
    ("name", "place"), [("shift_flat", -4), ("label_points", -1), ("thin_wave", -3)]
)
def test_a_kernel_that_is_wrong_is_not_used(first_use, monkeypatch, name, place):
    def with_a_wrong_limit(self, launched, *arguments):
        arguments = list(arguments)
        if launched == name:
            arguments[place] /= 100
        real_launch(self, launched, *arguments)

    real_launch = launch.Kernels.launch
    monkeypatch.setattr(launch.Kernels, "launch", with_a_wrong_limit)
    monkeypatch.setattr(backend, "installed_compilers", lambda: ["numba-cuda-mlir"])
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


def test_without_a_compiler_the_portable_path_runs_on_the_gpu(first_use, monkeypatch):
    monkeypatch.setattr(backend, "installed_compilers", dict)
    with pytest.warns(RuntimeWarning, match=r"numba-cuda is installed.*\[cuda13\].*portable"):
        labels = fms.meanshift(cupy.asarray(X)).labels
    assert same_partition(labels.get(), TRUTH)


def test_a_linker_error_comes_with_its_log(first_use, monkeypatch, tmp_path):
    def unknown_instruction(name, target):
        return compile_ptx(name, TARGET).replace("ret;", "frobnicate.u32 %r1;")

    compile_ptx = compiler.compile_ptx
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "compile_ptx", unknown_instruction)
    assert "frobnicate" in backend.verify("float32", False).cause


WITHOUT_CUBLAS = """
from tests.cuda.emulator import session
session.install(cublas=False)
import cupy, fms, numpy as np
from fms.backends._cupy import backend
x = cupy.asarray(np.eye(4, dtype="f4")[[0, 0, 1]])
print(fms.meanshift(x).labels)
backend._verdicts.clear()
backend.installed_compilers = dict
fms.meanshift(x)
"""


@emulated_only
def test_only_the_portable_path_needs_cublas_and_it_says_so():
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", WITHOUT_CUBLAS]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ended.stdout == "[0 0 1]\n"
    assert "the portable path needs cuBLAS" in ended.stderr.splitlines()[-1]
    assert ended.returncode == 1  # which also shows that the emulator hides no failure


def test_doctor_names_the_device_and_the_cause(first_use, monkeypatch, capsys):
    break_compilers(monkeypatch, *compiler.PACKAGES)
    assert doctor.run(argparse.Namespace(benchmark=False)) == 1
    (line,) = (
        line for line in capsys.readouterr().out.splitlines() if "GPU 0" in line and "sm_" in line
    )
    assert "FAILED" in line
    assert "row_stack" in line


def test_doctor_passes_good_kernels(one_gpu, capsys):
    assert doctor.run(argparse.Namespace(benchmark=False)) == 0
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


def test_the_benchmark_checks_a_gpu_against_the_cpu(one_gpu, monkeypatch, tmp_path, capsys):
    with np.load(benchmark.EMBEDDING) as file:
        np.savez(tmp_path / "crop.npz", embedding=file["embedding"][:, :48, :48])
    monkeypatch.setattr(benchmark, "EMBEDDING", tmp_path / "crop.npz")
    monkeypatch.setattr(benchmark, "COPIES", (1,))
    monkeypatch.setattr(benchmark, "ROUNDS", 1)
    assert benchmark.report()
    assert re.search(r"\| cupy \| GPU 0.* same clusters \|", capsys.readouterr().out)
