"""Write labels as a Zarr array or an OME-Zarr image, a box at a time."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fms._io.results import STORE_MARK
from fms._io.spacing import Spacing

ZARR_FILES = r"zarr\.json|c|0"
"""The names in such a store's folder."""

_LEVEL = "0"


def write_zarr_labels(
    folder: Path,
    boxes: Iterable[tuple[tuple[Any, ...], np.ndarray]],
    shape: tuple[int, ...],
    axes: str | None,
    spacing: Spacing | None = None,
    ome: bool = False,
) -> None:
    """Write (index, labels) pairs into an empty folder. The first gives the chunks' shape."""
    boxes = iter(boxes)
    first = next(boxes)
    sides = (1,) * (len(shape) - first[1].ndim) + first[1].shape
    described, scale = _ome_axes(axes or "", spacing or {})
    attributes: dict[str, Any] = dict(STORE_MARK)
    if spacing and not ome:
        attributes |= {"axes": described, "scale": scale}
    home = folder / _LEVEL if ome else folder
    array = zarr.create_array(
        home,
        shape=shape,
        dtype=first[1].dtype,
        chunks=tuple(max(1, side) for side in sides),
        dimension_names=axes and list(axes.lower()),
        attributes=attributes,
        zarr_format=3,
    )
    # Missing chunks read as background, so an unfinished array must not open at all.
    metadata = home / "zarr.json"
    withheld = metadata.replace(home / "unfinished")
    for index, labels in itertools.chain([first], boxes):
        array[index] = labels
    withheld.replace(metadata)
    if ome:
        level = {"path": _LEVEL, "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        pyramid = {"name": "labels", "axes": described, "datasets": [level]}
        image = {"version": "0.5", "multiscales": [pyramid]}
        zarr.create_group(folder, attributes={"ome": image, **STORE_MARK}, zarr_format=3)


def _ome_axes(axes: str, spacing: Spacing) -> tuple[list[dict[str, str]], list[float]]:
    described = []
    for axis in axes:
        described.append({"name": axis.lower(), "type": "time" if axis == "T" else "space"})
        if axis in spacing and (unit := spacing[axis].unit):
            described[-1]["unit"] = unit
    return described, [spacing[axis].size if axis in spacing else 1.0 for axis in axes]
