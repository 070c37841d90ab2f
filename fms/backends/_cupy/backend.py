"""CuPy arrays on one GPU and stream."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import cupy
import numpy as np

from fms.backends._arrays import is_tensor, to_numpy
from fms.backends._cupy import INSTALL
from fms.backends._cupy.cloud import CudaCloud
from fms.backends._cupy.compiler import Target, installed_compilers
from fms.backends._cupy.launch import Kernels
from fms.backends._cupy.self_check import check_kernels
from fms.backends._portable import PortableCloud
from fms.backends._protocol import Array, Cloud, Space

LEGACY_STREAM = 1
"""The handle of CUDA's default stream that means the same under any setting."""

LONGEST_CAUSE = 2000


class CudaBackend:
    """Implements `Backend` on the GPU that holds `x`, or else on the current one."""

    def __init__(self, x: Array) -> None:
        self._stream = _stream_of(x) if _is_cuda_tensor(x) else None
        self._device_id = x.device.index if _is_cuda_tensor(x) else _home(x).id

    @contextmanager
    def scope(self) -> Iterator[None]:
        with (
            cupy.cuda.Device(self._device_id),
            nullcontext() if self._stream is None else self._stream.for_cupy(),
        ):
            yield

    def receive(self, array: Array) -> Array:
        if _is_cuda_tensor(array):
            array = self._share(array)
        elif not isinstance(array, cupy.ndarray):
            array = view(array) if _is_shared(array) else to_numpy(array)
        return cupy.asarray(array)

    def _share(self, tensor: Array) -> Array:
        import torch

        home, theirs = tensor.device.index, _stream_of(tensor)
        # Torch exports from its current device.
        with torch.cuda.device(tensor.device), cupy.cuda.Device(home), theirs.for_cupy() as stream:
            array = cupy.from_dlpack(tensor.detach())
            if (home, theirs) != (self._device_id, self._stream):
                stream.synchronize()  # it will be read on another stream
            return array

    def prepare(self, x: Array, weights: Array | None, space: Space, starts: Array | None) -> Cloud:
        verdict = verify(np.dtype(space.dtype).name, space.gaussian)
        if verdict.kernels is not None:
            return CudaCloud(x, weights, space, starts, verdict.kernels)
        _require_cublas(verdict.cause)
        if verdict.cause not in _warned:
            _warned.add(verdict.cause)
            warnings.warn(
                f"fms cannot use its CUDA kernels ({verdict.cause}); using the slower portable "
                "path on the GPU instead. `fms doctor` shows the versions to report",
                RuntimeWarning,
                stacklevel=2,
            )
        return PortableCloud(x, weights, space, starts)


class Verdict(NamedTuple):
    """Kernels that passed the self-check, or else why none did."""

    kernels: Kernels | None
    cause: str = ""


_verdicts: dict[tuple[int, str, bool], Verdict] = {}
_warned: set[str] = set()
_checking = threading.Lock()


def verify(real: str, gaussian: bool) -> Verdict:
    """Check one variant of the kernels on the current device, once in each process."""
    device = cupy.cuda.Device()
    with _checking:
        if (device.id, real, gaussian) not in _verdicts:
            capability = divmod(int(device.compute_capability), 10)
            _verdicts[device.id, real, gaussian] = _try_compilers(capability, real, gaussian)
        return _verdicts[device.id, real, gaussian]


def _try_compilers(capability: tuple[int, int], real: str, gaussian: bool) -> Verdict:
    if not installed_compilers():
        return Verdict(None, f"neither numba-cuda-mlir nor numba-cuda is installed: {INSTALL}")
    causes = []
    for compiler in installed_compilers():
        kernels = Kernels(Target(compiler, capability, real))
        try:
            check_kernels(kernels, gaussian)
        except MemoryError:
            raise  # a full GPU says nothing about the kernels
        except Exception as error:  # a compiler, a linker or a driver can raise anything
            causes.append(
                f"{compiler}: {type(error).__name__}: {str(error).strip()[:LONGEST_CAUSE]}"
            )
        else:
            return Verdict(kernels)
    return Verdict(None, "; ".join(causes))


def _require_cublas(cause: str) -> None:
    """Our kernels need no cuBLAS, but the portable path's products do."""
    try:
        cupy.cuda.Device().cublas_handle  # noqa: B018
    except (ImportError, OSError) as error:
        raise ImportError(
            f"fms cannot use its CUDA kernels ({cause}), and the portable path needs cuBLAS, "
            f"which CuPy cannot load. For both: {INSTALL}"
        ) from error


def view(x: Any) -> Array:
    """Return CuPy's view of an object with `__cuda_array_interface__`, on that object's device."""
    with _home(x):
        return cupy.asarray(x)


class _ForeignStream(NamedTuple):
    """A stream's handle, under the protocol that only recent versions of torch know."""

    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.handle

    def for_cupy(self) -> Any:
        if hasattr(cupy.cuda.Stream, "from_external"):
            return cupy.cuda.Stream.from_external(self)
        return cupy.cuda.ExternalStream(self.handle)  # CuPy 13


def _stream_of(tensor: Array) -> _ForeignStream:
    import torch

    # Torch's 0 is the legacy stream, but CuPy can be set to take 0 for one of each thread.
    return _ForeignStream(torch.cuda.current_stream(tensor.device).cuda_stream or LEGACY_STREAM)


def _home(x: Any) -> Any:
    """Return the device that holds an array, or the current one."""
    if isinstance(x, cupy.ndarray):
        return x.device
    pointer = x.__cuda_array_interface__["data"][0] if _is_shared(x) else 0
    return cupy.cuda.Device(
        cupy.cuda.runtime.pointerGetAttributes(pointer).device if pointer else None
    )


def _is_cuda_tensor(x: Any) -> bool:
    return is_tensor(x) and x.device.type == "cuda"


def _is_shared(x: Any) -> bool:
    return not is_tensor(x) and hasattr(x, "__cuda_array_interface__")
