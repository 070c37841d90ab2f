"""The input of `fms segment` and `fms track`: embeddings and a mask, or images and a model."""

import argparse
import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fms._cli import arguments
from fms._io.axes import as_embeddings, as_images
from fms._io.formats import open_source
from fms._io.memory import check_fits
from fms._io.source import FileError, SeveralArraysError, Source

_PREVIEW_SIDE = 1500
_WORKING_COPIES = 2
"""Float32 copies of a frame that clustering may make, besides the frame as it was read."""


@dataclass(frozen=True)
class Cells:
    source: Source
    """[T]C[Z]YX embeddings, or [T]YX[C] images."""
    mask: Source | None
    is_image: bool
    keywords: dict[str, Any]
    """Those of `fms.segment` that the user gave."""
    inputs: list[Path]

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
        pixels = np.atleast_3d(pixels) if self.is_image else np.moveaxis(pixels, 0, -1)
        return pixels, labels[plane][thin, thin], stride

    def describe(self) -> str:
        sizes = zip(self.source.axes, self.source.shape, strict=True)
        return ", ".join(f"{axis}={size}" for axis, size in sizes)

    def check_labels_fit(self) -> None:
        name = f"the label image of a frame of {self.source.path} ({self.describe()})"
        cure = "crop it" + ", or use fms segment -o NAME.zarr without --plot" * (not self.is_image)
        check_fits(4 * math.prod(self.shape) // self.n_frames, name, cure)

    def check_memory(self) -> None:
        """Refuse a frame that cannot be segmented here, before any of it is read."""
        self.check_labels_fit()
        name = f"a frame of {self.source.path}"
        if self.is_image or "tile" not in self.keywords:
            values = math.prod(self.source.shape) // self.n_frames
            n_bytes = values * (self.source.dtype.itemsize + 4 * _WORKING_COPIES)
            cure = "crop it" if self.is_image else "pass --tile 512 to read it in pieces"
            check_fits(n_bytes, f"{name} ({self.describe()})", cure)


@contextmanager
def open_cells(args: argparse.Namespace, *, video: bool) -> Iterator[Cells]:
    is_image = args.model is not None
    if is_image:
        unused = ["mask", "background", "metric"]
        arguments.refuse(args, unused, "is for embeddings; with --model, the model decides that")
    else:
        arguments.refuse(args, ["diameter"], "is for images, and needs --model nuclei")
    keywords = arguments.given(args, (*arguments.MEAN_SHIFT, *arguments.SEGMENTATION))
    with ExitStack() as stack:
        stored = stack.enter_context(open_source(args.input, args.dataset))
        source = (as_images if is_image else as_embeddings)(stored, args.axes, video=video)
        mask = None if args.mask is None else stack.enter_context(_open_mask(args.mask))
        inputs = [*source.files, *(() if mask is None else mask.files)]
        cells = Cells(source, mask, is_image, keywords, inputs)
        if mask is not None and mask.shape not in (cells.shape, cells.shape["T" in cells.axes :]):
            raise ValueError(
                f"--mask {mask.path} has shape {mask.shape}, but the pixels have {cells.shape} "
                f"({cells.axes}); give a mask of that shape, or one for all the frames"
            )
        yield cells


def _open_mask(path: Path) -> Source:
    try:
        return open_source(path)
    except SeveralArraysError:
        raise FileError(
            f"--mask {path} holds several arrays, and --dataset chooses only the input's; "
            "save the mask in a file of its own"
        ) from None


def _frames(source: Source, lazy: bool) -> Iterator[Any]:
    return map(source.frame, range(len(source))) if lazy else source.frames()
