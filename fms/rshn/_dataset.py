"""Annotated frames as examples to train on, and to validate on."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ._annotations import Frame, Reading, read_videos
from ._labels import UNKNOWN, cell_areas, typical_diameter
from ._normalizations import STAIN
from ._scale import USUAL_DIAMETER

_MOST_HELD_OUT = 60
_MOST_JUDGED = 20
_DIMMER_BACKGROUND = 0.85  # the share of it that a stained cell outshines


@dataclass(frozen=True)
class Example:
    """An annotated frame, within the run of frames that a clip may take in."""

    video: list[Frame]
    index: int
    diameter: float
    anchors: np.ndarray  # (cells, 2): the places worth looking at
    weight: float = 1.0  # how often it is drawn, beside others with as many cells
    drawn: bool = False  # not photographed, so it has its own texture and noise

    @property
    def odds(self) -> float:
        """One crop covers less of an image with many cells, so such images are drawn more often."""
        return float(self.weight * len(self.anchors) ** 0.35)

    @property
    def frame(self) -> Frame:
        return self.video[self.index]

    def clip(self, length: int) -> Sequence[Frame]:
        """Return `length` frames that include this one, or it alone if the video is too short."""
        if len(self.video) < length:
            return [self.frame]
        start = max(self.index + 1 - length, 0)
        return self.video[start : start + length]


class Dataset(NamedTuple):
    training: list[Example]
    validation: list[Example]

    def fingerprint(self) -> int:
        """Return a checksum of the annotated frames."""
        checksum = 0
        for example in self.training + self.validation:
            for array in example.frame:
                checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        return checksum

    def looks_stained(self) -> bool:
        """Tell whether brightness alone sets the cells off, in frames normalised as stained."""
        shares = []
        for example in self.training[:: len(self.training) // _MOST_JUDGED + 1]:
            image, labels = example.frame
            if labels.max() > 0 and (labels == 0).any():
                smooth = ndimage.uniform_filter(image.astype(np.float32), 3)
                shares.append(np.mean(smooth[labels == 0] < np.median(smooth[labels > 0])))
        return not shares or bool(np.median(shares) > _DIMMER_BACKGROUND)


def read_dataset(folder: Path, normalization: str = STAIN, channel: str | None = None) -> Dataset:
    """Read a folder, and hold out a tenth of its annotated frames: the same ones every time."""
    videos = read_videos(folder, Reading(normalization, channel))
    examples = [
        example_of(video, index)
        for video in videos
        for index, frame in enumerate(video)
        if len(video) == 1 or frame.labels.max() > 0
    ]
    with_cells = {i for i, example in enumerate(examples) if example.frame.labels.max() > 0}
    if not with_cells:
        raise ValueError(f"the masks in {folder} outline no cells")
    count = min(max(len(examples) // 10, len(examples) > 2), _MOST_HELD_OUT)
    held_out = set(np.random.default_rng(0).permutation(len(examples))[:count].tolist())
    if with_cells <= held_out:  # training would never see a cell
        held_out -= with_cells
    validation = [example_of([examples[i].frame], 0) for i in sorted(held_out)]
    for i in held_out:  # clips of its neighbours must not teach its outlines
        frame = examples[i].frame
        examples[i].video[examples[i].index] = Frame(
            frame.image, np.full_like(frame.labels, UNKNOWN)
        )
    return Dataset([e for i, e in enumerate(examples) if i not in held_out], validation)


def example_of(video: list[Frame], index: int, drawn: bool = False) -> Example:
    labels = video[index].labels
    boxes = [box for box in ndimage.find_objects(np.maximum(labels, 0)) if box]
    if not boxes:
        return Example(video, index, USUAL_DIAMETER, np.array([labels.shape]) / 2)
    anchors = np.array([[(side.start + side.stop) / 2 for side in box] for box in boxes])
    return Example(video, index, typical_diameter(cell_areas(labels)), anchors, drawn=drawn)
