"""Turn errors, warnings and interruptions into one line and an exit code."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fms._cli.arguments import flag

_CLI_MODULES = {
    "PIL",
    "charset_normalizer",
    "h5py",
    "imagecodecs",
    "matplotlib",
    "openpyxl",
    "pandas",
    "psutil",
    "pyarrow",
    "rich",
    "tifffile",
    "zarr",
}
_KEYWORD = re.compile(
    r"(?<![^ (])((?:max_iter|max_clusters|max_gap|min_size|n_jobs|n_neighbors|random_state"
    r"|coordinate_weight)(?=[ ,;=)]|$)"
    r'|(?:metric|backend|seeds|kernel|background|bandwidth|assign)(?==))(?:="?(\w+)"?)?'
)
_ARGUMENT = re.compile(r"(?<![^ ])x(?= (has|looks|starts|into) )")
"""The library's name for the points, which in a table is as likely a column's."""


def run_reporting(command: Callable[[], int]) -> int:
    """Run a command; with FMS_DEBUG set, its errors keep their tracebacks."""
    expected = (OSError, ValueError, TypeError, ImportError, MemoryError, RuntimeError)
    try:
        with _warnings_as_lines(), _unwinding_on_sigterm():
            code = command()
            sys.stdout.flush()
            return code
    except KeyboardInterrupt:
        _say("fms: interrupted")
        return 130
    except BrokenPipeError:
        # Python flushes again on its way out, which would print a second error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except expected as error:
        if os.environ.get("FMS_DEBUG"):
            raise
        _say(f"fms: error: {_explain(error)}")
        return 1


def _explain(error: Exception) -> str:
    if isinstance(error, ImportError) and (error.name or "").split(".")[0] in _CLI_MODULES:
        return f'this needs {error.name}: pip install "faster-meanshift[cli]"'
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    names_a_file = isinstance(error, OSError) or type(error).__module__.startswith("fms._io")
    return (str(error) if names_a_file else _in_flags(str(error))) or type(error).__name__


def printable(text: str) -> str:
    """Make one safe line: file names and cells may hold line breaks and terminal escapes."""
    line = " ".join(part.strip() for part in text.splitlines())
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _in_flags(text: str) -> str:
    """Reword the library's metric="euclidean" as --metric euclidean."""

    def reworded(match: re.Match[str]) -> str:
        value = f" {match[2].lower()}" if match[2] else ""
        return flag(match[1]) + value

    text = _ARGUMENT.sub("the input", text)
    return _KEYWORD.sub(reworded, text).replace("check channel_axis", "check --axes")


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    seen = set()

    def show(message: Warning | str, *args: object, **kwargs: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _say(f"fms: warning: {_in_flags(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Let a job scheduler's SIGTERM remove partial outputs, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
