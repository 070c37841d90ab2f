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


class Runner:
    """Takes the frames of one video in turn, and keeps each tile's recurrent state."""

    def __init__(
        self, network: Network, scale: float, sign: int = 1, levels: Levels | None = None
    ) -> None:
        self.network = network
        self.scale = scale
        self.sign = sign
        self.levels = levels
        self.states: dict[tuple[int, int], State] = defaultdict(dict)

    @torch.inference_mode()
    def __call__(self, plane: Plane) -> Tensor:
        """Return the (C, h, w) output for an (H, W) frame, where h is H times the scale."""
        architecture = self.network.architecture
        device = next(self.network.parameters()).device
        image = network_input(plane, self.scale, architecture.normalization, self.sign, self.levels)
        height, width = image.shape
        multiple, tile = architecture.multiple, _TILE * architecture.stride
        padding = (0, -height % multiple), (0, -width % multiple)
        padded = torch.from_numpy(np.pad(image, padding, mode="symmetric"))
        output = padded.new_empty((HEAD_CHANNELS[architecture.head], *padded.shape))
        for y, x in itertools.product(range(0, height, tile), range(0, width, tile)):
            top, left = max(y - _MARGIN, 0), max(x - _MARGIN, 0)
            window = padded[top : y + tile + _MARGIN, left : x + tile + _MARGIN]
            with without_autocast(device):
                result = self.network.predict(window.to(device), self.states[y, x])
            inner = result[:, y - top :, x - left :]
            output[:, y : y + tile, x : x + tile] = inner[:, :tile, :tile]
        return output[:, :height, :width]
