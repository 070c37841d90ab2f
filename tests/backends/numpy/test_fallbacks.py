"""Calls that compile nothing, by choice or by need."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import fms
from fms.backends._numpy import backend
from fms.backends._numpy.runtime import loader
from tests.core.cases import islands

PACKAGE = Path(fms.__file__).parent
LARGE = (
    "import fms, numpy; print(*fms.meanshift(numpy.eye(16, dtype='f4')[:2].repeat(1500, 0)).sizes)"
)


def output_of(script, cwd=None, **environment):
    command, environment = [sys.executable, "-W", "error", "-c", script], os.environ | environment
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment)
    assert done.stderr == ""
    return done.stdout.strip()


def test_a_small_call_does_not_even_import_numba():
    script = (
        "import sys, fms, numpy\n"
        "x = numpy.random.default_rng(0).normal(size=(50, 40)).repeat(40, 0)\n"
        "for metric in 'cosine', 'euclidean':\n"
        "    fms.meanshift(x, 0.1, metric=metric, kernel='gaussian').predict(x)\n"
        "print('numba' in sys.modules)"
    )
    assert output_of(script) == "False"


def test_numba_may_be_turned_off():
    assert output_of(LARGE, NUMBA_DISABLE_JIT="1") == "1500 1500"


def test_the_package_runs_from_a_zip_file(tmp_path):
    output_of(LARGE)  # so that the other process finds the kernels compiled
    with zipfile.ZipFile(tmp_path / "fms.zip", "w") as archive:
        for path in PACKAGE.rglob("*.py"):
            archive.write(path, path.relative_to(PACKAGE.parent))
    script = f"{LARGE}; print('fms.zip' in fms.__file__)"
    assert output_of(script, tmp_path, PYTHONPATH="fms.zip").split() == ["1500", "1500", "True"]


@pytest.mark.parametrize("stage", ["import", "load"])
def test_a_change_in_numba_warns_once_and_gives_the_same_labels(monkeypatch, stage):
    x, _ = islands(np.random.default_rng(0), [2000, 900, 100], 16, "cosine", np.float32)
    expected = fms.meanshift(x).labels
    monkeypatch.setattr(backend, "_failed", [])
    if stage == "import":
        backend._compiled_method.cache_clear()
        monkeypatch.setitem(sys.modules, "fms.backends._numpy.indexes", None)
    else:
        monkeypatch.setattr(loader, "_loaded", set())
        monkeypatch.setattr(loader, "argument_types", lambda *_: loader.renamed_method)
    with pytest.warns(RuntimeWarning, match="slower path"):
        np.testing.assert_array_equal(fms.meanshift(x).labels, expected)
    np.testing.assert_array_equal(fms.meanshift(x).labels, expected)


def test_one_file_knows_the_inside_of_numba():
    private = re.compile(r"numba\.core(?! import cgutils$)", re.MULTILINE)
    files = (PACKAGE / "backends" / "_numpy").rglob("*.py")
    assert [f.name for f in files if private.search(f.read_text("utf-8"))] == ["numba_internals.py"]
