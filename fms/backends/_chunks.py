"""Cut array work into pieces of bounded size."""

from collections.abc import Iterator

from fms.backends._arrays import device
from fms.backends._protocol import Array

HOST_VALUES = 2**19
"""Values in a temporary array on a CPU, where it should stay in the cache."""

DEVICE_VALUES = 2**24
"""The same on an accelerator, where each operation costs a launch."""


def values_at_once(like: Array) -> int:
    """Return the size to aim at for temporary arrays on the device of `like`."""
    return HOST_VALUES if "cpu" in str(device(like)).lower() else DEVICE_VALUES


def slices(count: int, step: int) -> Iterator[slice]:
    """Cut range(count) into slices that stop within it, as the array API demands."""
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def spans(count: int, values_each: int, like: Array) -> Iterator[slice]:
    """Cut range(count) into slices whose items together fill one temporary array."""
    return slices(count, max(1, values_at_once(like) // max(1, values_each)))
