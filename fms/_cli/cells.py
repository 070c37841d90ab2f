"""The input of `fms segment` and `fms track`: embeddings and a mask, images, or labels."""

import argparse
import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fms._cli import arguments
from fms._cli.cell_flags import SEGMENTATION
from fms._cli.mean_shift_flags import MEAN_SHIFT
from fms._io.axes import as_embeddings, as_images, as_images_of
from fms._io.errors import FileError, NoPositionsError, SeveralArraysError
from fms._io.formats import open_source
from fms._io.masks import as_labels, as_mask
from fms._io.memory import check_fits
from fms._io.source import BLOCK_BYTES, Source
from fms._io.spacing import Spacing

_PREVIEW_SIDE = 1500
_WORKING_COPIES = 2
"""Float32 copies of a frame that clustering may make, besides the frame as it was read."""


@dataclass(frozen=True)
class Cells:
    source: Source
    """[T]C[Z]YX embeddings, [T]YX[C] images, or [T][Z]YX labels."""
    mask: Source | None
    is_image: bool
    keywords: dict[str, Any]
    """Those of `fms.segment` that the user gave."""
    inputs: list[Path]
    """All that the run reads."""
    is_labels: bool = False
    channel: str | None = None
    position: str | None = None

    @property
    def spacing(self) -> Spacing:
        """That of the labels."""
        return {axis: step for axis, step in self.source.spacing.items() if axis in self.axes}

    @property
    def axes(self) -> str:
        """Those of the labels."""
        return self.source.axes.replace("C", "")

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the labels."""
        return tuple(self.source.shape[self.source.axes.index(axis)] for axis in self.axes)

    @property
    def n_frames(self) -> int:
        return len(self.source) if "T" in self.axes else 1

    def frames(self, lazy: bool = False) -> Iterator[tuple[Any, Any]]:
        """Yield each frame with its mask; with `lazy` or tiles, they are still on disk."""
        lazy = lazy or ("tile" in self.keywords and not self.is_image)
        if self.mask is None:
            masks: Iterator[Any] = itertools.repeat(None)
        elif "T" in self.axes and self.mask.ndim == len(self.shape):
            masks = _frames(self.mask, lazy)
        else:
            masks = itertools.repeat(self.mask if lazy else self.mask[...])
        if "T" in self.axes:
            yield from zip(_frames(self.source, lazy), masks, strict=False)
        else:
            yield self.source if lazy else self.source[...], next(masks)

    def preview(self, frame: int, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """Return one plane's pixels (channels last) and labels, and the stride that thinned them.

        Of a volume, it is the plane with the most labelled pixels.
        """
        plane = int(np.argmax([np.count_nonzero(p) for p in labels])) if labels.ndim == 3 else ...
        stride = math.ceil(max(labels.shape[-2:]) / _PREVIEW_SIDE)
        thin = slice(None, None, stride)
        keys = {"T": frame, "Z": plane, "C": slice(None), "Y": thin, "X": thin}
        pixels = self.source[tuple(keys[axis] for axis in self.source.axes)]
        is_embedding = not (self.is_image or self.is_labels)
        pixels = np.moveaxis(pixels, 0, -1) if is_embedding else np.atleast_3d(pixels)
        return pixels, labels[plane][thin, thin], stride

    def describe(self) -> str:
        """A stopped run's journal holds this text, so it may not change."""
        sizes = zip(self.source.axes, self.source.shape, strict=True)
        return ", ".join(f"{axis}={size}" for axis, size in sizes)

    def check_labels_fit(self) -> None:
        name = f"the label image of a frame of {self.source.path} ({self.describe()})"
        cure = "crop it" + ", or use fms segment -o NAME.zarr without --plot" * (not self.is_labels)
        check_fits(4 * math.prod(self.shape) // self.n_frames, name, cure)

    def check_memory(self) -> None:
        """Refuse a frame that cannot be segmented here, before any of it is read."""
        self.check_labels_fit()
        name = f"a frame of {self.source.path}"
        if self.is_image or "tile" not in self.keywords:
            values = math.prod(self.source.shape) // self.n_frames
            n_bytes = values * (self.source.dtype.itemsize + 4 * _WORKING_COPIES)
            cure = (
                "crop it"
                if self.is_image or self.is_labels
                else "pass --tile 512 to read it in pieces"
            )
            check_fits(n_bytes, f"{name} ({self.describe()})", cure)

    @contextmanager
    def open_images_for(self, path: Path) -> Iterator[Source]:
        """Yield the images that these labels were drawn on, with their axes, and RGB's last."""
        opener = partial(open_source, path, channel=self.channel)
        with _at_position_if_needed(opener, self.position) as stored:
            yield as_images_of(stored, self.axes, self.shape, self.channel)


@contextmanager
def open_cells(args: argparse.Namespace, *, video: bool, labels: bool = False) -> Iterator[Cells]:
    is_image = args.model is not None
    if is_image:
        unused = ["mask", "background", "metric"]
        arguments.refuse(args, unused, "is for embeddings; with --model, the model decides that")
    else:
        arguments.refuse(args, ["diameter"], "is for images, and needs --model nuclei")
    keywords = arguments.given(args, (*MEAN_SHIFT, *SEGMENTATION))
    with ExitStack() as stack:
        stored = stack.enter_context(_open_input(args, video, labels))
        if labels:
            source = as_labels(stored, args.axes, video=video)
            _warn_if_background_is_a_label(source)
        elif is_image:
            source = as_images(stored, args.axes, video=video, channel=args.channel)
        else:
            source = as_embeddings(stored, args.axes, video=video)
            if not source.metadata.chose_channel:
                arguments.refuse(args, ["channel"], "is for images, and needs --model nuclei")
        inputs = [
            *source.files,
            *([Path(args.model)] if is_image and Path(args.model).is_file() else []),
        ]
        cells = Cells(source, None, is_image, keywords, inputs, labels, args.channel, args.position)
        if args.mask is not None:
            mask = as_mask(
                stack.enter_context(_open_mask(args.mask, args.position)), cells.axes, cells.shape
            )
            _warn_if_no_background(mask)
            cells = replace(cells, mask=mask, inputs=[*inputs, *mask.files])
        yield cells


def _open_input(args: argparse.Namespace, video: bool, labels: bool) -> Source:
    opener = partial(
        open_source, args.input, args.dataset, axes=args.axes, labels=labels, video=video
    )
    if labels and getattr(args, "images", None):
        return _at_position_if_needed(opener, args.position)
    return opener(position=args.position, channel=args.channel)


def _at_position_if_needed(opener: Callable[..., Source], position: str | None) -> Source:
    """Of two files that go together, one may hold all the stage positions and one only ours."""
    if position is not None:
        with suppress(NoPositionsError):
            return opener(position=position)
    return opener()


def _open_mask(path: Path, position: str | None) -> Source:
    try:
        return _at_position_if_needed(
            partial(open_source, path, labels=True, video=False), position
        )
    except SeveralArraysError:
        raise FileError(
            f"--mask {path} holds several arrays, and --dataset chooses only the input's; "
            "save the mask in a file of its own"
        ) from None


def _warn_if_no_background(mask: Source) -> None:
    if _plane_without_zero(mask) is not None:
        message = f"--mask {mask.path} has no zero in its first plane, so it hides nothing there"
        warnings.warn(message + "; set its background to 0", stacklevel=1)


def _warn_if_background_is_a_label(labels: Source) -> None:
    """The cells of a tissue may fill the frame, but one of them does not fill most of it."""
    if (plane := _plane_without_zero(labels)) is not None:
        values, counts = np.unique(plane, return_counts=True)
        if 2 * counts.max() > plane.size:
            warnings.warn(
                f"the first plane of {labels.path} has no zero, and is mostly "
                f"{values[counts.argmax()]}, which is tracked as a cell; set the background to 0",
                stacklevel=1,
            )


def _plane_without_zero(mask: Source) -> np.ndarray | None:
    """Return the first plane if it varies but is never 0: ilastik numbers its classes from 1."""
    if math.prod(mask.shape[-2:]) * mask.dtype.itemsize > BLOCK_BYTES:
        return None
    plane = mask[(0,) * (mask.ndim - 2)]
    return plane if plane.all() and plane.min() < plane.max() else None


def _frames(source: Source, lazy: bool) -> Iterator[Any]:
    return map(source.frame, range(len(source))) if lazy else source.frames()
