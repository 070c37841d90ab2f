"""Say what is wrong with a file, in words meant for the user."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from fms._io.memory import TooLargeError

_NOT_THE_FILES_FAULT = {errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOSPC, errno.ESTALE}


class FileError(ValueError):
    """A problem with a file."""


class SeveralArraysError(FileError):
    """A file holds several arrays or stage positions, and none was chosen."""


class NoPositionsError(FileError):
    """A stage position was asked of a file that has only one."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever its library raises: on damaged data, that can be anything."""
    try:
        yield
    except (FileError, TooLargeError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NOT_THE_FILES_FAULT:
            raise FileError(f"cannot read {path}: {error.strerror}") from error
        raise FileError(
            f"cannot read {path}: it is truncated, damaged or not what its name says "
            f"({str(error) or type(error).__name__})"
        ) from error


def import_for(path: Path, module: str, extra: str) -> Any:
    """Import the library that a file's format needs, or name the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{path} needs {module.partition(".")[0]}: pip install "faster-meanshift[{extra}]"'
        ) from error
