"""From anyone's masks, and the images beside them, to what the tracker takes."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fms._core.warning import warn
from fms._segmentation.contacts import touching_runs
from fms._segmentation.instances import measure
from fms._segmentation.runs import Runs, components, encode
from fms._tracking.cells import concavity
from fms._tracking.segmented import Segmented, mean_brightness
from fms.backends._arrays import to_numpy

_SCATTERED = 2.0
"""A concavity at which a label fills under a seventh of the ellipsoid that it spans."""
_ENTANGLED = 20
"""How many times over the labels' ellipsoids may cover the frame; grey levels do more."""
_MOST_CHANNELS = 4


def masked_frames(masks: Any, images: Any = None) -> Iterator[Segmented]:
    """Yield each mask's regions, with their labels and, given images, their brightness."""
    if hasattr(masks, "shape") and len(masks.shape) not in (3, 4):
        raise ValueError(
            f"masks must have shape (T, H, W) or (T, D, H, W), not {tuple(masks.shape)}"
            + "; for a single frame, pass masks[None]" * (len(masks.shape) == 2)
        )
    may_be_binary, checked = True, False
    for index, (mask, image) in enumerate(_paired(masks, images)):
        runs = _foreground(to_numpy(mask), index)
        may_be_binary &= bool((runs.labels == runs.labels[:1]).all())
        cells = runs.labels
        if may_be_binary:
            cells = components(len(cells), *touching_runs(runs, 1))
        # Numbered by their first pixel, so that the labels' values cannot sway the result.
        _, firsts, which = np.unique(cells, return_index=True, return_inverse=True)
        firsts, numbers = np.unique(firsts[which], return_inverse=True)
        labels, runs = runs.labels[firsts], runs._replace(labels=numbers + 1)
        if len(labels) and not checked:
            _check_for_cells(runs, index)
            checked = True
        brightness = None if images is None else _brightness(runs, to_numpy(image), index)
        yield Segmented(runs, None, brightness, labels.astype(np.uint64).view(np.int64))


def _paired(masks: Any, images: Any) -> Iterator[tuple[Any, Any]]:
    if images is None:
        yield from zip(_each_frame(masks, "masks"), itertools.repeat(None))
        return
    if hasattr(masks, "shape") and hasattr(images, "shape"):
        shapes = tuple(masks.shape), tuple(images.shape)
        # Dask has NaN for a length that it does not know yet.
        if shapes[1][: len(shapes[0])] != shapes[0] and np.isfinite(sum(shapes, ())).all():
            raise ValueError(
                f"images have shape {shapes[1]}, but masks have {shapes[0]}; give one image for "
                "each mask, of the same size"
            )
    videos = _each_frame(masks, "masks"), _each_frame(images, "images")
    pairs = itertools.zip_longest(*videos, fillvalue=(missing := object()))
    for index, (mask, image) in enumerate(pairs):
        if mask is missing or image is missing:
            short = "masks" if mask is missing else "images"
            raise ValueError(f"{short} end after {index} frames; give one image for each mask")
        yield mask, image


def _each_frame(video: Any, name: str) -> Iterator[Any]:
    if isinstance(video, str | bytes) or hasattr(video, "__fspath__"):
        raise TypeError(f"{name} must be an array, not a path; load it, or use fms track --labels")
    if hasattr(video, "compute_chunk_sizes") and np.isnan(video.shape[0]):
        video = video[...].compute_chunk_sizes()
    if hasattr(video, "shape") and hasattr(video, "__getitem__"):
        return (video[index, ...] for index in range(video.shape[0]))
    if not isinstance(video, Iterable):
        raise TypeError(f"{name} must be an array or an iterable of frames, not {video!r}")
    return iter(video)


def _foreground(mask: np.ndarray, index: int) -> Runs:
    if mask.ndim not in (2, 3) or not mask.size:
        raise ValueError(f"mask {index} has shape {mask.shape}; each must be (H, W) or (D, H, W)")
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"mask {index} holds {mask.dtype}; masks must hold integer labels")
    runs = encode(mask.shape, mask.ravel())
    labels = runs.labels
    if mask.dtype.kind == "f" and not (np.isfinite(labels) & (labels == np.floor(labels))).all():
        raise ValueError(
            f"mask {index} holds values that are not whole numbers; masks must hold integer "
            "labels. Threshold a probability map, and segment an image with fms.rshn"
        )
    if labels.min() < 0:
        raise ValueError(
            f"mask {index} holds the negative label {labels.min()}; make the background 0 and "
            "the cells positive"
        )
    return runs.where(labels != 0)


def _check_for_cells(runs: Runs, index: int) -> None:
    """Catch what is often passed for a mask: an image, a map of classes, or colours."""
    sizes, _, covariances = measure(runs)
    concave = concavity(sizes, covariances)
    if sizes @ np.exp(concave) > _ENTANGLED * math.prod(runs.shape):
        raise ValueError(
            f"mask {index} looks like an image: its {len(sizes):,} values are scattered through "
            "each other. Pass the masks first and the images second, or segment images with "
            "fms.rshn"
        )
    if np.median(concave) > _SCATTERED:
        warn(
            f"most labels of mask {index} are scattered over the frame, as in a map of classes, "
            "yet each is tracked as one cell; give each cell a label of its own, or pass a binary "
            "mask"
        )
    if len(runs.shape) == 3 and runs.shape[2] <= _MOST_CHANNELS < min(runs.shape[:2]):
        warn(
            f"mask {index} has shape {runs.shape}, and is tracked as a volume; if its last axis "
            "holds channels, pass masks[..., 0]"
        )


def _brightness(runs: Runs, image: np.ndarray, index: int) -> np.ndarray:
    if image.dtype.kind not in "biuf":
        raise TypeError(f"image {index} holds {image.dtype}; images must hold real numbers")
    if image.shape[:-1] == runs.shape and image.shape[-1] <= _MOST_CHANNELS:
        image = image.mean(axis=-1, dtype=np.float32)
    if image.shape != runs.shape:
        raise ValueError(
            f"image {index} has shape {image.shape}, but its mask has {runs.shape}; pass one "
            "channel, of the mask's size"
        )
    brightness = mean_brightness(runs, image)
    if not np.isfinite(brightness).all():
        raise ValueError(f"image {index} holds NaN or infinity inside a cell; replace them")
    return brightness
