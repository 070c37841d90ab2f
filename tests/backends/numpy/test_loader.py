"""The kernel cache never gives the wrong code, and never stops a call."""

import errno
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

import fms
from fms.backends._numpy.precompile import precompile
from fms.backends._numpy.runtime import cache, keys, loader
from fms.backends._numpy.runtime.jit import bare_kernel
from fms.backends._numpy.runtime.signatures import Reals, argument_types
from fms.backends._numpy.runtime.task_queue import serve
from fms.backends._numpy.runtime.workers import compile_apart


@bare_kernel
def second(values: Reals) -> float:
    return values[1]


@pytest.fixture
def compiles(monkeypatch, tmp_path):
    """List what is compiled, which is done in this process and into an empty cache."""
    loader.load((), np.float32, 1)  # the helpers' kernel comes with every set
    compiled = []
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(loader, "compile_apart", lambda some, *_: compiled.extend(some) or {})
    return compiled


def run_afresh(real):
    """Load and call the kernel as a new process would."""
    kernel = bare_kernel(second.py_func)
    loader.load((kernel,), real, 1)
    assert kernel(np.array([1, 2, 3, 4], real)) == 2
    assert len(kernel.signatures) == 1


def test_code_is_compiled_once_for_each_type(compiles):
    for real in (np.float32, np.float64) * 2:
        run_afresh(real)
    assert len(compiles) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:100], lambda data: b"", lambda data: data[:-9] + bytes(9)],
    ids=["truncated", "empty", "changed"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(compiles, tmp_path, damage):
    run_afresh(np.float32)
    (path,) = tmp_path.rglob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    run_afresh(np.float32)
    run_afresh(np.float32)
    assert len(compiles) == 2


def test_code_for_one_type_under_the_name_of_another_is_not_run(compiles, tmp_path):
    run_afresh(np.float32)
    run_afresh(np.float64)
    one, other = tmp_path.rglob("*.kernel")
    one.write_bytes(other.read_bytes())
    run_afresh(np.float32)
    run_afresh(np.float64)
    assert len(compiles) == 3


def test_a_full_disk_stops_nothing_and_leaves_nothing(compiles, monkeypatch, tmp_path):
    def write_half(path, data, write=Path.write_bytes):
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    run_afresh(np.float32)
    assert not list((tmp_path / "fms").iterdir())


def test_a_read_only_install_is_read_and_the_users_cache_written(monkeypatch, tmp_path):
    installed, blocked, users = (tmp_path / name for name in ("installed", "file/x", "users"))
    (tmp_path / "file").touch()  # stops even root, which permissions would not
    monkeypatch.setattr(cache, "folders", lambda: [installed])
    cache.write("ahead", b"1")
    monkeypatch.setattr(cache, "folders", lambda: [blocked, users, installed])
    cache.write("later", b"2")
    assert (cache.read("ahead"), cache.read("later")) == (b"1", b"2")
    assert [path.name for path in users.iterdir()] == ["later.kernel"]


@pytest.mark.parametrize(
    ("target", "value"),
    [
        ("numba.__version__", "0.0"),
        ("llvmlite.__version__", "0.0"),
        ("sys.version", "3.0"),
        (f"{keys.__name__}._SOURCES", "edited"),
        (f"{keys.__name__}.processor", lambda: ("x86_64", "pentium", "")),
        ("os.environ", {"NUMBA_OPT": "1"}),
    ],
)
def test_the_key_holds_all_that_the_code_depends_on(monkeypatch, target, value):
    before = keys.key_of(serve, ())
    with monkeypatch.context() as patch:
        patch.setattr(target, value)
        assert keys.key_of(serve, ()) != before


def test_code_from_a_worker_runs_here():
    real = np.dtype(np.float32)
    code = compile_apart([second], real, 2)[
        keys.key_of(second, argument_types(second.py_func, real))
    ]
    kernel = bare_kernel(second.py_func)
    loader.install(kernel, code)
    kernel.disable_compile()
    assert kernel(np.array([1, 2], real)) == 2


def test_an_application_that_embeds_python_is_not_started_again(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/usr/bin/blender")
    monkeypatch.setattr("subprocess.Popen", lambda *_, **__: pytest.fail("it was started"))
    assert compile_apart([second], np.dtype(np.float32), 2) == {}


@pytest.mark.parametrize(("watched", "lines"), [(True, 1), (False, 0)])
def test_a_person_is_told_of_a_compile_once(compiles, monkeypatch, capsys, watched, lines):
    loader._announce.cache_clear()
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    run_afresh(np.float32)
    run_afresh(np.float64)
    assert capsys.readouterr().err.count("compiling") == lines


@pytest.mark.parametrize("d", [2, 3, 5, 16])
def test_after_precompiling_no_call_compiles(d):
    precompile(2)
    x = np.random.default_rng(0).integers(1, 9, (3000, d))
    with event.install_recorder("numba:compile") as recorder:
        for dtype in ("float16", "float32", "float64"):
            for metric, kernel in itertools.product(("cosine", "euclidean"), ("flat", "gaussian")):
                bandwidth = 0.05 if metric == "cosine" else d
                options = {"metric": metric, "kernel": kernel, "n_jobs": 2}
                fms.meanshift(x.astype(dtype), bandwidth, sample_weight=x[:, 0], **options)
                fms.meanshift_batch(x.astype(dtype).reshape(10, -1, d), bandwidth, **options)
    assert [str(happening.data["dispatcher"]) for _, happening in recorder.buffer] == []
