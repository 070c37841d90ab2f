"""Two stacked hourglasses with convolutional GRUs on their skip paths."""

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from ._normalizations import GLOBAL

EMBEDDING_CHANNELS = 16
# The centre head gives a foreground logit, the (y, x) step to the centre and a log radius.
HEAD_CHANNELS = {"cosine": EMBEDDING_CHANNELS, "centers": 4}
LENGTH_UNIT = 8.0  # pixels; keeps the centre head's steps and radii near 1

_CONTRAST_WINDOW = 5  # blocks of 4 x 4 pixels
_FLAT = 0.03  # less contrast than this is not stretched

State = dict[tuple[int, int], Tensor]  # (hourglass, level) -> that GRU's memory


@dataclass(frozen=True)
class Architecture:
    """What it takes to rebuild a network."""

    widths: tuple[int, ...]  # channels of each level, finest first
    stride: int  # the finest level sees stride x stride pixels as channels
    first_recurrent: int  # finer levels have plain skip paths
    residual: bool  # features also bypass each GRU, and pass from one hourglass to the next
    head: str
    normalization: str = GLOBAL

    @property
    def views(self) -> int:
        """The input's channels: the image, and in newer models its local contrast."""
        return 1 if self.normalization == GLOBAL else 2

    @property
    def sharp(self) -> bool:
        """Whether the cosine head has the sharpened loss; the paper's own network does not."""
        return self.head == "cosine" and self.residual and self.normalization != GLOBAL

    @property
    def refined_votes(self) -> bool:
        """Whether the centre head's output gets more passes; older models keep their labels."""
        return self.head == "centers" and self.normalization != GLOBAL

    @property
    def multiple(self) -> int:
        """The number that the height and width of an input must divide by."""
        return self.stride * 2 ** (len(self.widths) - 1)


def best_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def unit_vectors(x: Tensor, dim: int) -> Tensor:
    """As `functional.normalize`, which is slow along an axis that is not the innermost."""
    return x / x.square().sum(dim, keepdim=True).clamp_min(1e-24).sqrt()


def _convolution(inputs: int, outputs: int, size: int = 3, gain: float = 1.4) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, size, padding=size // 2)
    nn.init.normal_(layer.weight, std=gain / (inputs * size * size) ** 0.5)
    assert layer.bias is not None
    nn.init.zeros_(layer.bias)
    return layer


def _local_contrast(x: Tensor) -> Tensor:
    """Standardise each pixel by its surroundings, so that a dim cell looks like a bright one."""

    def around(values: Tensor) -> Tensor:
        blocks = functional.avg_pool2d(values, 4, ceil_mode=True)
        window = _CONTRAST_WINDOW
        blocks = functional.avg_pool2d(blocks, window, 1, window // 2, count_include_pad=False)
        return functional.interpolate(blocks, values.shape[2:], mode="bilinear")

    detail = x - around(x)
    return detail / (around(detail.square()).sqrt() + _FLAT) / 2


class ConvGRU(nn.Module):
    """A gated recurrent unit whose products are 3 x 3 convolutions."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.admit = _convolution(width, 2 * width, gain=0.7)
        self.admit_reset = _convolution(width, width, gain=0.7)
        self.recall_gates = _convolution(width, 2 * width, gain=0.3)
        self.recall = _convolution(width, width, gain=0.3)

    def forward(self, x: Tensor, length: int, memory: Tensor | None) -> tuple[Tensor, Tensor]:
        """Run over `length` frames stacked along the batch axis, earliest first."""
        outputs = []
        for frame, admitted in zip(x.chunk(length), self.admit(x).chunk(length), strict=True):
            update, candidate = admitted.chunk(2, dim=1)
            if memory is None:  # nothing to recall: a still image costs a third
                memory = update.sigmoid() * candidate.tanh()
            else:
                recalled_update, reset = self.recall_gates(memory).chunk(2, dim=1)
                reset = (reset + self.admit_reset(frame)).sigmoid()
                candidate = (candidate + self.recall(reset * memory)).tanh()
                memory = torch.lerp(memory, candidate, (update + recalled_update).sigmoid())
            outputs.append(memory)
        return (torch.cat(outputs) if length > 1 else outputs[0]), outputs[-1]


class Hourglass(nn.Module):
    """One convolution a level on the way down, one on the way up, and a skip path between."""

    def __init__(self, position: int, inputs: int, architecture: Architecture) -> None:
        super().__init__()
        widths = architecture.widths
        self.position = position
        self.residual = architecture.residual
        self.down = nn.ModuleList(
            _convolution(a, b) for a, b in itertools.pairwise((inputs, *widths))
        )
        self.up = nn.ModuleList(
            _convolution(b, a, gain=1.0) for a, b in itertools.pairwise((widths[0], *widths))
        )
        self.grus = nn.ModuleDict(
            {
                str(level): ConvGRU(widths[level])
                for level in range(architecture.first_recurrent, len(widths))
            }
        )
        outputs = HEAD_CHANNELS[architecture.head] * architecture.stride**2
        self.head = _convolution(widths[0], outputs, size=1, gain=0.2)

    def forward(
        self, x: Tensor, earlier: Tensor | None, length: int, state: State
    ) -> tuple[Tensor, Tensor]:
        """Return the head's output and the features under it, and update `state`."""
        skips = []
        for level, down in enumerate(self.down):
            x = down(functional.avg_pool2d(x, 2) if level else x).relu_()
            if level == 0 and self.residual and earlier is not None:
                x = x + earlier
            skip = x
            if str(level) in self.grus:
                key = (self.position, level)
                skip, state[key] = self.grus[str(level)](x, length, state.get(key))
                if self.residual:
                    skip = skip + x
            skips.append(skip)
        x = self.up[-1](skips.pop()).relu_()
        for level in reversed(range(len(skips))):
            x = functional.interpolate(x, scale_factor=2.0).add_(skips[level])
            x = self.up[level](x).relu_()
        # On one thread torch takes a slow path for a 1 x 1 convolution.
        output = functional.linear(x.movedim(1, -1), self.head.weight.flatten(1), self.head.bias)
        return output.movedim(-1, 1), x


class Network(nn.Module):
    """The recurrent stacked hourglass network."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        pixels = architecture.stride**2
        views = architecture.views
        self.first = Hourglass(0, pixels * views, architecture)
        self.second = Hourglass(
            1, pixels * (views + HEAD_CHANNELS[architecture.head]), architecture
        )
        self.to(torch.float32, memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, clips: Tensor, state: State | None = None) -> tuple[Tensor, Tensor]:
        """Map (B, T, H, W) clips to each hourglass's (B, T, C, H, W) output.

        A `state` is updated in place; pass it again to go on with the same videos.
        """
        first, second = self._heads(clips, {} if state is None else state)
        return self._as_clips(first, len(clips)), self._as_clips(second, len(clips))

    def predict(self, image: Tensor, state: State) -> Tensor:
        """Map the next (H, W) frame of one video to the second hourglass's (C, H, W) output."""
        return self._as_clips(self._heads(image[None, None], state)[1], 1)[0, 0]

    def _heads(self, clips: Tensor, state: State) -> tuple[Tensor, Tensor]:
        length, stride = clips.shape[1], self.architecture.stride
        x = clips.transpose(0, 1).flatten(0, 1)[:, None]
        if self.architecture.views == 2:
            x = torch.cat([x, _local_contrast(x)], dim=1)
        x = functional.pixel_unshuffle(x, stride).contiguous(memory_format=torch.channels_last)
        first, features = self.first(x, None, length, state)
        guide = first.movedim(1, -1)  # as it lies in memory
        if self.architecture.head == "cosine":
            guide = unit_vectors(guide.unflatten(-1, (-1, stride**2)), -2).flatten(-2)
        else:
            guide = (guide / 2).tanh()
        x = torch.cat([x.movedim(1, -1), guide], dim=-1).movedim(-1, 1)
        return first, self.second(x, features, length, state)[0]

    def _as_clips(self, output: Tensor, batch: int) -> Tensor:
        """As pixel_shuffle, which is slow on channels-last memory, and so is its gradient."""
        (frames, _, height, width), stride = output.shape, self.architecture.stride
        length = frames // batch
        cells = output.movedim(1, -1).reshape(length, batch, height, width, -1, stride, stride)
        pixels = cells.permute(1, 0, 4, 2, 5, 3, 6)
        return pixels.reshape(batch, length, -1, height * stride, width * stride)
