"""Imports point one way, and what is slow to import is loaded only by those who use it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fms"

# A layer may import those before it. "__init__" is the public names, as in `from fms import track`.
LAYERS = [
    *("_version", "backends", "_core", "_io", "_segmentation", "_tracking", "_dask"),
    *("_api", "_moved", "__init__", "sklearn", "rshn", "_napari", "_cli", "__main__"),
]

# Where these may be imported. The first two are not installed with the package.
HOMES = {
    "bench": (),
    "tests": (),
    "cupy": ("backends/", "_cli/doctor.py", "_cli/benchmark.py"),
    "sklearn": ("sklearn/",),
    "torch": ("backends/", "rshn/", "_cli/doctor.py", "_cli/benchmark.py"),
}


def imports(tree, package):
    """Yield the line and the dotted name, split up, of each import, wherever it stands."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = base + (node.module.split(".") if node.module else [])
            yield from ((node.lineno, [*module, alias.name]) for alias in node.names)


def faults(file, source):
    """List the imports that a file, given by its path within the package, must not make."""
    own = file.split("/")[0].removesuffix(".py")
    assert own in LAYERS, f"give fms/{own} its place in LAYERS"
    found = []
    for line, name in imports(ast.parse(source), ["fms", *file.split("/")[:-1]]):
        if name[0] == "fms":
            layer = name[1] if name[1:] and name[1] in LAYERS else "__init__"
            allowed = LAYERS.index(layer) <= LAYERS.index(own)
        else:
            allowed = file.startswith(HOMES.get(name[0], ""))
        if not allowed:
            found.append(f"fms/{file}:{line} imports {'.'.join(name)}")
    return found


def test_imports_point_one_way():
    files = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    assert "_core/run.py" in files
    assert [fault for file in files for fault in faults(file, files[file].read_bytes())] == []


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("backends/_arrays.py", "from fms._core.run import cluster"),
        ("backends/_numpy/cloud.py", "from ..._core import run"),
        ("_core/run.py", "from fms import segment"),
        ("_core/run.py", "import fms"),
        ("_cli/demo.py", "from bench import videos"),
        ("_core/run.py", "def f():\n    from fms._dask import clustering"),
        ("_core/run.py", "if TYPE_CHECKING:\n    from fms._api import result"),
        ("_tracking/lineage.py", "def f():\n    import torch"),
    ],
)
def test_a_wrong_import_is_caught(file, source):
    assert len(faults(file, source)) == 1


@pytest.mark.parametrize(
    "code",
    [
        "import fms; fms.meanshift, fms.estimate_bandwidth, fms.segment, fms.track",
        "import contextlib, fms._cli\nwith contextlib.suppress(SystemExit): fms._cli.main(['-h'])",
    ],
    ids=["library", "command"],
)
def test_starting_up_loads_no_extra(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "fms" in loaded
    assert not loaded & {"cupy", "dask", "matplotlib", "pandas", "sklearn", "torch", "zarr"}
