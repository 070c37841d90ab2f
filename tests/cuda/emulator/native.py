"""Build C, and make functions of loaded libraries jump to Python."""

import atexit
import ctypes
import hashlib
import itertools
import os
import subprocess
import traceback
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
FLAGS = "-shared -fPIC -w -march=native -ffp-contract=off -fwrapv -fno-math-errno"
FLAGS += " -fno-strict-aliasing -fcf-protection=none"  # the last forbids jumps between stacks

UNKNOWN_ERROR, NOT_SUPPORTED = 999, 801
JUMP, RETURN_ZERO = b"\xff\x25\0\0\0\0", b"\x31\xc0\xc3"
PAGE, READ_WRITE_RUN = 4096, 7

libc = ctypes.CDLL(None)
libc.mprotect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
_handles, _callbacks, _patched = itertools.count(0x1000, 16), [], []


def cache_folder():
    folder = Path(os.environ["FMS_TEST_CACHE"], "emulator")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def publish(path, write):
    """Make a file whole or not at all: the workers of a run share the cache."""
    draft = path.with_suffix(f".{os.getpid()}")
    write(draft)
    draft.replace(path)


def build(source, *flags, mode=ctypes.DEFAULT_MODE):
    """Return the library of some C, which may include machine.h."""
    key = source + (HERE / "machine.h").read_text() + repr(flags)
    path = cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()}.so"
    if not path.exists():
        command = ["cc", *FLAGS.split(), *flags, "-I", HERE, "-xc", "-", "-lm", "-o"]
        publish(
            path, lambda to: subprocess.run([*command, to], input=source, text=True, check=True)
        )
    return ctypes.CDLL(str(path), mode)


def callback(function):
    """Return the address of a function of 64-bit words, which returns a status or None."""

    def guarded(*words):
        try:
            return function(*words) or 0
        except BaseException:
            traceback.print_exc()
            return UNKNOWN_ERROR

    words = [ctypes.c_uint64] * function.__code__.co_argcount
    _callbacks.append(ctypes.CFUNCTYPE(ctypes.c_uint64, *words)(guarded))
    return address_of(_callbacks[-1])


def address_of(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def patch(address, function):
    code = JUMP + callback(function).to_bytes(8, "little")
    page = address - address % PAGE
    assert not libc.mprotect(page, address + len(code) - page, READ_WRITE_RUN)
    ctypes.memmove(address, code, len(code))
    _patched.append(address)


@atexit.register
def _disarm():
    """Destructors still free memory after the interpreter has gone."""
    for address in _patched:
        ctypes.memmove(address, RETURN_ZERO, len(RETURN_ZERO))


def stub_library(soname, names, functions):
    """Load a library under a name that others link to, with these of its functions working."""
    room = '__asm__(".text\\n.globl {0}\\n.type {0},@function\\n{0}: .fill 32,1,0xcc");\n'
    source = "".join(map(room.format, names))
    linking = f"-Wl,-soname,{soname},--default-symver"
    library = build(source, linking, mode=ctypes.RTLD_GLOBAL)
    for name in names:
        patch(address_of(library[name]), functions.get(name) or missing(name))
    return library


def symbols(path, *options):
    listing = subprocess.run(["nm", *options, path], text=True, capture_output=True, check=True)
    return [line.split() for line in listing.stdout.splitlines()]


def functions_in(module):
    """Return the address of each function that is linked into an extension module."""
    path = os.path.realpath(module.__file__)
    maps = Path("/proc/self/maps").read_text().splitlines()
    base = min(int(line.split("-")[0], 16) for line in maps if line.endswith(path))
    return {row[2]: base + int(row[0], 16) for row in symbols(path) if row[1] in "tT"}


def missing(name):
    def refuse():
        print(f"the emulator lacks {name}")
        return NOT_SUPPORTED

    return refuse


def succeed():
    pass


def int32(word):
    return ctypes.c_int32(word).value


def put(address, value):
    ctypes.c_int32.from_address(address).value = value


def put_word(address, value):
    ctypes.c_uint64.from_address(address).value = value


def new_handle(address):
    put_word(address, handle := next(_handles))
    return handle


def create(address):
    new_handle(address)


def view(address, count, dtype):
    if not count:
        return np.empty(0, dtype)
    memory = ctypes.c_char * (count * np.dtype(dtype).itemsize)
    return np.frombuffer(memory.from_address(address), dtype)
