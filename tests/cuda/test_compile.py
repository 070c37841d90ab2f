"""Every kernel under both compilers, for several generations of GPU."""

import re

import cupy
import numpy as np
import pytest

import fms
from fms.backends._cupy import backend
from fms.backends._cupy.kernels import BUILDERS
from fms.backends._cupy.launch import Kernels
from fms.backends._cupy.self_check import check_kernels
from tests.cuda.mode import MODE
from tests.cuda.resources import CAPABILITIES, ptx_for, resources
from tests.cuda.targets import target

USE_COUNTS = ("take_seeds", "rank_modes", "sum_shares")
"""Window counts are float64; a step only stores them."""

# What most users run goes to every generation; the rest to the oldest and one other.
GENERATIONS = {
    ("numba-cuda-mlir", "float32"): CAPABILITIES,
    ("numba-cuda-mlir", "float64"): [(7, 5), (9, 0)],
    ("numba-cuda", "float32"): [(7, 5), (12, 0)],
    ("numba-cuda", "float64"): [(7, 5), (8, 0)],
}


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize(("package", "real"), GENERATIONS)
def test_kernels_assemble_without_spills(package, real, name):
    for capability in CAPABILITIES if MODE == "gpu" else GENERATIONS[package, real]:
        ptx = ptx_for(name, package, capability, real)
        found = resources(ptx, capability)
        assert found.spilled_bytes == 0
        # numba-cuda-mlir carries up to six scalars past a `continue` on the stack.
        assert found.stack_bytes <= (48 if package == "numba-cuda-mlir" else 0)
        opcodes = set(re.findall(r"(?m)^\s*(?:@\S+\s+)?([a-z][\w.]*)\s", ptx))
        if real == "float32" and name not in USE_COUNTS:
            assert {o for o in opcodes if "f64" in o} <= {"cvt.f64.f32", "st.global.f64"}
        # Atomic sums of floats depend on their order, and a fence does not refresh the `nc` cache.
        assert not [o for o in opcodes if re.match(r"(atom|red)\..*\.f\d|call|ld.*\.nc", o)]


@pytest.mark.parametrize(("real", "gaussian"), [("float32", False), ("float64", True)])
def test_the_code_of_the_second_compiler_passes_the_self_check(real, gaussian):
    check_kernels(Kernels(target("numba-cuda", real)), gaussian)


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize("real", ["float32", "float64"])
def test_the_code_of_the_first_compiler_is_used(real, gaussian):
    assert backend.verify(real, gaussian).kernels.target == target(real=real)


def test_the_same_code_serves_every_dimension(monkeypatch):
    """So what holds above holds at each d."""
    assert backend.verify("float32", False).kernels
    monkeypatch.delattr("fms.backends._cupy.launch.cubin_path")
    for d in (2, 18, 64, 256):
        x = cupy.asarray(np.eye(d, dtype=np.float32)[[0, 0, 1]])
        assert fms.meanshift(x).labels.tolist() == [0, 0, 1]
