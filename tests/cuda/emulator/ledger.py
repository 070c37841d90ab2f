"""What the emulated devices have been asked to do."""

import contextlib
import sys
import threading
from typing import NamedTuple

current = threading.local()


class Event(NamedTuple):
    kind: str
    """launch, wait, allocation, compile, fill, upload, download or copy."""
    what: object
    """A kernel's name, or a number of bytes."""
    device: int
    stream: int | None
    grid: tuple[int, ...] | None
    caller: str | None
    """The innermost line of fms."""


class Ledger(list):
    def of(self, kind):
        return [event.what for event in self if event.kind == kind]

    def count(self, kind):
        return len(self.of(kind))

    @property
    def places(self):
        """The (device, stream) pairs that were given work."""
        return {(event.device, event.stream) for event in self if event.stream is not None}


_open = []


@contextlib.contextmanager
def recording():
    _open.append(Ledger())
    try:
        yield _open[-1]
    finally:
        _open.pop()


def device():
    return getattr(current, "device", 0)


def note(kind, what, stream=None, grid=None):
    if _open:
        _open[-1].append(Event(kind, what, device(), stream, grid, _caller()))


def _caller():
    frame = sys._getframe()
    while frame and not frame.f_globals.get("__name__", "").startswith("fms."):
        frame = frame.f_back
    return frame and f"{frame.f_globals['__name__']}:{frame.f_lineno}"
