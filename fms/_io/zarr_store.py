"""Zarr arrays and groups, versions 2 and 3. OME-Zarr gives its full resolution and its axes."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, count, product, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fms._io import ome_xml
from fms._io.choices import Request, choose_dataset, choose_image, refuse_dataset
from fms._io.errors import FileError
from fms._io.source import BLOCK_BYTES, Box, Metadata, Source, axis_letters, box_shape
from fms._io.spacing import spacing_of

_UNKNOWN_CODEC = re.compile("codec not available|unknown codec", re.IGNORECASE)


def open_zarr(path: Path, request: Request) -> Source:
    try:
        node: Any = zarr.open(path, mode="r")
        array, names, metadata = node, None, Metadata()
        if isinstance(node, zarr.Group):
            array, names, metadata = _choose_array(path, node, request)
        else:
            refuse_dataset(path, request.dataset)
            if (pyramid := _pyramid_of(path)) is not None:
                array, names, metadata = _choose_array(path, pyramid, Request(path.name))
    except (KeyError, ValueError) as error:
        if not _UNKNOWN_CODEC.search(str(error)):
            raise
        raise FileError(f"{path} needs a compression that is not installed ({error})") from None
    if "pickle" in f"{array.filters} {array.compressors}".lower():
        raise FileError(f"{path} is pickled, which could run code if loaded; save it without")
    names = (
        names
        or getattr(array.metadata, "dimension_names", None)
        or array.attrs.get("_ARRAY_DIMENSIONS")
        or array.attrs.get("axes", ())
    )
    if not metadata.spacing and isinstance(scale := array.attrs.get("scale"), list):
        metadata = _level_metadata({}, array.attrs.get("axes", ()), [scale])
    read, axes = partial(_read, array), _letters(names)
    return Source(
        path, array.shape, array.dtype, read, axes=axes, chunks=array.chunks, metadata=metadata
    )


def _pyramid_of(path: Path) -> Any:
    """Return the OME image of which this array is a level, as in image.zarr/0."""
    if not any((path.parent / name).is_file() for name in ("zarr.json", ".zgroup")):
        return None
    parent = zarr.open(path.parent, mode="r")
    levels = [
        level["path"]
        for part in _ome(parent).get("multiscales", ())[:1]
        for level in part["datasets"]
    ]
    return parent if path.name in levels else None


def _letters(axes: Any) -> str:
    """OME-Zarr lets a file name its axes freely, and says which is time and which the channels."""
    return axis_letters(
        axis
        if not isinstance(axis, dict)
        else axis["type" if axis.get("type") in ("time", "channel") else "name"]
        for axis in axes
    )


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


def _choose_array(path: Path, group: Any, request: Request) -> tuple[Any, Any, Metadata]:
    """Return the array and, if it is a level of an OME pyramid, its axes and metadata."""
    ome, dataset = _ome(group), request.dataset and request.dataset.strip("/")
    if "multiscales" in ome:
        pyramid = ome["multiscales"][0]
        levels = {level["path"]: level for level in pyramid["datasets"]}
        if dataset is None or dataset in levels:
            name, axes = dataset or next(iter(levels)), pyramid.get("axes", "tczyx")
            steps = [
                part.get("coordinateTransformations") or () for part in (levels[name], pyramid)
            ]
            scales = [step["scale"] for step in chain(*steps) if "scale" in step]
            return group[name], axes, _level_metadata(ome, axes, scales)
    head, _, rest = (dataset or "").partition("/")
    if head and isinstance(member := group.get(head), zarr.Group):
        return _choose_array(path / head, member, request._replace(dataset=rest or None))
    if images := _images(path, group):
        index, chose_position = choose_image(path, list(images.values()), request)
        array, axes, metadata = _choose_array(path, group[list(images)[index]], Request())
        return array, axes, replace(metadata, chose_position=chose_position)
    members = group.members(max_depth=None)
    arrays = {name: item for name, item in members if isinstance(item, zarr.Array) and item.shape}
    return arrays[choose_dataset(path, sorted(arrays), dataset)], None, Metadata()


def _ome(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs)


def _images(path: Path, group: Any) -> dict[str, str]:
    """Name the images of a plate, a well or what bioformats2raw wrote, by their paths."""
    ome = _ome(group)
    if "plate" in ome:
        wells = [well["path"] for well in ome["plate"]["wells"]]
        fields = [f"{well}/{field}" for well in wells for field in _images(path, group[well])]
        return dict(zip(fields, fields, strict=True))
    if "well" in ome:
        return {image["path"]: image["path"] for image in ome["well"]["images"]}
    if "bioformats2raw.layout" not in ome:
        return {}
    series = _ome(group["OME"]).get("series") if "OME" in group else None
    series = series or list(takewhile(group.__contains__, map(str, count())))
    described = path / "OME" / "METADATA.ome.xml"
    images = ome_xml.parse(described.read_bytes() if described.is_file() else None)
    names = [image.get("Name", "") for image in images.iterfind("{*}Image")]
    return dict(zip(series, names if len(names) == len(series) else series, strict=True))


def _level_metadata(ome: Any, axes: Any, scales: list[Any]) -> Metadata:
    steps = {
        letter: (math.prod(sizes), axis.get("unit"))
        for letter, axis, sizes in zip(
            _letters(axes), axes, zip(*scales, strict=False), strict=False
        )
        if letter in "TZYX" and isinstance(axis, dict)
    }
    channels = (ome.get("omero") or {}).get("channels", ())
    return Metadata(spacing_of(**steps), [str(channel.get("label") or "") for channel in channels])
