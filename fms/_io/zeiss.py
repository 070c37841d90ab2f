"""Zeiss's CZI files, through the library czifile. A scene's tiles are put together."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from fms._io.choices import Request, choose_image
from fms._io.errors import FileError, import_for
from fms._io.memory import check_fits
from fms._io.source import RGB, UNKNOWN, Box, Metadata, Source, box_shape, read_planes
from fms._io.spacing import in_micrometers, spacing_of, usual_interval

_ZSTD, _ZSTD_WITH_HEADER = 5, 6


class _Block(NamedTuple):
    """A rectangle of one plane."""

    scene: int
    tile: int
    start: dict[str, int]
    size: dict[str, int]
    shape: tuple[int, ...]
    """Y, X and the samples of a pixel."""
    dtype: np.dtype
    read: Callable[[], np.ndarray]


def open_czi(path: Path, request: Request) -> Source:
    czifile = import_for(path, "czifile", "formats")
    with ExitStack() as stack:
        czi = stack.enter_context(czifile.CziFile(path))
        if not 0 < czi.header.directory_position < path.stat().st_size:
            raise EOFError("its list of planes is missing")
        if czi.header.file_part or any(entry.file_part for entry in czi.subblock_directory):
            raise FileError(f"{path} is one part of a split CZI; save it from ZEN as one file")
        # The others are the smaller levels of a pyramid.
        entries = [entry for entry in czi.subblock_directory if entry.shape == entry.stored_shape]
        blocks = [_block(czi, entry) for entry in entries]
        root = ElementTree.fromstring(czi.metadata() or "<ImageDocument/>")
        image = root.find("Metadata/Information/Image")
        image = ElementTree.Element("Image") if image is None else image
        named = {s.get("Index"): s.get("Name", "") for s in image.iterfind("Dimensions/S/Scenes/*")}
        scenes = sorted({block.scene for block in blocks})
        index, chose = choose_image(path, [named.get(str(scene), "") for scene in scenes], request)
        blocks = sorted((b for b in blocks if b.scene == scenes[index]), key=lambda b: b.tile)
        return _scene(path, blocks, _metadata(root, image, blocks, chose), stack)


def _scene(path: Path, blocks: list[_Block], metadata: Metadata, stack: ExitStack) -> Source:
    first = {axis: min(block.start.get(axis, 0) for block in blocks) for axis in blocks[0].start}
    sizes = {
        axis: max(block.start.get(axis, 0) + block.size.get(axis, 1) for block in blocks) - start
        for axis, start in first.items()
    }
    outer = [axis for axis, size in sizes.items() if size > 1 and axis not in "YX"]
    if any(block.size.get(axis, 1) > 1 for block in blocks for axis in outer):
        raise FileError(f"{path} is a line scan or has another rare layout; export it as OME-TIFF")
    planes = defaultdict(list)
    for block in blocks:
        planes[tuple(block.start.get(axis, 0) - first[axis] for axis in outer)].append(block)
    dtype, lock = np.result_type(*{block.dtype for block in blocks}), threading.Lock()
    samples = (len(RGB),) if metadata.is_rgb else ()

    def read_plane(index: tuple[int, ...], inner: Box) -> np.ndarray:
        if index not in planes:
            place = ", ".join(map("{}={}".format, outer, index))
            raise FileError(f"{path}: the plane at {place} is missing; was it ever acquired?")
        out = np.zeros((*box_shape(inner[:2]), *(samples or (1,))), dtype)
        for block in planes[index]:
            starts = (block.start[axis] - first[axis] for axis in "YX")
            places, parts = zip(*map(_overlap, inner, starts, block.shape), strict=True)
            if out[places].size:
                check_fits(math.prod(block.shape) * dtype.itemsize, f"a plane of {path}")
                with lock:
                    pixels = block.read().reshape(*block.shape[:2], -1)
                out[places] = pixels[parts][..., : len(RGB)]
        return out[..., inner[2]] if samples else out[..., 0]

    axes = "".join(axis if axis in "TCZ" else UNKNOWN for axis in outer) + "YX" + "C" * len(samples)
    return Source(
        path,
        [*(sizes[axis] for axis in [*outer, "Y", "X"]), *samples],
        dtype,
        lambda box: read_planes(box, len(outer), dtype, read_plane),
        axes=axes,
        metadata=metadata,
        close=stack.pop_all().close,
    )


def _overlap(wanted: slice, start: int, size: int) -> tuple[slice, slice]:
    """Return where a block's share of the wanted indices goes, and where it lies in the block."""
    indices = range(wanted.start, wanted.stop, wanted.step)
    low, high = (len(range(wanted.start, end, wanted.step)) for end in (start, start + size))
    shared = indices[low:high]
    return slice(low, high), slice(shared.start - start, shared.stop - start, shared.step)


def _block(czi: Any, entry: Any) -> _Block:
    """Read either of czifile's interfaces: the one of 2026 needs Python 3.12."""
    is_new = hasattr(entry, "dims")
    axes = (entry.dims if is_new else entry.axes)[:-1]
    start, size = (dict(zip(axes, values, strict=False)) for values in (entry.start, entry.shape))
    scene = entry.scene_index if is_new else start.pop("S", -1)
    shape, dtype = (size["Y"], size["X"], entry.shape[-1]), np.dtype(entry.dtype).base
    read = partial(_pixels, czi, entry, dtype)
    return _Block(max(scene, 0), entry.mosaic_index or 0, start, size, shape, dtype, read)


def _pixels(czi: Any, entry: Any, dtype: np.dtype) -> np.ndarray:
    if hasattr(entry, "read_segment_data"):
        return entry.read_segment_data(czi).data()
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return entry.data_segment().data()
    import imagecodecs  # the older czifile lacks Zstandard, which ZEN 3 writes

    data = entry.data_segment().data(raw=True)
    header = data[: data[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    n_bytes = math.prod(entry.shape) * dtype.itemsize
    plain = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=n_bytes), np.uint8)
    if len(header) > 2 and header[2] & 1 and dtype.itemsize == 2:  # all the low bytes come first
        plain = plain.reshape(2, -1).T.ravel()
    pixels = plain.view(dtype).reshape(entry.shape)
    return pixels[..., : len(RGB)][..., ::-1]  # stored blue first


def _metadata(root: Any, image: Any, blocks: list[_Block], chose_position: bool) -> Metadata:
    scales = "Metadata/Scaling/Items/Distance[@Id='{}']/Value"
    steps = {axis: (root.findtext(scales.format(axis)), "m") for axis in "ZYX"}
    times = image.findtext("Dimensions/T/Positions/List/Offsets", "").split()
    interval = image.findtext("Dimensions/T/Positions/Interval/Increment")
    steps["T"] = (usual_interval([float(time) for time in times]) or interval, "s")
    first = min(block.start.get("C", 0) for block in blocks)
    channels = image.findall("Dimensions/Channels/Channel")[first:]
    is_rgb = any(block.shape[-1] >= len(RGB) for block in blocks)
    return Metadata(
        in_micrometers(spacing_of(**steps)),
        RGB if is_rgb and len(channels) <= 1 else [channel.get("Name", "") for channel in channels],
        [[channel.findtext("Fluor", "") for channel in channels]],
        is_rgb=is_rgb,
        chose_position=chose_position,
    )
