"""Leica's LIF files, through the library liffile. Each image of a project is a scene."""

import math
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.choices import Request, choose_image
from fms._io.errors import import_for
from fms._io.memory import check_fits
from fms._io.source import RGB, Box, Metadata, Source, axis_letters, read_planes
from fms._io.spacing import in_micrometers, spacing_of

_DESCRIPTION = "Data/Image/ImageDescription"
_AXIS_OF_ID = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def open_lif(path: Path, request: Request) -> Source:
    liffile = import_for(path, "liffile", "formats")
    with ExitStack() as stack:
        lif = stack.enter_context(liffile.LifFile(path))
        images = [image for image in lif.images if not image.is_flim]
        index, chose_position = choose_image(path, [image.path for image in images], request)
        image, lock = images[index], threading.Lock()
        block, dtype, frames = image.memory_block, image.dtype, image.frames
        if image.nbytes > block.size or block.offset + block.size > path.stat().st_size:
            raise EOFError(f"the pixels of {image.path} end early")
        inner = frames.frame_dims
        outer = image.dims[: image.ndim - len(inner)]

        def read_frame(place: tuple[int, ...], box: Box) -> np.ndarray:
            check_fits(math.prod(frames.frame_shape) * dtype.itemsize, f"a plane of {path}")
            with lock:
                return image.frame(**dict(zip(outer, place, strict=True)))[box]

        axes = axis_letters("P" if axis == "M" else axis for axis in image.dims)  # a scan's tiles
        metadata = _metadata(image, chose_position)
        source = Source(
            path,
            image.shape,
            dtype,
            lambda box: read_planes(box, len(outer), dtype, read_frame),
            axes=axes,
            metadata=metadata,
            close=stack.pop_all().close,
        )
    # A vertical section is an image like any other.
    return source if "Y" in axes else source.select(range(len(axes)), axes.replace("Z", "Y"))


def _metadata(image: Any, chose_position: bool) -> Metadata:
    steps = {}
    for axis in image.xml_element.iterfind(f"{_DESCRIPTION}/Dimensions/*"):
        n_steps = int(axis.get("NumberOfElements")) - 1
        if n_steps and axis.get("DimID") in _AXIS_OF_ID:
            size = abs(float(axis.get("Length"))) / n_steps
            steps[_AXIS_OF_ID[axis.get("DimID")]] = (size, axis.get("Unit"))
    channels = image.xml_element.findall(f"{_DESCRIPTION}/Channels/*")
    channels.sort(key=lambda channel: int(channel.get("BytesInc")))
    colours = [channel.get("LUTName", "") for channel in channels]
    dyes = _dyes(image.xml_element, channels)
    names = [dye.removeprefix("Leica/") or lut for dye, lut in zip(dyes, colours, strict=True)]
    is_rgb = image.sizes.get("S") == len(RGB)
    return Metadata(
        in_micrometers(spacing_of(**steps)),
        RGB if is_rgb else names,
        () if is_rgb else (colours, dyes),
        is_rgb=is_rgb,
        chose_position=chose_position,
    )


def _dyes(element: Any, channels: list[Any]) -> list[str]:
    """Newer files name each channel's dye; older ones, that of each detector of each scan."""
    dyes = [channel.findtext("ChannelProperty[Key='DyeName']/Value", "") for channel in channels]
    hardware = "Data/Image/Attachment[@Name='HardwareSetting']"
    scans = element.findall(f"{hardware}//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    detected = []
    for scan in scans or element.findall(f"{hardware}/ATLConfocalSettingDefinition"):
        dye_of = {band.get("Channel"): band.get("DyeName", "") for band in scan.iter("MultiBand")}
        active = scan.iterfind(".//Detector[@IsActive='1']")
        detected += [dye_of.get(detector.get("Channel"), "") for detector in active]
    return detected if not any(dyes) and len(detected) == len(channels) else dyes
