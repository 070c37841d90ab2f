"""The emulator is as strict as it claims, and its interface is CuPy's."""

import inspect
import json
import re
import subprocess
import sys

import cupy
import numpy as np
import pytest

from fms.backends._cupy import compiler
from tests.cuda.emulator.ledger import recording
from tests.cuda.emulator.runner import KernelFault, Program
from tests.cuda.mode import emulated_only

pytestmark = emulated_only

# Compiled functions have their signature in the first line of their docstring.
DESCRIBE_REAL_CUPY = """
import functools, inspect, json, sys
import cupy

def describe(name):
    try:
        member = functools.reduce(getattr, name.split("."), cupy)
    except AttributeError:
        return None
    try:
        return "(" + ", ".join(
            f"{'*' * (p.kind == p.VAR_POSITIONAL)}{p.name}"
            + ("" if p.default is p.empty else f"={p.default!r}")
            for p in inspect.signature(member).parameters.values()
        ) + ")"
    except (TypeError, ValueError):
        return (member.__doc__ or "").partition("\\n")[0]

print(json.dumps({name: describe(name) for name in json.load(sys.stdin)}))
"""


def interface():
    members = {}
    for prefix, owner in {
        "": cupy,
        "ndarray.": cupy.ndarray,
        "RawModule.": cupy.RawModule,
        "cuda.": cupy.cuda,
        "cuda.Device.": cupy.cuda.Device,
        "cuda.Stream.": cupy.cuda.Stream,
        "cuda.runtime.": cupy.cuda.runtime,
    }.items():
        for name in vars(owner):
            special = name.startswith("__") and inspect.isfunction(getattr(owner, name))
            if special or not name.startswith("_"):
                members[prefix + name] = getattr(owner, name)
    return members


def test_names_and_signatures_are_those_of_the_real_cupy():
    members = interface()
    command = [sys.executable, "-c", DESCRIBE_REAL_CUPY]
    real = json.loads(subprocess.check_output(command, input=json.dumps(list(members)), text=True))
    assert [name for name in members if real[name] is None] == []

    compared = 0
    for name, member in members.items():
        ours = getattr(member, "__module__", None) or ""
        if not callable(member) or not ours.startswith(("tests.", "cupy")) or "__" in name:
            continue
        if name in ("ndarray", "cuda.runtime.CUDARuntimeError") or member.__name__ == "ufunc":
            continue  # these take nothing by keyword
        listed = re.search(r"\((.*?)\)(?: ->.*)?$", real[name])[1].split(", ")
        theirs = [
            (a.split()[-1].lstrip("*"), b) for a, _, b in (p.partition("=") for p in listed if p)
        ]
        theirs = dict(pair for pair in theirs if pair[0] not in ("self", "cls"))
        parameters = [p for p in inspect.signature(member).parameters.values() if p.name != "self"]
        for place, parameter in enumerate(parameters):
            assert parameter.name in theirs, name
            if parameter.kind != parameter.KEYWORD_ONLY:
                assert list(theirs)[place] == parameter.name, name
            if parameter.default is not parameter.empty:
                assert theirs[parameter.name] == repr(parameter.default), name
        compared += 1
    assert compared > 60


@pytest.mark.parametrize(
    "attempt",
    [
        lambda a: np.asarray(a),
        lambda a: a + np.ones(3),
        lambda a: np.ones(3) + a,
        lambda a: cupy.sum(np.ones(3)),
        lambda a: cupy.maximum(a, [1, 2, 3]),
        lambda a: cupy.concatenate([a, np.ones(3)]),
        lambda a: [1, 2, 3][a[0]],
        lambda a: cupy.zeros(3, device=a.device),
        lambda a: cupy.argsort(a, stable=True),
        lambda a: cupy.sort(a, descending=True),
        lambda a: cupy.vecdot(a, a),
        lambda a: cupy.errstate,
        lambda a: a[cupy.asarray([3])],  # CuPy would wrap round, in silence
    ],
)
def test_the_stand_in_refuses(attempt):
    with pytest.raises((TypeError, AttributeError, IndexError)):
        attempt(cupy.arange(3))


@pytest.mark.parametrize(
    "wait",
    [
        lambda a: a[a > 0],
        lambda a: int(a[0]),
        lambda a: bool(cupy.any(a)),
        lambda a: a.get(),
        lambda a: cupy.nonzero(a),
        lambda a: cupy.unique(a),
        lambda a: cupy.bincount(a),
    ],
)
def test_the_stand_in_counts_waits(wait):
    with recording() as ledger:
        wait(cupy.cumsum(cupy.arange(3) * 2))
    assert ledger.waits == 1


def add_splits(change=lambda ptx: ptx, seeds_held=5, dtype=np.float32):
    """Add up two splits of ones for five seeds."""
    ptx = compiler.compile_ptx("add_splits", compiler.Target("numba-cuda-mlir", (7, 5), "float32"))
    totals = np.zeros((3, seeds_held), dtype)
    arrays = np.ones((2, 3, 5), np.float32), np.arange(5), np.zeros(5, np.int8), totals
    Program(change(ptx))((3,), (32, 2), (*arrays, *np.int64([5, 1, 2])))
    return totals


def store_again_after_the_barrier(ptx):
    store = re.search(r"st\.shared.*", ptx)[0]
    return re.sub(r"bar\.sync.*", lambda barrier: f"{barrier[0]}\n{store}", ptx)


def test_the_runner_runs_a_sound_kernel():
    assert add_splits().tolist() == [[2] * 5] * 3


@pytest.mark.parametrize(
    ("fault", "arguments"),
    [
        ("out of bounds", {"seeds_held": 4}),
        ("wrong width", {"dtype": np.float64}),
        ("has not written", {"change": lambda ptx: re.sub(r"bar\.sync.*", "", ptx)}),
        ("race", {"change": store_again_after_the_barrier}),
        (
            "do not reach",
            {"change": lambda ptx: re.sub(r"(@%p\d+) bra.*", r"\1 ret;", ptx, count=1)},
        ),
    ],
)
def test_the_runner_catches(fault, arguments):
    with pytest.raises(KernelFault, match=fault):
        add_splits(**arguments)
