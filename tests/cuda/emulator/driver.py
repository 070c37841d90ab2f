"""The CUDA driver. It loads PTX; for machine code, it finds the PTX that this came from."""

import ctypes
import hashlib
from pathlib import Path

from tests.cuda.emulator import ledger, native, runtime
from tests.cuda.emulator.native import int32, new_handle, put, put_word, succeed
from tests.cuda.emulator.runner import KernelFault, Program

NOT_FOUND, WRONG_DEVICE, LAUNCH_FAILED = 500, 400, 719
FIRST_CONTEXT = 0x100
MOST_THREADS = 1024

_modules, _kernels, _library = {}, {}, []


def install():
    _library.append(native.stub_library("libcuda.so.1", list(FUNCTIONS), FUNCTIONS))


def ptx_path(cubin):
    return native.cache_folder() / f"{hashlib.sha256(cubin).hexdigest()}.ptx"


def _text(address):
    return ctypes.string_at(address).decode()


def _load(out, ptx, checked):
    _modules[new_handle(out)] = Program.of(ptx, checked), ledger.device()


def _load_file(out, name):
    """Only fms loads files, and only its kernels are checked."""
    _load(out, ptx_path(Path(_text(name)).read_bytes()).read_text(), checked=True)


def _find_kernel(out, module, name):
    program, device = _modules[module]
    if _text(name) not in program.entries:
        return NOT_FOUND
    _kernels[new_handle(out)] = program, _text(name), device


def _launch(kernel, x, y, z, threads_x, threads_y, threads_z, shared_bytes, stream, parameters):
    program, name, device = _kernels[kernel]
    if device != ledger.device():
        return WRONG_DEVICE
    grid, block = tuple(map(int32, (x, y, z))), tuple(map(int32, (threads_x, threads_y, threads_z)))
    ledger.note("launch", name, stream, grid)
    try:
        if program.checked:
            program.run_checked(name, grid, block, ledger.current.arguments)
        else:
            program.run(name, grid, block, parameters)
    except KernelFault as fault:
        ledger.current.fault = fault
        return LAUNCH_FAILED


def _find_function(name, out, version, flags, status):
    name = _text(name)
    known = name in FUNCTIONS
    address = (
        native.address_of(_library[0][name]) if known else native.callback(native.missing(name))
    )
    put_word(out, address)
    if status:
        put(status, 0)


def _write(data):
    def write(out):
        ctypes.memmove(out, data, len(data))

    return write


def _context(out):
    put_word(out, FIRST_CONTEXT + ledger.device())


def _error_text(status, out):
    put_word(out, ctypes.addressof(runtime.ERROR_TEXT))


FUNCTIONS = {
    "cuModuleLoadData": lambda out, ptx: _load(out, _text(ptx), checked=False),
    "cuModuleLoad": _load_file,
    "cuModuleGetFunction": _find_kernel,
    "cuLaunchKernel": _launch,
    "cuFuncGetAttribute": lambda out, number: put(out, 0 if int32(number) else MOST_THREADS),
    "cuGetProcAddress_v2": _find_function,
    "cuGetExportTable": lambda: native.NOT_SUPPORTED,
    "cuGetErrorName": _error_text,
    "cuGetErrorString": _error_text,
    "cuDriverGetVersion": lambda out: put(out, runtime.VERSION),
    "cuDeviceGetCount": lambda out: put(out, runtime.DEVICES),
    "cuDeviceGet": lambda out, device: put(out, int32(device)),
    "cuDeviceGetAttribute": runtime.attribute,
    "cuDeviceGetName": _write(runtime.NAME),
    "cuDeviceGetUuid": _write(bytes(range(16))),
    "cuDevicePrimaryCtxRetain": lambda out, device: put_word(out, FIRST_CONTEXT + int32(device)),
    "cuCtxGetCurrent": _context,
    "cuCtxGetDevice": lambda out: put(out, ledger.device()),
    "cuStreamGetCtx": lambda stream, out: _context(out),
    "cuMemGetInfo": runtime.memory_info,
    **dict.fromkeys(("cuInit", "cuModuleUnload", "cuFuncSetAttribute"), succeed),
    **dict.fromkeys(("cuCtxSetCurrent", "cuCtxPushCurrent", "cuCtxPopCurrent"), succeed),
    "cuDevicePrimaryCtxRelease": succeed,
}
