"""Every kernel under both compilers, for each generation of GPU."""

import re

import cupy
import numpy as np
import pytest

import fms
from fms.backends._cupy import backend, compiler
from fms.backends._cupy.launch import Kernels
from fms.backends._cupy.self_check import check_kernels
from tests.cuda.resources import CAPABILITIES, resources


@pytest.mark.parametrize("name", compiler.BUILDERS)
@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("package", compiler.PACKAGES)
def test_kernels_assemble_without_spills(package, real, name):
    for capability in CAPABILITIES:
        # NVVM has one code generator up to sm_90, and another after it.
        oldest = CAPABILITIES[0] if capability < (10, 0) else capability
        ptx = compiler.compile_ptx(name, compiler.Target(package, oldest, real))
        found = resources(ptx, capability)
        assert found.spilled_bytes == 0
        # numba-cuda-mlir carries up to six scalars past a `continue` on the stack.
        assert found.stack_bytes <= (48 if package == "numba-cuda-mlir" else 0)
        if name in ("add_splits", "thin_wave"):
            assert found.registers <= 128, "a block of 512 threads would not launch"
        assert (".f64" in ptx) == (real == "float64")
        assert not re.search(r"^\s*(@\S+\s+)?(atom|red|call)\b", ptx, re.MULTILINE)


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("package", compiler.PACKAGES)
def test_the_code_of_each_compiler_passes_the_self_check(package, real, gaussian):
    capability = divmod(int(cupy.cuda.Device().compute_capability), 10)
    check_kernels(Kernels(compiler.Target(package, capability, real)), gaussian)


def test_the_same_code_serves_every_dimension(monkeypatch):
    """So what holds above holds at each d."""
    assert backend.verify("float32", False).kernels
    monkeypatch.delattr("fms.backends._cupy.launch.cubin_path")
    for d in (2, 18, 64, 256):
        x = cupy.asarray(np.eye(d, dtype=np.float32)[[0, 0, 1]])
        assert fms.meanshift(x).labels.tolist() == [0, 0, 1]
