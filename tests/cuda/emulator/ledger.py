"""What the stand-in's device has been asked to do."""

import collections
import contextlib
import dataclasses


@dataclasses.dataclass
class Ledger:
    waits: int = 0
    """Times that the host would have blocked on the device."""
    downloads: list[tuple[int, ...]] = dataclasses.field(default_factory=list)
    """The shape of each copy to the host."""
    uploads: list[int] = dataclasses.field(default_factory=list)
    """The number of values in each copy to the device."""
    allocations: list[int] = dataclasses.field(default_factory=list)
    launches: collections.Counter = dataclasses.field(default_factory=collections.Counter)
    """Launches of our own kernels, by name."""
    places: set[tuple[int, int]] = dataclasses.field(default_factory=set)
    """The (device, stream) pairs that were given work."""


_open: list[Ledger] = []


@contextlib.contextmanager
def recording():
    _open.append(Ledger())
    try:
        yield _open[-1]
    finally:
        _open.pop()


def ledger():
    return _open[-1] if _open else Ledger()
