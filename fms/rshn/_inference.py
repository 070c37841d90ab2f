"""Run the network over a video of any frame size, a tile at a time."""

import itertools
from collections import defaultdict

import numpy as np
import torch
from torch import Tensor

from fms.backends._torch import without_autocast

from ._levels import Levels, Plane, network_input
from ._network import HEAD_CHANNELS, Network, State

_TILE = 512  # cells of the finest level
_MARGIN = 64  # pixels of context around a tile; a multiple of every preset's coarsest step
_MIRRORS = (), (-2, -1), (-2,), (-1,)


def affordable_mirrors(network: Network, scale: float) -> int:
    """Return how many mirror images of a shrunken frame cost no more than the frame itself."""
    if not network.architecture.refined_votes:
        return 1
    return 4 if scale <= 0.5 else 2 if scale <= 0.7 else 1


class Runner:
    """Takes the frames of one video in turn, and keeps each tile's recurrent state.

    With `mirrors`, the centre head's output is the mean over so many mirror images.
    """

    def __init__(
        self,
        network: Network,
        scale: float,
        sign: int = 1,
        levels: Levels | None = None,
        mirrors: int = 1,
    ) -> None:
        self.network = network
        self.scale = scale
        self.sign = sign
        self.levels = levels
        self.mirrors = _MIRRORS[:mirrors]
        self.states: dict[tuple[int, ...], State] = defaultdict(dict)

    @torch.inference_mode()
    def __call__(self, plane: Plane) -> Tensor:
        """Return the (C, h, w) output for an (H, W) frame, where h is H times the scale."""
        normalization = self.network.architecture.normalization
        image = network_input(plane, self.scale, normalization, self.sign, self.levels)
        total = self._run(image, ())
        for axes in self.mirrors[1:]:
            output = self._run(image, axes).flip(axes)
            output[[3 + axis for axis in axes]] *= -1  # the steps to the centre
            total += output
        return total.div_(len(self.mirrors))

    def _run(self, image: np.ndarray, axes: tuple[int, ...]) -> Tensor:
        architecture = self.network.architecture
        device = next(self.network.parameters()).device
        height, width = image.shape
        multiple, tile = architecture.multiple, _TILE * architecture.stride
        padding = (0, -height % multiple), (0, -width % multiple)
        padded = torch.from_numpy(np.pad(np.flip(image, axes), padding, mode="symmetric"))
        output = padded.new_empty((HEAD_CHANNELS[architecture.head], *padded.shape))
        for y, x in itertools.product(range(0, height, tile), range(0, width, tile)):
            top, left = max(y - _MARGIN, 0), max(x - _MARGIN, 0)
            window = padded[top : y + tile + _MARGIN, left : x + tile + _MARGIN]
            with without_autocast(device):
                result = self.network.predict(window.to(device), self.states[(y, x, *axes)])
            inner = result[:, y - top :, x - left :]
            output[:, y : y + tile, x : x + tile] = inner[:, :tile, :tile]
        return output[:, :height, :width]
