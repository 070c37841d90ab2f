"""Read annotated frames: images/ with masks/, or the Cell Tracking Challenge layout."""

import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from fms._io.folders import list_files
from fms._io.images import read_image

from ._intensity import normalize, to_grey
from ._labels import UNKNOWN, as_markers, cell_areas, typical_diameter
from ._scale import USUAL_DIAMETER

_MOST_HELD_OUT = 60
_Key = TypeVar("_Key")


class Frame(NamedTuple):
    image: np.ndarray  # normalised, float16
    labels: np.ndarray  # training labels


@dataclass(frozen=True)
class Example:
    """An annotated frame, within the run of frames that a clip may take in."""

    video: list[Frame]
    index: int
    diameter: float
    anchors: np.ndarray  # (cells, 2): the places worth looking at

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


def read_dataset(folder: Path) -> Dataset:
    """Read a folder, and hold out a tenth of its annotated frames: the same ones every time."""
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder")
    sequences = [path for path in sorted(folder.iterdir()) if _annotation_folders(path)]
    if (folder / "images").is_dir() and (folder / "masks").is_dir():
        videos = _read_stills(folder)
    elif sequences or _annotation_folders(folder.absolute()):
        videos = [video for path in sequences or [folder] for video in _read_sequence(path)]
    else:
        raise ValueError(
            f"{folder} must hold images/ and masks/, or Cell Tracking Challenge sequences such "
            "as 01/ with 01_GT/SEG/"
        )
    examples = [
        _example(video, index)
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
    validation = [_example([examples[i].frame], 0) for i in sorted(held_out)]
    for i in held_out:  # clips of its neighbours must not teach its outlines
        frame = examples[i].frame
        examples[i].video[examples[i].index] = Frame(
            frame.image, np.full_like(frame.labels, UNKNOWN)
        )
    return Dataset([e for i, e in enumerate(examples) if i not in held_out], validation)


def _example(video: list[Frame], index: int) -> Example:
    labels = video[index].labels
    boxes = [box for box in ndimage.find_objects(np.maximum(labels, 0)) if box]
    if not boxes:
        return Example(video, index, USUAL_DIAMETER, np.array([labels.shape]) / 2)
    anchors = np.array([[(side.start + side.stop) / 2 for side in box] for box in boxes])
    return Example(video, index, typical_diameter(cell_areas(labels)), anchors)


def _read_frame(path: Path) -> np.ndarray:
    image = read_image(path)
    try:
        return normalize(to_grey(image)).clip(-100, 100).astype(np.float16)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def _read_mask(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    mask = read_image(path, labels=True)
    if mask.shape != shape:
        raise ValueError(
            f"{path} has shape {mask.shape} but its image has {shape}; a mask is one plane of "
            "labels, of its image's size"
        )
    if mask.min() < 0 or not np.isfinite(mask).all() or (mask % 1).any():
        raise ValueError(f"{path} must hold 0 for background and a whole number for each cell")
    return mask.astype(np.int64)


def _numbered_from_one(mask: np.ndarray) -> np.ndarray:
    inside = mask > 0
    names, cells = np.unique(mask[inside], return_inverse=True)
    if len(names) == 1:  # a binary mask
        return ndimage.label(inside, np.ones((3, 3)))[0]
    labels = np.zeros(mask.shape, np.int32)
    labels[inside] = cells + 1
    return labels


def _one_each(files: Iterable[tuple[_Key, Path]]) -> dict[_Key, Path]:
    """Index files by their image's name or time, which no two may share."""
    index: dict[_Key, Path] = {}
    for key, path in files:
        if index.setdefault(key, path) != path:
            raise ValueError(
                f"{index[key]} and {path} stand for the same 2D image; move one out of the folder"
            )
    return index


def _read_stills(folder: Path) -> list[list[Frame]]:
    masks = _one_each((path.stem, path) for path in list_files(folder / "masks"))
    videos = []
    for path in list_files(folder / "images"):
        if path.stem not in masks:
            raise ValueError(f"{path} has no mask of the same name in {folder / 'masks'}")
        image = _read_frame(path)
        videos.append([Frame(image, _numbered_from_one(_read_mask(masks[path.stem], image.shape)))])
    return videos


def _annotation_folders(sequence: Path) -> list[Path]:
    """List a sequence's folders of outlines, the gold ones first."""
    folders = [sequence.parent / f"{sequence.name}_{kind}" / "SEG" for kind in ("GT", "ST")]
    return [folder for folder in folders if folder.is_dir() and sequence.is_dir()]


def _by_time(folder: Path) -> dict[int, Path]:
    paths = list_files(folder) if folder.is_dir() else []
    return _one_each((int(n[0]), path) for path in paths if (n := re.search(r"\d+$", path.stem)))


def _read_sequence(sequence: Path) -> list[list[Frame]]:
    """Return one video; or single frames, if no markers say which cell is which."""
    sequence = sequence.absolute()
    sources = [_by_time(folder) for folder in _annotation_folders(sequence)]
    markers = _by_time(sequence.parent / f"{sequence.name}_GT" / "TRA")
    images, outlines = {}, {}
    for time, path in _by_time(sequence).items():
        if time in markers or any(time in source for source in sources):
            image = images[time] = _read_frame(path)
            outlines[time] = np.zeros(image.shape, np.int32)
            for source in sources:
                if time in source:
                    _add_outlines(outlines[time], _read_mask(source[time], image.shape))
    areas = [area for labels in outlines.values() for area in cell_areas(labels)]
    if not areas:
        return []
    diameter = typical_diameter(np.array(areas))
    video, stills = [], []
    for time, image in images.items():
        if time in markers:
            spots = _read_mask(markers[time], image.shape)
            video.append(Frame(image, _with_markers(outlines.pop(time), spots, diameter)))
        else:
            stills.append([Frame(image, _without_markers(outlines.pop(time), image))])
    if len({frame.image.shape for frame in video}) > 1:
        raise ValueError(f"the frames in {sequence} differ in size")
    return [video, *stills]


def _add_outlines(labels: np.ndarray, mask: np.ndarray) -> None:
    """Add the cells of `mask` that `labels` does not have yet."""
    mask = _numbered_from_one(mask)
    areas = np.bincount(mask.ravel())
    new = 4 * np.bincount(mask[labels > 0], minlength=len(areas)) < areas
    free = (labels == 0) & (mask > 0) & new[mask]
    labels[free] = mask[free] + labels.max()


def _with_markers(outlines: np.ndarray, markers: np.ndarray, diameter: float) -> np.ndarray:
    """Name outlines after their markers. Around a marker with no outline, nothing is known."""
    names = np.zeros(outlines.max() + 1, np.int64)
    for cell, box in enumerate(ndimage.find_objects(outlines), 1):
        if box:
            counts = np.bincount(markers[box][outlines[box] == cell], minlength=2)[1:]
            names[cell] = counts.argmax() + 1 if counts.any() else UNKNOWN
    labels = names[outlines]
    bare = (markers > 0) & ~np.isin(markers, names) & (labels == 0)
    if bare.any():
        labels[(ndimage.distance_transform_edt(~bare) <= diameter) & (labels == 0)] = UNKNOWN
        labels[bare] = as_markers(markers[bare])
    return labels.astype(np.int32)


def _without_markers(outlines: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Other cells may lack outlines, so trust as background only the dark and the cells' rims."""
    rim = ndimage.binary_dilation(outlines > 0, iterations=3) & (outlines == 0)
    smooth = ndimage.uniform_filter(image.astype(np.float32), 7)
    dark = smooth <= (np.median(smooth[rim]) if rim.any() else -np.inf)
    return np.where((outlines > 0) | rim | dark, outlines, UNKNOWN).astype(np.int32)
