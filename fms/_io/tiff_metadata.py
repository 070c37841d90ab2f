"""Pixel sizes, intervals and names, wherever the writers of TIFF files put them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from fms._io.ome_xml import image_metadata
from fms._io.source import RGB, Metadata
from fms._io.spacing import Step, in_micrometers, spacing_of

_RESOLUTION_UNITS = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}
_SCREEN_DPI = (1, 72, 96)
"""What writers put where they know no pixel size."""


def tiff_metadata(tiff: Any, series: Any, ome: Element, index: int) -> Metadata:
    """Join what each kind of metadata says; the later ones know better."""
    page = series.keyframe
    found = [Metadata(_plain_spacing(page))]
    for is_present, read in (
        (tiff.is_imagej, _imagej),
        (tiff.is_lsm, _lsm),
        (tiff.is_stk, _stk),
        (tiff.is_metaseries, _metaseries),
        (tiff.is_micromanager, _micromanager),
    ):
        # Metadata that is odd or incomplete is no reason to refuse sound pixels.
        with suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
            found += [read(tiff, series)] if is_present else []
    found.append(image_metadata(ome, index))
    metadata = Metadata(
        spacing={axis: step for part in found for axis, step in part.spacing.items()},
        channels=next((part.channels for part in reversed(found) if part.channels), ()),
        positions=next((part.positions for part in found if part.positions), ()),
        is_rgb=False,
    )
    if "S" not in series.axes:
        return metadata
    is_colour = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    has_alpha = tuple(page.extrasamples) in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    if is_colour and len(metadata.channels) != page.samplesperpixel:
        metadata = replace(metadata, channels=RGB + ("alpha",) * has_alpha)
    is_rgb = is_colour and page.samplesperpixel == len(RGB) + has_alpha
    return replace(metadata, is_rgb=is_rgb, has_alpha=has_alpha)


def _plain_spacing(page: Any) -> dict[str, Step]:
    x, y = _resolution(page)
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    if unit is None or x == 1 or (unit == "inch" and round(x) in _SCREEN_DPI):
        return {}
    return in_micrometers(spacing_of(X=(1 / x, unit), Y=(1 / y, unit)))


def _resolution(page: Any) -> list[float]:
    """Return the pixels in a unit along X and Y."""
    ratios = (page.tags.valueof(tag, (1, 1)) for tag in ("XResolution", "YResolution"))
    return [r[0] / r[1] if isinstance(r, tuple) and len(r) == 2 and all(r) else 1 for r in ratios]


def _imagej(tiff: Any, series: Any) -> Metadata:
    said, (x, y) = tiff.imagej_metadata, _resolution(series.keyframe)
    unit = said.get("unit")
    spacing = spacing_of(
        X=(1 / x, unit),
        Y=(1 / y, said.get("yunit", unit)),
        Z=(said.get("spacing", 1 if said.get("slices") else None), said.get("zunit", unit)),
        T=(said.get("finterval"), said.get("tunit", "sec")),
    )
    labels, n_channels = said.get("Labels"), said.get("channels", 1)
    has_names = isinstance(labels, list) and len(labels) >= n_channels > 1
    names = [label.partition("\n")[0] for label in labels[:n_channels]] if has_names else []
    return Metadata(spacing, names)


def _lsm(tiff: Any, series: Any) -> Metadata:
    said = tiff.lsm_metadata
    steps = {axis: (said[f"VoxelSize{axis}"], "m") for axis in "ZYX"}
    spacing = in_micrometers(spacing_of(**steps, T=(said.get("TimeIntervall"), "s")))
    return Metadata(spacing, (said.get("ChannelColors") or {}).get("ColorNames", ()))


def _stk(tiff: Any, series: Any) -> Metadata:
    said = tiff.stk_metadata
    steps = {axis: (said[f"{axis}Calibration"], said["CalibrationUnits"]) for axis in "YX"}
    return Metadata(spacing_of(**steps) if said["SpatialCalibration"] else {})


def _metaseries(tiff: Any, series: Any) -> Metadata:
    said = tiff.metaseries_metadata["PlaneInfo"]
    unit = said["spatial-calibration-units"]
    steps = {axis: (said[f"spatial-calibration-{axis.lower()}"], unit) for axis in "YX"}
    return Metadata(spacing_of(**steps) if said["spatial-calibration-state"] else {})


def _micromanager(tiff: Any, series: Any) -> Metadata:
    said = tiff.micromanager_metadata["Summary"]
    places = said.get("StagePositions") or said.get("InitialPositionList") or ()
    size, interval = said.get("PixelSize_um"), said.get("Interval_ms", said.get("WaitInterval"))
    return Metadata(
        spacing_of(
            X=(size, "um"), Y=(size, "um"), Z=(said.get("z-step_um"), "um"), T=(interval, "ms")
        ),
        said.get("ChNames", ()),
        positions=[str(place.get("Label", place.get("label", ""))) for place in places],
    )
