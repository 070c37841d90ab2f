"""TIFF files, with the axes that ImageJ, OME, microscopes and tifffile record."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fms._io import ome_xml
from fms._io.choices import Request, choose_image
from fms._io.errors import FileError
from fms._io.memory import check_fits
from fms._io.raw import Layout, read_box
from fms._io.source import (
    BLOCK_BYTES,
    UNKNOWN,
    Box,
    Source,
    axis_letters,
    box_shape,
    read_planes,
)
from fms._io.tiff_colours import as_displayed
from fms._io.tiff_metadata import tiff_metadata

_LOST_DATA = re.compile(r"invalid (page )?offset|corrupted|missing|failed to|no pages")
_ONLY_NOTES = re.compile(r"TiffTag|read_uic_tag|GeoKey|failed to read (display settings|comments)")
_INCOMPLETE_SET = re.compile(r"OME series (is missing|failed to read '.*FileNotFoundError)")
_STOPPED_EARLY = re.compile(r"MMStack (series )?is missing")
_MICROMANAGER_POSITION, _MICROMANAGER_OFFSET = 3, 4
"""Their columns in the index of a file's planes."""


def open_tiff(path: Path, request: Request) -> Source:
    with ExitStack() as stack:
        with _refusing_lost_data(path) as caveats:
            tiff = stack.enter_context(tifffile.TiffFile(path))
            parts, index, chose_position = _choose_series(path, tiff, request)
        first = parts[0]
        _check_compression(path, first.keyframe)
        _check_planes_are_there(tiff, first)
        for part in parts:
            if (layout := _layout(part)) is not None:
                layout.check_within(path, part.parent.filehandle.size)
        file, lock = stack.enter_context(path.open("rb")), threading.Lock()

        def read_series(series: Any, box: Box) -> np.ndarray:
            layout = _layout(series)
            with lock:
                return _read_pages(series, box) if layout is None else read_box(file, layout, box)

        def read(box: Box) -> np.ndarray:
            if len(parts) == 1:
                return read_series(first, box)
            return np.stack([read_series(series, box[1:]) for series in parts[box[0]]])

        shape, axes = _acquired_shape(first), _axes(first)
        if len(parts) > 1:
            shape, axes = (len(parts), *shape), "" if axes == "YX" else UNKNOWN + axes
        ome = ome_xml.parse(tiff.ome_metadata)
        metadata = tiff_metadata(tiff, first, ome, index)
        source = Source(
            path,
            shape,
            first.dtype,
            read,
            axes=axes,
            files=_files(path, first, ome_xml.files_of_set(ome, path.parent)),
            metadata=replace(metadata, chose_position=chose_position, caveats=caveats),
            close=stack.pop_all().close,
        )
    return as_displayed(_own_position(source, tiff, request), tiff, first.keyframe, request.labels)


def _choose_series(path: Path, tiff: Any, request: Request) -> tuple[list[Any], int, bool]:
    """Return one series, or all of them where a stack was written a frame at a time."""
    series = list(tiff.series)
    alike = len({(part.shape, part.dtype) for part in series}) == 1
    is_stack = alike and not any(part.name for part in series[1:]) and not tiff.is_ome
    if is_stack and request.dataset is None:
        return series, 0, False
    if request.dataset is None:  # thumbnails are no choice to make
        series = [part for part in series if part is series[0] or not part.keyframe.is_reduced]
    names = [re.sub(r"^Image\d+$", "", part.name) for part in series]
    index, chose_position = choose_image(path, names, request)
    return [series[index]], index, chose_position


def _axes(series: Any) -> str:
    # Given a bare array, writers call its last two axes Y and X even if one is the channels.
    if set(series.axes) & set("QI") and "S" not in series.axes:
        return UNKNOWN * series.ndim
    return axis_letters(series.axes.replace("M", "P"))  # the tiles of a mosaic


def _acquired_shape(series: Any) -> tuple[int, ...]:
    """Leave out the frames that Micro-Manager planned, but was stopped before it finished."""
    if series.kind != "mmstack" or "T" not in series.axes:
        return series.shape
    time = series.axes.index("T")
    outer = series.shape[: series.axes.index("Y")]
    taken = np.reshape([page is not None for page in series], outer)
    whole = np.flatnonzero(np.moveaxis(taken, time, 0).reshape(outer[time], -1).all(1))
    n_frames = whole[-1] + 1 if len(whole) else outer[time]
    return (*series.shape[:time], n_frames, *series.shape[time + 1 :])


def _files(path: Path, series: Any, listed: list[Path]) -> list[Path]:
    if series.is_multifile:
        listed += {Path(page.parent.filehandle.path): 0 for page in series if page is not None}
    others = {file.resolve(): file for file in listed if file.exists()}
    others.pop(path.resolve(), None)
    return [path, *others.values()]


def _own_position(source: Source, tiff: Any, request: Request) -> Source:
    """Where Micro-Manager wrote a file for each position, naming the file chooses it."""
    if request.position is None and "P" in source.axes and tiff.series[0].kind == "mmstack":
        own = set(tiff.micromanager_metadata["IndexMap"][:, _MICROMANAGER_POSITION].tolist())
        if len(own) == 1 and not request.in_folder:
            return source.at("P", own.pop())
    return source


def _check_planes_are_there(tiff: Any, series: Any) -> None:
    """tifffile takes Micro-Manager's planes past the end of a cut file for never acquired."""
    if series.kind == "mmstack":
        offsets = tiff.micromanager_metadata["IndexMap"][:, _MICROMANAGER_OFFSET]
        if (offsets >= tiff.filehandle.size).any():
            raise EOFError("the pixels end early")


def _check_compression(path: Path, page: Any) -> None:
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        import imagecodecs  # noqa: F401  (its absence is the likelier cause)

        name = getattr(page.compression, "name", page.compression)
        raise FileError(f"{path} has the compression {name}, which is not supported; save it anew")


def _layout(series: Any) -> Layout | None:
    if series.is_multifile or series.dataoffset is None:
        return None
    dtype = series.dtype.newbyteorder(series.parent.byteorder)
    return Layout(series.shape, dtype, series.dataoffset)


def _read_pages(series: Any, box: Box) -> np.ndarray:
    """Decode the pages that the box touches."""
    shape, page_size = series.shape, series.keyframe.size
    split = next(i for i in range(len(shape) + 1) if math.prod(shape[i:]) <= page_size)

    def read(index: tuple[int, ...], inner: Box) -> np.ndarray:
        page = series[int(np.ravel_multi_index(index, shape[:split])) if split else 0]
        if page is None:
            place = ", ".join(map("{}={}".format, series.axes, index))
            raise FileError(f"{series.parent.filehandle.path}: the plane at {place} is missing")
        with ExitStack() as stack:
            # The other files of an OME set are kept closed.
            if (handle := page.parent.filehandle).closed:
                handle.open()
                stack.callback(handle.close)
            if max(np.add(page.dataoffsets, page.databytecounts)) > handle.size:
                raise EOFError("the pixels end early")
            return _read_page(page, shape[split:], inner)

    return read_planes(box, split, series.dtype, read)


def _read_page(page: Any, shape: tuple[int, ...], box: Box) -> np.ndarray:
    n_bytes = math.prod(shape) * page.dtype.itemsize
    if n_bytes > BLOCK_BYTES and box_shape(box) != shape and page.shape == shape:
        import zarr

        with page.aszarr() as store:  # decodes only the tiles or strips in the box
            return np.asarray(zarr.open_array(store, mode="r")[box])
    check_fits(n_bytes, f"a plane of {page.parent.filename}")
    return page.asarray().reshape(shape)[box]


@contextmanager
def _refusing_lost_data(path: Path) -> Iterator[list[str]]:
    """tifffile only logs that pages are lost, and carries on with fewer, or with zeros."""
    messages: list[str] = []
    caveats: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if not _ONLY_NOTES.search(message := record.getMessage()):
            messages.append(re.sub(r"^<.*?> |\. Missing data are zeroed", "", message))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield caveats
    finally:
        logger.removeFilter(note)
    for message in filter(_LOST_DATA.search, messages):
        if _STOPPED_EARLY.search(message):
            caveats[:] = [
                f"{path} is missing planes that were planned: the acquisition was stopped, or "
                "other files of its set are elsewhere; the frames that are whole are read"
            ]
        elif _INCOMPLETE_SET.search(message):
            raise FileError(
                f"{path} is missing planes of its OME set ({message}); keep all the files of "
                "the set in one folder, under their first names"
            )
        else:
            raise ValueError(message)
