"""Zarr arrays and groups, versions 2 and 3. OME-Zarr gives its full resolution and its axes."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fms._io.source import (
    BLOCK_BYTES,
    Box,
    FileError,
    Source,
    axis_letters,
    box_shape,
    choose_dataset,
    refuse_dataset,
)


def open_zarr(path: Path, dataset: str | None) -> Source:
    node: Any = zarr.open(path, mode="r")
    names = None
    if isinstance(node, zarr.Group):
        node, names = _choose_array(path, node, dataset)
    else:
        refuse_dataset(path, dataset)
    if "pickle" in f"{node.filters} {node.compressors}".lower():
        raise FileError(f"{path} is pickled, which could run code if loaded; save it without")
    names = (
        names
        or getattr(node.metadata, "dimension_names", None)
        or node.attrs.get("_ARRAY_DIMENSIONS")
        or node.attrs.get("axes", ())
    )
    axes = axis_letters(name["name"] if isinstance(name, dict) else name for name in names)
    return Source(path, node.shape, node.dtype, partial(_read, node), axes=axes, chunks=node.chunks)


def _read(array: Any, box: Box) -> np.ndarray:
    """Take large chunks one by one: Zarr decodes ten at once, however little of each is wanted."""
    if 10 * math.prod(array.chunks) * array.dtype.itemsize <= BLOCK_BYTES:
        return array[box]
    out = np.empty(box_shape(box), array.dtype)
    for pieces in product(*map(_split, box, array.chunks)):
        out[tuple(place for place, _ in pieces)] = array[tuple(part for _, part in pieces)]
    return out


def _split(part: slice, chunk: int) -> Iterator[tuple[slice, slice]]:
    """Cut a slice where chunks end; yield each piece's place in the result and in the array."""
    indices, done = range(part.start, part.stop, part.step), 0
    while done < len(indices):
        start = indices[done]
        stop = min(part.stop, (start // chunk + 1) * chunk)
        count = len(range(start, stop, part.step))
        yield slice(done, done + count), slice(start, stop, part.step)
        done += count


def _choose_array(path: Path, group: Any, dataset: str | None) -> tuple[Any, Any]:
    """Return the array and, if it is a level of an OME pyramid, its axes."""
    pyramid = group.attrs.get("ome", group.attrs).get("multiscales", [None])[0]
    if pyramid is not None:
        levels = [level["path"] for level in pyramid["datasets"]]
        if dataset is None or dataset in levels:
            return group[dataset or levels[0]], pyramid.get("axes", "tczyx")
    if dataset and isinstance(member := group.get(dataset.strip("/")), zarr.Group):
        return _choose_array(path / dataset.strip("/"), member, None)
    members = group.members(max_depth=None)
    arrays = {name: item for name, item in members if isinstance(item, zarr.Array) and item.shape}
    return arrays[choose_dataset(path, sorted(arrays), dataset)], None
