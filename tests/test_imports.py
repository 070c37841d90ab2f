"""Imports point one way, and what is slow to import is loaded only by those who use it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fms"

# A layer may import those before it. "__init__" is the public names, as in `from fms import track`.
LAYERS = [
    *("_version", "_backends", "_core", "_io", "_imaging", "_dask"),
    *("sklearn", "rshn", "__init__", "_cli", "__main__"),
]

# The one way up: inside a function, a public entry point hands a Dask array to fms._dask.
ENTRY_POINTS = {
    "_core/api.py",
    "_core/bandwidth.py",
    "_core/result.py",
    "_imaging/segmentation.py",
    "_imaging/tracking.py",
}

# Where these may be imported. The first two are not installed with the package.
HOMES = {
    "bench": (),
    "tests": (),
    "cupy": ("_backends/", "_cli/doctor.py"),
    "sklearn": ("sklearn/",),
    "torch": ("_backends/", "rshn/", "_cli/doctor.py"),
}


def imports(node, package, lazy=False):
    """Yield the line, the dotted name split up, and whether it waits for a function's call."""
    if isinstance(node, ast.Import):
        yield from ((node.lineno, alias.name.split("."), lazy) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else []
        module = base + (node.module.split(".") if node.module else [])
        yield from ((node.lineno, [*module, alias.name], lazy) for alias in node.names)
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imports(child, package, lazy or isinstance(node, ast.FunctionDef))


def faults(file, source):
    """List the imports that a file, given by its path within the package, must not make."""
    own = file.split("/")[0].removesuffix(".py")
    assert own in LAYERS, f"give fms/{own} its place in LAYERS"
    found = []
    for line, name, lazy in imports(ast.parse(source), ["fms", *file.split("/")[:-1]]):
        if name[0] == "fms":
            layer = name[1] if name[1:] and name[1] in LAYERS else "__init__"
            dispatch = layer == "_dask" and lazy and file in ENTRY_POINTS
            allowed = dispatch or LAYERS.index(layer) <= LAYERS.index(own)
        else:
            allowed = file.startswith(HOMES.get(name[0], ""))
        if not allowed:
            found.append(f"fms/{file}:{line} imports {'.'.join(name)}")
    return found


def test_imports_point_one_way():
    files = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    assert set(files) >= ENTRY_POINTS
    assert [fault for file in files for fault in faults(file, files[file].read_bytes())] == []


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("_backends/arrays.py", "from fms._core.run import cluster"),
        ("_backends/cpu/tree.py", "from ..._core import run"),
        ("_core/run.py", "from fms import segment"),
        ("_core/run.py", "import fms"),
        ("_cli/demo.py", "from bench import videos"),
        ("_core/run.py", "def f():\n    from fms._dask import clustering"),
        ("_core/api.py", "from fms._dask import clustering"),
        ("_imaging/cells.py", "def f():\n    import torch"),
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
