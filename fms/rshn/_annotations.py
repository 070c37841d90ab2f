"""Read annotated frames: images/ with masks/, or the Cell Tracking Challenge layout."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from fms._io.folders import list_files
from fms._io.images import read_image

from ._channels import to_grey
from ._labels import UNKNOWN, cell_areas, typical_diameter, with_markers
from ._levels import Plane, clean, normalize
from ._normalizations import STAIN, TRANSMITTED
from ._scale import USUAL_DIAMETER, working_scale

_Key = TypeVar("_Key")


class Frame(NamedTuple):
    image: np.ndarray  # normalised, float16
    labels: np.ndarray  # training labels


class Reading(NamedTuple):
    """How to read the images."""

    normalization: str
    channel: str | None = None

    def plane(self, path: Path) -> Plane:
        image = read_image(path, channel=self.channel)
        try:
            return clean(to_grey(image), self.normalization)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path}: {error}") from error


def read_videos(folder: Path, reading: Reading) -> list[list[Frame]]:
    """Return a folder's sequences; an image that is part of none is a video of one frame."""
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder")
    if (folder / "images").is_dir() and (folder / "masks").is_dir():
        return _read_stills(folder, reading)
    sequences = [path for path in sorted(folder.iterdir()) if _annotation_folders(path)]
    if sequences or _annotation_folders(folder.absolute()):
        return [video for path in sequences or [folder] for video in _read_sequence(path, reading)]
    raise ValueError(
        f"{folder} must hold images/ and masks/, or Cell Tracking Challenge sequences such "
        "as 01/ with 01_GT/SEG/"
    )


def still(plane: Plane, labels: np.ndarray, normalization: str) -> Frame:
    """Normalise an image as a model will, had it found the size and the sign of these cells."""
    diameter = typical_diameter(cell_areas(labels)) if labels.max() > 0 else USUAL_DIAMETER
    return Frame(_normalized(plane, diameter, _contrast(plane, labels), normalization), labels)


def _normalized(plane: Plane, diameter: float, contrast: float, normalization: str) -> np.ndarray:
    sign = -1 if normalization == STAIN and contrast < 0 else 1
    image = normalize(plane, working_scale(diameter, normalization), normalization, sign)
    return image.clip(-100, 100).astype(np.float16)


def _contrast(plane: Plane, labels: np.ndarray) -> float:
    """Return how much brighter the outlined cells are than what is just around them."""
    inside = labels > 0
    rim = ndimage.maximum_filter(inside, 9) & ~inside
    return float(plane.grey[inside].mean() - plane.grey[rim].mean()) if rim.any() else 0.0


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


def _read_stills(folder: Path, reading: Reading) -> list[list[Frame]]:
    masks = _one_each((path.stem, path) for path in list_files(folder / "masks"))
    videos = []
    for path in list_files(folder / "images"):
        if path.stem not in masks:
            raise ValueError(f"{path} has no mask of the same name in {folder / 'masks'}")
        plane = reading.plane(path)
        labels = _numbered_from_one(_read_mask(masks[path.stem], plane.grey.shape))
        videos.append([still(plane, labels, reading.normalization)])
    return videos


def _annotation_folders(sequence: Path) -> list[Path]:
    """List a sequence's folders of outlines, the gold ones first."""
    folders = [sequence.parent / f"{sequence.name}_{kind}" / "SEG" for kind in ("GT", "ST")]
    return [folder for folder in folders if folder.is_dir() and sequence.is_dir()]


def _by_time(folder: Path) -> dict[int, Path]:
    paths = list_files(folder) if folder.is_dir() else []
    return _one_each((int(n[0]), path) for path in paths if (n := re.search(r"\d+$", path.stem)))


def _read_sequence(sequence: Path, reading: Reading) -> list[list[Frame]]:
    """Return one video; or single frames, if no markers say which cell is which."""
    sequence = sequence.absolute()
    sources = [_by_time(folder) for folder in _annotation_folders(sequence)]
    markers = _by_time(sequence.parent / f"{sequence.name}_GT" / "TRA")
    paths, outlines, contrast = _by_time(sequence), {}, 0.0
    for time, path in paths.items():
        if any(time in source for source in sources):
            plane = reading.plane(path)
            outlines[time] = np.zeros(plane.grey.shape, np.int32)
            for source in sources:
                if time in source:
                    _add_outlines(outlines[time], _read_mask(source[time], plane.grey.shape))
            contrast += _contrast(plane, outlines[time])
    areas = [area for labels in outlines.values() for area in cell_areas(labels)]
    if not areas:
        return []
    diameter = typical_diameter(np.array(areas))
    video, stills = [], []
    for time, path in paths.items():
        if time not in markers and time not in outlines:
            continue
        image = _normalized(reading.plane(path), diameter, contrast, reading.normalization)
        cells = outlines.pop(time, np.zeros(image.shape, np.int32))
        if time in markers:
            spots = _read_mask(markers[time], image.shape)
            video.append(Frame(image, with_markers(cells, spots, diameter)))
        else:
            stills.append([Frame(image, _without_markers(cells, image, reading.normalization))])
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


def _without_markers(outlines: np.ndarray, image: np.ndarray, normalization: str) -> np.ndarray:
    """Other cells may lack outlines, so trust as background only the empty and the cells' rims."""
    rim = ndimage.binary_dilation(outlines > 0, iterations=3) & (outlines == 0)
    smooth = ndimage.uniform_filter(image.astype(np.float32), 7)
    if not rim.any():
        empty = rim
    elif normalization == TRANSMITTED:  # a cell is no brighter than its ground, only rougher
        roughness = ndimage.uniform_filter(abs(image - smooth), 15)
        empty = roughness < np.percentile(roughness[outlines > 0], 2)
    else:
        empty = smooth <= np.median(smooth[rim])
    return np.where((outlines > 0) | rim | empty, outlines, UNKNOWN).astype(np.int32)
