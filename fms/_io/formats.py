"""Open any supported array file, or a folder of them, as a lazy source."""

import errno
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fms._io.folders import list_files
from fms._io.source import Box, FileError, Source, box_shape, reading, refuse_dataset

_KINDS = {
    ".npy": "npy",
    ".npz": "npz",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".btf": "tiff",
    ".png": "png",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".hdf": "hdf5",
    ".zarr": "zarr",
}
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"\x89PNG": "png",
    b"\x89HDF": "hdf5",
}
_READABLE = ".npy, .npz, TIFF, PNG, HDF5 or Zarr"


def open_source(path: Path, dataset: str | None = None) -> Source:
    """Open a file, a Zarr store, a folder of frames or a pattern such as frames/t*.tif."""
    if not path.exists() and "*" in path.name and path.parent.is_dir():
        files = [file for file in list_files(path.parent, _KINDS) if file.match(path.name)]
        source = _stack_frames(path, files, dataset)
    elif path.is_dir() and not _is_zarr(path):
        source = _stack_frames(path, list_files(path, _KINDS), dataset)
    else:
        source = _open_file(path, dataset)
    source.recipe = (open_source, (path.absolute(), dataset))
    return source


def _is_zarr(path: Path) -> bool:
    markers = ("zarr.json", ".zarray", ".zgroup")
    return path.suffix.lower() == ".zarr" or any((path / name).exists() for name in markers)


def _kind(path: Path) -> str:
    """Go by the content where it tells, because files get renamed."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if path.is_dir():
        return "zarr"
    if not path.is_file():
        raise FileError(f"{path} is not an ordinary file; save the data to one first")
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise FileError(f"{path} is empty; copy or save it again")
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    if (suffix := path.suffix.lower()) in _KINDS:
        return "npz" if start.startswith(b"PK") and suffix == ".npy" else _KINDS[suffix]
    pickled = " is pickled, which could run code, so it" if start.startswith(b"\x80") else ""
    raise FileError(f"{path}{pickled} cannot be read as an array; save it as {_READABLE}")


def _open_file(path: Path, dataset: str | None) -> Source:
    kind = _kind(path)
    if kind in ("npy", "png"):
        refuse_dataset(path, dataset)
    with reading(path):
        if kind in ("npy", "npz"):
            from fms._io.npy import open_npy, open_npz

            return open_npy(path) if kind == "npy" else open_npz(path, dataset)
        if kind == "png":
            from fms._io.png import open_png

            return open_png(path)
        if kind == "tiff":
            from fms._io.tiff import open_tiff

            return open_tiff(path, dataset)
        if kind == "hdf5":
            from fms._io.hdf5 import open_hdf5

            return open_hdf5(path, dataset)
        from fms._io.zarr_store import open_zarr

        return open_zarr(path, dataset)


def _stack_frames(path: Path, files: Sequence[Path], dataset: str | None) -> Source:
    """Check every header now, so that a bad last frame does not waste the run."""
    if not files:
        raise FileError(f"{path} holds no frames; they may be {_READABLE}")
    _check_one_sequence(files)
    with _open_file(files[0], dataset) as first:
        shape, dtype, axes = first.shape, first.dtype, first.axes
    for file in files[1:]:
        with _open_file(file, dataset) as frame:
            dtype = np.promote_types(dtype, frame.dtype)
        if frame.shape != shape:
            raise FileError(
                f"{file} has shape {frame.shape}, but {files[0].name} has {shape}; "
                "the frames of a folder must all be one size"
            )

    def read(box: Box) -> np.ndarray:
        out = np.empty(box_shape(box), dtype)
        for index, file in enumerate(files[box[0]]):
            with _open_file(file, dataset) as frame:
                out[index] = frame[box[1:]]
        return out

    return Source(path, (len(files), *shape), dtype, read, axes="T" + axes, files=files)


def _check_one_sequence(files: Sequence[Path]) -> None:
    def pattern(file: Path) -> str:
        return re.sub(r"\d+", "*", file.stem)

    first = files[0]
    cure = (
        f'pick one set with a quoted pattern, as in "{first.parent / pattern(first)}{first.suffix}"'
    )
    mixed = len({_KINDS[file.suffix.lower()] for file in files}) > 1
    odd = next((f for f in files if pattern(f).casefold() != pattern(first).casefold()), None)
    if mixed and (odd or len({file.stem for file in files}) < len(files)):
        raise FileError(f"{first.parent} holds several kinds of file; {cure}")
    if odd:
        message = f"{first.name} and {odd.name} are read as frames of one video; if they are not, "
        warnings.warn(message + cure, stacklevel=1)
