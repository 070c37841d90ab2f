"""Open any supported array file, or a folder of them, as a lazy source."""

import errno
import math
import os
import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from fms._io.choices import Request, choose
from fms._io.errors import FileError, NoPositionsError, reading
from fms._io.folders import PICTURE_SUFFIXES, TIFF_SUFFIXES, list_files
from fms._io.frame_folders import open_frames
from fms._io.frame_names import pattern_of_set
from fms._io.source import Source


class _Format(NamedTuple):
    module: str
    """Imported only when it is needed."""
    function: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()


_NPZ = _Format("npy", "open_npz", (".npz",))
_ZARR = _Format("zarr_store", "open_zarr", (".zarr",))
_FORMATS = (
    _Format("npy", "open_npy", (".npy",), (b"\x93NUMPY",)),
    _Format("tiff", "open_tiff", TIFF_SUFFIXES, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    _Format("pictures", "open_picture", PICTURE_SUFFIXES, (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")),
    _Format("hdf5", "open_hdf5", (".h5", ".hdf5", ".hdf"), (b"\x89HDF", b"MATLAB 7.3")),
    _Format("nikon", "open_nd2", (".nd2",), (b"\xda\xce\xbe\x0a",)),
    _Format("zeiss", "open_czi", (".czi",), (b"ZISRAWFILE",)),
    _Format("leica", "open_lif", (".lif",)),
    _NPZ,
    _ZARR,
)
_BY_SUFFIX = {suffix: kind for kind in _FORMATS for suffix in kind.suffixes}
_READABLE = ".npy, .npz, TIFF, PNG, JPEG, HDF5, Zarr, ND2, CZI or LIF"


def open_source(
    path: Path,
    dataset: str | None = None,
    *,
    position: str | None = None,
    channel: str | None = None,
    axes: str | None = None,
    labels: bool = False,
    video: bool = True,
) -> Source:
    """Open a file, a Zarr store, a folder of frames or a pattern such as frames/t*.tif.

    `position` picks a stage position or a scene. `channel` matters here only to a folder with
    files for each, and `axes` only for its P; the views of `axes.py` apply both. With `labels`,
    pixels are not turned into the colours that they are displayed in. Without `video`, a folder's
    files need not be one sequence.
    """
    source = _open(path, Request(dataset, position, channel, axes, labels, video))
    for caveat in source.metadata.caveats:
        warnings.warn(caveat, stacklevel=1)
    return source


def _open(path: Path, request: Request) -> Source:
    is_pattern = not path.exists() and "*" in path.name and path.parent.is_dir()
    if is_pattern or (path.is_dir() and not _is_zarr(path)):
        source = open_frames(path, files := _frame_files(path, is_pattern), request, _open_file)
        if not (is_pattern or request.video):
            _note_skipped_images(source, files)
    else:
        source = _open_file(path, request)
    source = _at_position(source, request).owning_its_file()
    source.recipe = (_open, (path.absolute(), request))
    return source


def _at_position(source: Source, request: Request) -> Source:
    """Choose along the axes that hold stage positions, by the file or by --axes."""
    given, metadata = (request.axes or "").upper(), source.metadata
    if len(given) == source.ndim and "P" in given + source.axes:
        kept = source.axes.replace("P", "?")
        axes = "".join(new if new == "P" else old for new, old in zip(given, kept, strict=True))
        source = source.select(range(source.ndim), axes)
    sizes = [size for size, axis in zip(source.shape, source.axes, strict=True) if axis == "P"]
    wanted = None if metadata.chose_position and not sizes else request.position
    names = metadata.positions if len(metadata.positions) == math.prod(sizes) else None
    if not sizes and wanted not in (None, "0", *(names or ())):
        raise NoPositionsError(
            f"{source.describe()} has one stage position; leave out --position or, if an axis "
            "holds positions, name it P with --axes"
        )
    if not sizes:
        return source
    if metadata.chose_position:
        raise FileError(
            f"that image of {source.path} has {math.prod(sizes)} tiles or positions of its own; "
            "choose the image with --dataset, and one of these with --position"
        )
    source = source.at(
        "P", choose(source.path, "position", names or [""] * math.prod(sizes), wanted)
    )
    source.metadata = replace(source.metadata, positions=(), chose_position=True)
    return source


def _frame_files(path: Path, is_pattern: bool) -> list[Path]:
    files = (
        list_files(path.parent, _BY_SUFFIX, path.name)
        if is_pattern
        else list_files(path, _BY_SUFFIX)
    )
    # MetaMorph puts a thumbnail beside each image.
    files = [file for file in files if "_thumb" not in file.stem] or files
    if not files:
        inside = [] if is_pattern else [p for p in sorted(path.iterdir()) if _holds_frames(p)]
        cure = f"choose one of its folders, such as {inside[0]}" if inside else None
        raise FileError(f"{path} holds no frames; {cure or f'they may be {_READABLE}'}")
    kinds = {_BY_SUFFIX[file.suffix.lower()] for file in files}
    patterns = {pattern_of_set(file.stem).casefold() for file in files}
    if len(kinds) > 1 and (len(patterns) > 1 or len({file.stem for file in files}) < len(files)):
        first = files[0]
        raise FileError(
            f"{first.parent} holds several kinds of file; pick one set with a quoted pattern, "
            f'as in "{first.parent / pattern_of_set(first.stem)}{first.suffix}"'
        )
    return files


def _note_skipped_images(source: Source, files: list[Path]) -> None:
    """Beside a video, a JPEG of another name is a preview. Among other images, it may not be."""
    stems = {file.stem for file in files}
    pictures = list_files(files[0].parent, set(PICTURE_SUFFIXES) - {".png"})
    if skipped := [picture for picture in pictures if picture.stem not in stems]:
        caveat = f"{skipped[0]} is taken for a preview and skipped; if it is none, pass it alone"
        source.metadata = replace(source.metadata, caveats=[*source.metadata.caveats, caveat])


def _holds_frames(path: Path) -> bool:
    return path.is_dir() and not path.name.startswith(".") and bool(list_files(path, _BY_SUFFIX))


def _is_zarr(path: Path) -> bool:
    markers = ("zarr.json", ".zarray", ".zgroup")
    return path.suffix.lower() == ".zarr" or any((path / name).exists() for name in markers)


def _format(path: Path) -> _Format:
    """Go by the content where it tells, because files get renamed."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if path.is_dir():
        return _ZARR
    if not path.is_file():
        raise FileError(f"{path} is not an ordinary file; save the data to one first")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise FileError(f"{path} is empty; copy or save it again")
    for kind in _FORMATS:
        if start.startswith(kind.signatures):
            return kind
    if (suffix := path.suffix.lower()) in _BY_SUFFIX:
        return _NPZ if start.startswith(b"PK") and suffix == ".npy" else _BY_SUFFIX[suffix]
    if start.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"PK")):
        raise FileError(f"{path} is compressed or an archive; unpack it first")
    pickled = " is pickled, which could run code, so it" if start.startswith(b"\x80") else ""
    raise FileError(
        f"{path}{pickled} cannot be read as an array; save it as {_READABLE} "
        "(only fms cluster reads tables, under names such as .csv, .txt, .xlsx and .parquet)"
    )


def _open_file(path: Path, request: Request) -> Source:
    kind = _format(path)
    with reading(path):
        source = getattr(import_module(f"fms._io.{kind.module}"), kind.function)(path, request)
    return source.owning_its_file()
