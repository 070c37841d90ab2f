"""Write label images as .npy, as TIFF that both Fiji and napari open, or as OME-TIFF."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.atomic import writing
from fms._io.choices import Request
from fms._io.npy import open_npy
from fms._io.results import SOFTWARE
from fms._io.spacing import UNITS, Spacing

LABEL_SUFFIXES = (".npy", ".tif", ".tiff")
# Fiji opens BigTIFF only through Bio-Formats, and labels compress far more than fourfold.
_BIGTIFF_BYTES = 16 << 30


def is_ome(path: Path) -> bool:
    """Tell whether a name asks for OME, as NAME.ome.tif and NAME.ome.zarr do."""
    return path.stem.lower().endswith(".ome")


def write_labels(
    path: Path,
    pieces: Iterable[np.ndarray],
    shape: tuple[int, ...],
    axes: str,
    spacing: Spacing | None = None,
) -> None:
    """Write [T][Z]YX labels that arrive in consecutive pieces, such as frames, or as one."""
    with writing(path):
        if path.suffix.lower() == ".npy":
            _write_npy(path, pieces, shape)
            return
        # A TIFF's type depends on the largest label, which is known only at the end.
        spool = path.with_name(path.name + ".npy")
        try:
            _write_tiff(path, spool, _write_npy(spool, pieces, shape), axes, spacing or {})
        finally:
            spool.unlink(missing_ok=True)


def write_mask(path: Path, labels: np.ndarray, spacing: Spacing | None = None) -> None:
    """Write one frame of a Cell Tracking Challenge folder."""
    import tifffile

    axes = "ZYX"[-labels.ndim :]
    tags: dict[str, Any] = {"metadata": {"axes": axes}}
    if spacing:
        tags = _imagej_tags(labels.shape, axes, spacing, int(labels.max(initial=0)))
    tifffile.imwrite(
        path,
        labels,
        photometric="minisblack",
        compression="zlib",
        compressionargs={"level": 1},
        software=SOFTWARE,
        **tags,
    )


def _write_npy(path: Path, pieces: Iterable[np.ndarray], shape: tuple[int, ...]) -> int:
    """Return the largest label."""
    largest = 0
    with path.open("wb") as file:
        header = {"descr": "<i4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for piece in pieces:
            file.write(np.ascontiguousarray(piece, "<i4").data)
            largest = max(largest, int(piece.max(initial=0)))
    return largest


def _write_tiff(path: Path, spool: Path, largest: int, axes: str, spacing: Spacing) -> None:
    import tifffile

    dtype = np.dtype(np.uint16 if largest <= np.iinfo(np.uint16).max else np.uint32)
    with open_npy(spool, Request()) as labels:
        shape = labels.shape
        tifffile.imwrite(
            path,
            (labels[index].astype(dtype) for index in np.ndindex(shape[:-2])),
            shape=shape,
            dtype=dtype,
            photometric="minisblack",
            compression="zlib",
            bigtiff=math.prod(shape) * dtype.itemsize > _BIGTIFF_BYTES,
            software=SOFTWARE,
            **(
                _ome_tags(axes, spacing)
                if is_ome(path)
                else _imagej_tags(shape, axes, spacing, largest)
            ),
        )


def _imagej_tags(
    shape: tuple[int, ...], axes: str, spacing: Spacing, largest: int
) -> dict[str, Any]:
    import tifffile

    tags: dict[str, Any] = {"metadata": None, "ome": False}
    said: dict[str, Any] = {}
    lengths = {axis: spacing[axis] for axis in "XYZ" if axis in spacing and axis in axes}
    unit = next((step.unit for step in lengths.values() if step.unit), None)
    sizes = {axis: step.to(unit).size for axis, step in lengths.items()}
    if "X" in sizes or "Y" in sizes:
        tags |= {
            "resolution": (1 / sizes.get("X", 1), 1 / sizes.get("Y", 1)),
            "resolutionunit": "NONE",
        }
    if "Z" in sizes:
        said["spacing"] = sizes["Z"]
    if sizes:
        said["unit"] = UNITS[unit].imagej if unit else "pixel"
    if (interval := spacing.get("T")) is not None:
        if interval.unit in ("millisecond", "microsecond"):  # few readers look at tunit
            interval = interval.to("second")
        said["finterval"] = interval.size
        if interval.unit != "second":
            said["tunit"] = UNITS[interval.unit].imagej if interval.unit else "frame"
    # tifffile's ImageJ mode refuses 32-bit integers, which ImageJ itself reads.
    description = tifffile.imagej_description(shape, axes, min=0, max=largest, **said)
    return tags | {"description": description}


def _ome_tags(axes: str, spacing: Spacing) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": axes}
    for axis, (size, unit) in spacing.items():
        if axis in axes and unit is not None:
            name = "TimeIncrement" if axis == "T" else f"PhysicalSize{axis}"
            metadata |= {name: size, f"{name}Unit": UNITS[unit].ome}
    tags: dict[str, Any] = {"ome": True, "metadata": metadata}
    if "PhysicalSizeX" in metadata and "PhysicalSizeY" in metadata:  # for readers of plain TIFF
        per_centimeter = tuple(1 / spacing[axis].to("centimeter").size for axis in "XY")
        tags |= {"resolution": per_centimeter, "resolutionunit": "CENTIMETER"}
    return tags
