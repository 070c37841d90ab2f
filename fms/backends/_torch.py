"""The portable backend on torch tensors, on their own device."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import array_api_compat.torch as xp
import torch

from fms.backends._portable import PortableBackend, PortableCloud
from fms.backends._protocol import Array, Cloud, Space


def without_autocast(device: torch.device) -> AbstractContextManager[object]:
    """Return a context in which the caller's mixed precision does not reach our arithmetic."""
    if not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    return torch.autocast(device.type, enabled=False)


class TorchCloud(PortableCloud):
    def count_labels(self, labels: Array, k: int) -> Array:
        return torch.bincount(labels + 1, minlength=k + 1)[1:]


class TorchBackend(PortableBackend):
    """Implements `Backend` for the tensors on one device."""

    def __init__(self, device: torch.device | str) -> None:
        super().__init__(xp, torch.device(device))

    @contextmanager
    def scope(self) -> Iterator[None]:
        with torch.no_grad(), without_autocast(self.device):
            yield

    def prepare(self, x: Array, weights: Array | None, space: Space, starts: Array | None) -> Cloud:
        return TorchCloud(x, weights, space, starts)
