"""Kernels to machine code: either Numba compiler gives PTX, and nvJitLink assembles it.

Nothing here touches a device. A driver loads machine code from any toolkit of its major version,
where it would refuse PTX from a newer one.
"""

import atexit
import functools
import hashlib
import importlib
import importlib.metadata
import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fms.backends import _bookkeeping, _protocol
from fms.backends._cupy.kernels import BUILDERS
from fms.backends._cupy.kernels.common import parameter_types

PACKAGES = {"numba-cuda-mlir": "numba_cuda_mlir", "numba-cuda": "numba"}
"""The compilers, best first, and the package that holds the `cuda` module of each."""


class Target(NamedTuple):
    """What a kernel is compiled by and for."""

    compiler: str
    capability: tuple[int, int]
    real: str
    """The name of the float type."""


class LinkError(RuntimeError):
    """The linker refused some PTX; the message holds its log."""


@functools.cache
def installed_compilers() -> dict[str, str]:
    """Return the version of each compiler that is installed, best first, and import none."""
    versions = {}
    for name in PACKAGES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions


def compile_ptx(name: str, target: Target) -> str:
    """Return the PTX of one of BUILDERS, whose entry has that name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the compilers' own deprecations are not our users'
        cuda = importlib.import_module(f"{PACKAGES[target.compiler]}.cuda")
        types = importlib.import_module(f"{PACKAGES[target.compiler]}.types")
        kernel = BUILDERS[name](cuda, getattr(np, target.real))
        parameters = []
        for kind in parameter_types(kernel):
            scalar = getattr(types, kind.rstrip("*").replace("real", target.real))
            parameters.append(types.CPointer(scalar) if kind.endswith("*") else scalar)
        kernel.__annotations__ = {}  # numba-cuda-mlir would take them for a second signature
        ptx, _ = cuda.compile_ptx(kernel, types.void(*parameters), cc=target.capability)
    (entry,) = re.findall(r"\.entry\s+([\w$]+)", ptx)
    return ptx.rstrip("\0").replace(entry, name)


def assemble(ptx: str, capability: tuple[int, int]) -> bytes:
    """Return the machine code, a cubin, for some PTX."""
    from cuda.bindings import nvjitlink

    source = ptx.encode() + b"\0"
    linker = nvjitlink.create(1, ["-arch=sm_{}{}".format(*capability)])
    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, source, len(source), "fms.ptx")
        nvjitlink.complete(linker)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(linker))
        nvjitlink.get_linked_cubin(linker, cubin)
    except nvjitlink.nvJitLinkError as error:
        log = bytearray(nvjitlink.get_error_log_size(linker))
        nvjitlink.get_error_log(linker, log)
        text = log.decode(errors="replace").strip("\0\n ")
        raise LinkError(f"nvJitLink failed with {error}: {text}") from error
    finally:
        nvjitlink.destroy(linker)
    return bytes(cubin)


def cubin_path(name: str, target: Target) -> Path:
    """Return a file that holds a kernel's machine code, compiling it unless the cache has it."""
    toolkit = importlib.metadata.version("cuda-bindings")
    key = (_source_digest(), installed_compilers()[target.compiler], toolkit, target)
    stem = f"{name}-{_digest(repr(key).encode())}"
    # A file's name ends in the digest of its bytes, so that a damaged one never reaches the driver.
    try:
        for path in _cache_folder().glob(f"{stem}-*.cubin"):
            if path.stem == f"{stem}-{_digest(path.read_bytes())}":
                return path
    except OSError:
        pass
    cubin = assemble(compile_ptx(name, target), target.capability)
    file_name = f"{stem}-{_digest(cubin)}.cubin"
    try:
        return _write(_cache_folder() / file_name, cubin)
    except OSError:
        return _write(_scratch_folder() / file_name, cubin)


def _cache_folder() -> Path:
    folder = os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")
    return Path(folder, "fms")


@functools.cache
def _scratch_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="fms-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _write(path: Path, data: bytes) -> Path:
    """Write a file whole or not at all, since other processes share the cache."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(data)
    os.replace(file.name, path)
    return path


@functools.cache
def _source_digest() -> str:
    kernels = sorted(Path(__file__).with_name("kernels").glob("*.py"))
    paths = [__file__, _protocol.__file__, _bookkeeping.__file__, *map(str, kernels)]
    return _digest(b"".join(Path(path).read_bytes() for path in paths))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]
