"""The emulator is as strict as it claims, and computes as NumPy does."""

import re

import cupy
import numpy as np
import pytest

from fms.backends._cupy import compiler
from tests.cuda.emulator.ledger import recording
from tests.cuda.emulator.runner import KernelFault, Program
from tests.cuda.mode import emulated_only
from tests.cuda.targets import target

pytestmark = emulated_only


def test_cupys_own_kernels_run_and_waits_are_counted():
    x = np.random.default_rng(0).normal(size=(50, 7))
    there = cupy.asarray(x)
    with recording() as ledger:
        found = cupy.exp(there @ there.T).sum(axis=0)
    assert (ledger.count("launch"), ledger.count("wait")) == (3, 0)
    with recording() as ledger:
        np.testing.assert_allclose(found.get(), np.exp(x @ x.T).sum(axis=0), rtol=1e-12)
    assert (ledger.of("download"), ledger.count("wait")) == ([50 * 8], 1)


def test_the_cosine_of_a_huge_angle_which_takes_long_multiplication():
    angles = 10.0 ** np.arange(0, 300, 20)
    np.testing.assert_allclose(cupy.cos(cupy.asarray(angles)).get(), np.cos(angles), rtol=1e-12)


def thin(change=lambda ptx: ptx, room=40, dtype=np.float32):
    """Thin 40 positions, of which each pair is equal, in four blocks."""
    positions = cupy.asarray(np.arange(40, dtype=dtype) // 2)
    kept, places = cupy.zeros(room, bool), cupy.zeros(40, np.int64)
    tally, near, none = cupy.zeros(2, np.int64), cupy.zeros(2**11, np.int64), np.int64(0)
    arguments = [positions, *[none] * 4, kept, places, tally, near, *[none] * 3]
    arguments += [*np.int64([0, 40, 1]), *np.float32([0.5, 1, 1])]
    program = Program(change(compiler.compile_ptx("thin_wave", target())), checked=True)
    program.run_checked("thin_wave", (2, 2), (32,), arguments)
    return kept.tolist()


def without(instruction, which):
    def change(ptx):
        found = list(re.finditer(rf"{instruction}.*;", ptx))[which]
        return ptx[: found.start()] + ptx[found.end() :]

    return change


def return_where_some_threads_would_skip_ahead(ptx):
    return re.sub(r"(@%p\d+) bra.*", r"\1 ret;", ptx, count=1)


def test_the_runner_runs_a_sound_kernel():
    assert thin() == [True, False] * 20


@pytest.mark.parametrize(
    ("fault", "arguments"),
    [
        ("out of bounds", {"room": 39}),
        ("wrong width", {"dtype": np.float64}),
        ("has not written", {"change": without(r"st\.shared", 0)}),
        ("race", {"change": without(r"bar\.sync", -1)}),
        ("no fences", {"change": without("membar", 0)}),
        ("no fences", {"change": without("membar", -1)}),
        ("do not reach", {"change": return_where_some_threads_would_skip_ahead}),
    ],
)
def test_the_runner_catches(fault, arguments):
    with pytest.raises(KernelFault, match=fault):
        thin(**arguments)
