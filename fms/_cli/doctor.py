"""`fms doctor`: what is installed, what it runs on, and whether each backend works."""

import argparse
import functools
import importlib.metadata
import importlib.util
import itertools
import platform
from collections.abc import Callable, Iterator
from typing import Any, Literal

from fms._cli.messages import printable
from fms._version import __version__

PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "llvmlite",
    "array-api-compat",
    "scikit-learn",
    "torch",
    "dask",
    "zarr",
    "tifffile",
    "napari",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "numba-cuda-mlir",
    "numba-cuda",
    "cuda-bindings",
    "cuda-toolkit",
)

_Checks = Iterator[tuple[str, Callable[[], str]]]
"""Each device of a backend, with a call that says how the backend fared there."""


class _UnavailableError(Exception):
    """A backend lacks a package or a device, which is no fault."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "doctor",
        help="show versions and devices, compile ahead, and check each backend",
        description="Print versions, the CPU's vector width, threads and devices; compile every "
        "kernel ahead, as for a Docker image; and check each backend. "
        "The exit code is 1 if a backend that is installed fails.",
    )
    parser.add_argument(
        "--benchmark",
        action="store_true",
        help="also check and time each backend on the shipped embedding, and print a report to "
        "paste into an issue",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from fms.backends._numpy import vector_bits
    from fms.backends._numpy.runtime.cores import thread_count

    print("Versions")
    _line("fms", __version__)
    _line("Python", f"{platform.python_version()} on {platform.platform(terse=True)}")
    for package in PACKAGES:
        try:
            _line(package, importlib.metadata.version(package))
        except importlib.metadata.PackageNotFoundError:
            continue
    print("\nCPU")
    _line("vector width", f"{vector_bits()} bits ({platform.machine()})")
    _line("threads", str(thread_count(None)))

    print(
        "\nBackends (the first check compiles their kernels, which can take a minute)", flush=True
    )
    failed = False
    for backend, checks in (("numpy", _numpy), ("torch", _torch), ("cupy", _cupy)):
        try:
            for device, check in checks():
                outcome = _outcome(check)
                failed |= outcome.startswith("FAILED")
                _line(backend, f"{device}: {outcome}")
        except _UnavailableError as error:
            _line(backend, f"not available: {error}")
        except Exception as error:  # a broken install can raise anything on import
            failed = True
            _line(backend, _failure(error))
    if args.benchmark:
        from fms._cli import benchmark

        failed |= not benchmark.report()
    return int(failed)


def _line(name: str, text: str) -> None:
    print(f"  {name:<18}{printable(text)}", flush=True)


def _outcome(check: Callable[[], str]) -> str:
    try:
        return check()
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> str:
    return f"FAILED: {type(error).__name__}: {error}"


def _numpy() -> _Checks:
    yield "CPU", _check_cpu_kernels


def _check_cpu_kernels() -> str:
    import numba

    from fms.backends._numpy.runtime.cores import thread_count
    from fms.backends._numpy.unavailable import KernelsUnavailableError

    if vars(numba.config)["DISABLE_JIT"]:
        return (
            f"{_cluster_blobs('numpy', lambda x: x)}, on the slow path (NUMBA_DISABLE_JIT is set)"
        )
    from fms.backends._numpy.precompile import precompile

    try:
        precompile(thread_count(None))
    except KernelsUnavailableError as error:
        return f"FAILED, so the portable path is used: {error.__cause__!r}"
    return f"{_cluster_blobs('numpy', lambda x: x)}, with every kernel compiled"


def _torch() -> _Checks:
    if importlib.util.find_spec("torch") is None:
        raise _UnavailableError('pip install "faster-meanshift[torch]"')
    import torch

    devices = {"cpu": "CPU"}
    for i in range(torch.cuda.device_count() if torch.cuda.is_available() else 0):
        devices[f"cuda:{i}"] = f"GPU {i}, {torch.cuda.get_device_name(i)}"
    if torch.backends.mps.is_available():
        devices["mps"] = "Apple GPU"
    for device, name in devices.items():
        place = functools.partial(torch.as_tensor, device=device)
        yield name, functools.partial(_cluster_blobs, "torch", place)


def _cupy() -> _Checks:
    from fms.backends import _cupy

    try:
        _cupy.open_backend(None)
    except (ImportError, RuntimeError) as error:
        raise _UnavailableError(error) from None
    import cupy

    runtime = cupy.cuda.runtime
    driver = "CUDA {}.{} driver".format(*divmod(runtime.driverGetVersion() // 10, 100))
    for i in range(runtime.getDeviceCount()):
        facts = runtime.getDeviceProperties(i)
        name = (
            f"GPU {i}, {facts['name'].decode()}, sm_{cupy.cuda.Device(i).compute_capability}, "
            f"{facts['totalGlobalMem'] / 2**30:.0f} GiB, {driver}"
        )
        yield name, functools.partial(_check_cuda_kernels, i)


def _check_cuda_kernels(device: int) -> str:
    import cupy

    from fms.backends._cupy.backend import verify

    compilers = set()
    with cupy.cuda.Device(device):
        for real, gaussian in itertools.product(("float32", "float64"), (False, True)):
            verdict = verify(real, gaussian)
            if verdict.kernels is None:
                return f"FAILED, so the portable path is used: {verdict.cause}"
            compilers.add(verdict.kernels.target.compiler)
        return f"{_cluster_blobs('cupy', cupy.asarray)}, with {' and '.join(sorted(compilers))}"


def _cluster_blobs(backend: Literal["numpy", "torch", "cupy"], place: Callable[[Any], Any]) -> str:
    """Cluster three groups that lie far apart, whose labels and centres are known."""
    import numpy as np

    import fms
    from fms.backends._arrays import to_numpy

    truth = np.repeat(np.arange(3), [1400, 1000, 600])
    x = np.eye(8)[truth] + np.random.default_rng(0).normal(0, 0.02, (len(truth), 8))
    result = fms.meanshift(place(x.astype(np.float32)), 0.5, metric="euclidean", backend=backend)
    means = np.stack([x[truth == label].mean(axis=0) for label in range(3)])
    if not np.array_equal(to_numpy(result.labels), truth):
        return "FAILED: wrong labels"
    return (
        "ok" if np.allclose(to_numpy(result.centers), means, atol=1e-4) else "FAILED: wrong centres"
    )
