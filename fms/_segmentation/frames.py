"""An embedding and its mask, checked, and read a box at a time."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import array_api_compat
import numpy as np

from fms._core.inputs import as_floats
from fms._segmentation.channel_axis import looks_channels_last
from fms.backends._arrays import is_tensor, move_like, namespace, on_its_device, to_numpy, unit_rows
from fms.backends._protocol import Array, NonFiniteError


class NonFinitePixelError(ValueError):
    """The embedding holds NaN or infinity."""


@contextmanager
def naming_frame(index: int | None) -> Iterator[None]:
    """Add the frame to a bad pixel's place, if it is in a video."""
    try:
        yield
    except NonFinitePixelError as error:
        if index is None:
            raise
        raise NonFinitePixelError(f"in frame {index}, {error}") from None


class Block(NamedTuple):
    """The pixels of a box, on the device where they live."""

    shape: tuple[int, ...]
    origin: tuple[int, ...]
    points: Array
    """(pixels, channels), in raster order; a view wherever that is possible."""
    mask: Array | None
    """Flat and boolean."""

    def rows(self, pixels: Array | None) -> Array:
        """Return the vectors of these flat pixels, or of all."""
        points = self.points
        if pixels is None:
            return points
        if not isinstance(points, np.ndarray):
            return namespace(points).take(points, move_like(pixels, points), axis=0)
        # np.take would first copy the whole of an array that is not in C order.
        if points.flags.f_contiguous:
            return points.T.take(pixels, axis=1).T
        return points.take(pixels, axis=0) if points.flags.c_contiguous else points[pixels]

    def host_rows(self, pixels: np.ndarray, unit: bool) -> np.ndarray:
        """Return a few pixels' vectors on the host, checked, and of unit length if `unit`."""
        with on_its_device(self.points):
            rows = to_numpy(self.rows(pixels)).astype(np.float64)
        if not np.isfinite(rows).all():
            row = int(np.isfinite(rows).all(axis=1).argmin())
            raise self.locate(NonFiniteError(row), pixels)
        return unit_rows(rows) if unit else rows

    def locate(self, error: NonFiniteError, pixels: Array | None) -> NonFinitePixelError:
        """Restate an error about a row as one about a pixel of the whole image."""
        flat = error.row if pixels is None else int(pixels[error.row])
        place = np.add(np.unravel_index(flat, self.shape), self.origin)
        return NonFinitePixelError(
            f"the embedding holds NaN or infinity at pixel {tuple(place.tolist())}; "
            "fill in its values, or leave it out with a mask"
        )


class Frame:
    """Anything with a shape and slicing, such as a memory map or an HDF5 or Zarr array."""

    def __init__(self, embedding: Any, mask: Any = None, channel_axis: int | None = 0) -> None:
        self.embedding = as_sliceable(embedding, "embedding")
        self.mask = None if mask is None else as_sliceable(mask, "mask")
        full = tuple(self.embedding.shape)
        if len(full) not in (3, 4):
            cure = (
                "an image needs a network first, such as fms.rshn.load().segment(image), "
                "and points go to fms.meanshift"
                if len(full) < 3
                else "take one frame of a batch, or pass a video to fms.track"
            )
            raise ValueError(
                f"an embedding has channels and 2 or 3 axes of space, not shape {full}; {cure}"
            )
        if channel_axis is None:
            channel_axis = 0
            if mask is None and looks_channels_last(full, self._read_to_host):
                warnings.warn(
                    f"the embedding of shape {full} seems to have its channels last, but is read "
                    f"as {full[0]} channels of {full[1:]} pixels; pass channel_axis=-1, or "
                    "channel_axis=0 if that is right",
                    stacklevel=3,
                )
        if not -len(full) <= channel_axis < len(full):
            raise ValueError(
                f"channel_axis {channel_axis} is outside an embedding of shape {full}; "
                "use 0 for channels first or -1 for channels last"
            )
        self.axis = channel_axis % len(full)
        self.channels = full[self.axis]
        self.shape = full[: self.axis] + full[self.axis + 1 :]
        if not self.channels:
            raise ValueError(f"the embedding of shape {full} has no channels; check channel_axis")
        if self.mask is not None and tuple(self.mask.shape) != self.shape:
            raise ValueError(
                f"mask has shape {tuple(self.mask.shape)}, but the embedding's pixels have "
                f"{self.shape} with channel_axis={channel_axis}; make them match"
            )

    def read(self, box: tuple[slice, ...] | None = None) -> Block:
        """Read a box, or everything."""
        box = box or tuple(slice(0, size) for size in self.shape)
        values = self.embedding[(*box[: self.axis], slice(None), *box[self.axis :])]
        values = as_floats(_loaded(values), "embedding")
        xp, shape = namespace(values), tuple(side.stop - side.start for side in box)
        n = math.prod(shape)
        with on_its_device(values):
            if self.axis == 0:
                points = xp.reshape(values, (self.channels, n)).T
            else:
                points = xp.reshape(xp.moveaxis(values, self.axis, -1), (n, self.channels))
        mask = None if self.mask is None else _as_mask(_loaded(self.mask[box]), points)
        return Block(shape, tuple(side.start for side in box), points, mask)

    def like_input(self, labels: np.ndarray) -> Array:
        """Return labels as the embedding's kind of array, on its device."""
        return move_like(labels, self.embedding) if _in_memory(self.embedding) else labels

    def _read_to_host(self, key: tuple[slice, ...]) -> np.ndarray:
        values = as_floats(_loaded(self.embedding[key]), "embedding")
        with on_its_device(values):
            return to_numpy(values)  # synchronize


def as_sliceable(array: Any, name: str) -> Any:
    if isinstance(array, str | bytes) or hasattr(array, "__fspath__"):
        raise TypeError(f"{name} must be an array, not a path; load it, or use the fms command")
    return array if hasattr(array, "shape") else as_floats(array, name)


def _in_memory(array: Any) -> bool:
    return array_api_compat.is_array_api_obj(array) and not array_api_compat.is_dask_array(array)


def _loaded(values: Any) -> Array:
    if is_tensor(values):
        return values.detach()
    return values if _in_memory(values) else np.asarray(values)


def _as_mask(mask: Array, points: Array) -> Array:
    xp = namespace(mask)
    with on_its_device(mask):
        mask = xp.reshape(mask, (-1,))
        if mask.dtype != xp.bool:
            mask = as_floats(mask, "mask")
            if xp.any(xp.floor(mask) != mask):  # synchronize
                raise ValueError(
                    "mask holds fractions or NaN; threshold it first, as in mask > 0.5"
                )
            mask = mask != 0
    return move_like(mask, points)
