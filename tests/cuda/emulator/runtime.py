"""The CUDA runtime, which is linked into CuPy. Device memory is host memory, filled with NaN."""

import ctypes
import re

from tests.cuda.emulator import ledger, native
from tests.cuda.emulator.ledger import note
from tests.cuda.emulator.native import create, int32, libc, put, put_word, succeed

DEVICES, HOST = 2, -1
NAME, MEMORY, VERSION = b"Emulated GPU\0", 2**34, 13000
ALIGNMENT = 512

# By the numbers of cudaDeviceAttr: a device of compute capability 7.5.
ATTRIBUTES = {1: 1024, 5: 2**31 - 1, 6: 65535, 7: 65535, 8: 49152, 10: 32, 16: 40, 39: 1024}
ATTRIBUTES |= {41: 1, 75: 7, 76: 5, 97: 65536, 115: 1}

ERROR_TEXT = ctypes.create_string_buffer(b"error in the emulator")

libc.aligned_alloc.restype, libc.aligned_alloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t] * 2
libc.free.argtypes = [ctypes.c_void_p]
_blocks = {}


def install():
    from cupy_backends.cuda.api import runtime

    for name, address in native.functions_in(runtime).items():
        if re.fullmatch(r"cuda[A-Z]\w+", name) and name != "cudaRuntimeGetVersion":
            native.patch(address, FUNCTIONS.get(name.removesuffix("_v2")) or native.missing(name))


def _home(address):
    """Return the device that holds an address, HOST for pinned memory, or else None."""
    blocks = list(_blocks.items())
    return next((home for start, (size, home) in blocks if start <= address < start + size), None)


def _allocate(out, size, home):
    address = libc.aligned_alloc(ALIGNMENT, (size // ALIGNMENT + 1) * ALIGNMENT)
    ctypes.memset(address, 0xFF, size)
    _blocks[address] = size, home
    put_word(out, address)
    if home != HOST:
        note("allocation", size)


def _free(address):
    if address:
        del _blocks[address]
        libc.free(address)


def _copy(to, source, size, stream, waits=False):
    ctypes.memmove(to, source, size)
    from_host, to_host = (_home(address) in (None, HOST) for address in (source, to))
    note("upload" if from_host else "download" if to_host else "copy", size, stream)
    if waits and to_host and not from_host:
        note("wait", "copy")


def _fill(address, value, size, stream):
    ctypes.memset(address, int32(value), size)
    note("fill", size, stream)


def _describe_pointer(out, address):
    home = _home(address)
    put(out, {None: 0, HOST: 1}.get(home, 2))
    put(out + 4, -2 if home is None else max(home, 0))
    put_word(out + 8, address)
    put_word(out + 16, 0)


def _describe_device(out, device):
    ctypes.memset(out, 0, 700)  # the offsets are those of cudaDeviceProp
    ctypes.memmove(out, NAME, len(NAME))
    put_word(out + 288, MEMORY)
    put(out + 308, 32)
    put(out + 320, 1024)


def attribute(out, number, device):
    put(out, ATTRIBUTES.get(int32(number), 0))


def memory_info(free, total):
    put_word(free, MEMORY)
    put_word(total, MEMORY)


FUNCTIONS = {
    "cudaGetDevice": lambda out: put(out, ledger.device()),
    "cudaSetDevice": lambda device: setattr(ledger.current, "device", int32(device)),
    "cudaGetDeviceCount": lambda out: put(out, DEVICES),
    "cudaDriverGetVersion": lambda out: put(out, VERSION),
    "cudaDeviceGetAttribute": attribute,
    "cudaGetDeviceProperties": _describe_device,
    "cudaDeviceCanAccessPeer": lambda out: put(out, 0),
    "cudaMalloc": lambda out, size: _allocate(out, size, ledger.device()),
    "cudaHostAlloc": lambda out, size: _allocate(out, size, HOST),
    "cudaFree": _free,
    "cudaFreeHost": _free,
    "cudaMemGetInfo": memory_info,
    "cudaPointerGetAttributes": _describe_pointer,
    "cudaMemcpy": lambda to, source, size: _copy(to, source, size, 0, waits=True),
    "cudaMemcpyAsync": lambda to, source, size, _, stream: _copy(to, source, size, stream),
    "cudaMemcpyPeer": lambda to, _, source, __, size: _copy(to, source, size, 0),
    "cudaMemcpyPeerAsync": lambda to, _, source, __, size, stream: _copy(to, source, size, stream),
    "cudaMemset": lambda address, value, size: _fill(address, value, size, 0),
    "cudaMemsetAsync": _fill,
    "cudaStreamSynchronize": lambda stream: note("wait", "stream", stream),
    "cudaDeviceSynchronize": lambda: note("wait", "device"),
    "cudaEventSynchronize": lambda: note("wait", "event"),
    "cudaStreamIsCapturing": lambda stream, out: put(out, 0),
    "cudaGetErrorName": lambda: ctypes.addressof(ERROR_TEXT),
    "cudaGetErrorString": lambda: ctypes.addressof(ERROR_TEXT),
    **dict.fromkeys(("cudaStreamCreate", "cudaStreamCreateWithFlags"), create),
    **dict.fromkeys(("cudaStreamCreateWithPriority", "cudaEventCreateWithFlags"), create),
    **dict.fromkeys(("cudaStreamDestroy", "cudaStreamQuery", "cudaStreamWaitEvent"), succeed),
    **dict.fromkeys(("cudaEventDestroy", "cudaEventQuery", "cudaEventRecord"), succeed),
    "cudaGetLastError": succeed,
}
