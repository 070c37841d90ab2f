"""Name a kernel's machine code by all that it depends on."""

import hashlib
import os
import sys
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

import llvmlite
import numba
import numpy as np

from fms.backends._numpy.runtime.numba_internals import processor

_UNRELATED_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_CUDA", "NUMBA_NUM_THREADS", "NUMBA_THREADING")


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)


def _digest_of_sources() -> str:
    backends = files("fms.backends")
    constants = (e.read_bytes() for e in backends.iterdir() if e.name.startswith("_protocol."))
    return hashlib.sha256(b"".join([*_sources(backends / "_numpy"), *constants])).hexdigest()


# Read as the kernels are imported, since the files may be upgraded while this process runs.
_SOURCES = _digest_of_sources()


def key_of(kernel: Any, arguments: tuple[Any, ...]) -> str:
    settings = sorted(
        item
        for item in os.environ.items()
        if item[0].startswith("NUMBA_") and not item[0].startswith(_UNRELATED_SETTINGS)
    )
    versions = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    facts = _SOURCES, versions, settings, processor(), kernel.__module__, list(map(str, arguments))
    return f"{kernel.__name__}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"
