"""HDF5 datasets, with axes from dimension labels, an `axes` attribute or ilastik's tags."""

import errno
import json
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fms._io.choices import Request, choose_dataset
from fms._io.errors import FileError
from fms._io.source import Metadata, Source, axis_letters
from fms._io.spacing import Spacing, spacing_of

_METADATA_CACHE_BYTES = 1 << 18


def open_hdf5(path: Path, request: Request) -> Source:
    with ExitStack() as stack:
        file = stack.enter_context(_open(path))
        _bound_metadata_cache(file)
        array = _choose_array(path, file, request.dataset)
        _load_filters(path, array)
        return Source(
            path,
            array.shape,
            array.dtype,
            array.__getitem__,
            axes=_axes(array),
            chunks=array.chunks,
            files=_files(path, array),
            metadata=Metadata(_spacing(array)),
            close=stack.pop_all().close,
        )


def _open(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        is_locked = "lock" in str(error).replace(str(path), "").replace("block", "")
        if is_locked and error.errno in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):
            return h5py.File(path, "r", locking=False)  # as on many network drives
        if is_locked or "already open for write" in str(error):
            raise FileError(
                f"{path} is locked, because another program has it open for writing; close it "
                "there (if that program crashed, h5clear -s unlocks it)"
            ) from None
        raise


def _choose_array(path: Path, file: Any, dataset: str | None) -> Any:
    if dataset and isinstance(array := file.get(dataset), h5py.Dataset):
        return array
    links: dict[str, str] = {}

    def visit(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            links[name] = link.filename

    file.visititems_links(visit)
    names = _array_names(file) + [name for name in links if _is_array(file.get(name))]
    for name, target in links.items():
        if file.get(name) is None and (not names or name == (dataset or "").strip("/")):
            raise FileError(f"{path}: {name} is a link into {target}, which is missing or lacks it")
    if not dataset and any("pandas_type" in getattr(file.get(key), "attrs", ()) for key in file):
        raise FileError(f"{path} holds a table of pandas; save that with to_parquet or to_csv")
    return file[choose_dataset(path, names, dataset)]


def _load_filters(path: Path, array: Any) -> None:
    """Compressions such as Blosc and Zstandard are plugins of HDF5."""
    properties = array.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            shown = name.decode(errors="replace").partition(";")[0] or code
            raise FileError(
                f"{path} is compressed with the filter {shown}, which is not installed; "
                "pip install hdf5plugin brings the usual ones"
            )


def _files(path: Path, array: Any) -> list[Path]:
    """List where the values are. HDF5 reads a virtual dataset's missing parts as its fill value."""
    home = Path(array.file.filename)
    names = [part.file_name for part in array.virtual_sources()] if array.is_virtual else []
    files = [home]
    for name in dict.fromkeys([*names, *(part[0] for part in array.external or ())]):
        if name != "." and "%" not in name:
            places = (home.parent / name, Path(name), home.parent / Path(name).name)
            if (found := next((place for place in places if place.exists()), None)) is None:
                raise FileError(f"{path} keeps its values in {name}, which is missing")
            files.append(found)
    return [path, *(file for file in files if not file.samefile(path))]


def _bound_metadata_cache(file: Any) -> None:
    """Left alone, the cache keeps the index of every chunk read, and grows with the video."""
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.initial_size = config.min_size = config.max_size = _METADATA_CACHE_BYTES
    file.id.set_mdc_config(config)


def _array_names(file: Any) -> list[str]:
    names = []

    def visit(name: str, item: Any) -> None:
        if _is_array(item):
            names.append(name)

    file.visititems(visit)
    return names


def _is_array(item: Any) -> bool:
    is_data = isinstance(item, h5py.Dataset) and item.shape and not item.is_scale
    return bool(is_data) and item.dtype.kind in "biuf"


def _spacing(array: Any) -> Spacing:
    """Read the attribute that Fiji's HDF5 plugin writes: the sizes along Z, Y and X."""
    sizes = np.ravel(array.attrs.get("element_size_um", ()))
    return spacing_of(
        **{axis: (size, "um") for axis, size in zip("XYZ", sizes[::-1], strict=False)}
    )


def _axes(array: Any) -> str:
    if "axistags" in array.attrs:
        return axis_letters(axis["key"] for axis in json.loads(array.attrs["axistags"])["axes"])
    names = array.attrs.get("axes", [dimension.label for dimension in array.dims])
    return axis_letters(names.decode() if isinstance(names, bytes) else names)
