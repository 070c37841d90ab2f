"""Nikon's ND2 files, through the library nd2."""

import math
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.choices import Request, refuse_dataset
from fms._io.errors import import_for
from fms._io.memory import check_fits
from fms._io.source import RGB, Box, Metadata, Source, axis_letters, read_planes
from fms._io.spacing import spacing_of, usual_interval

_WITHIN_FRAME = "CYXS"
_FRAMES_TIMED = 20
_MS_PER_SECOND = 1000


def open_nd2(path: Path, request: Request) -> Source:
    refuse_dataset(path, request.dataset)
    nd2 = import_for(path, "nd2", "formats")
    with ExitStack() as stack:
        file = stack.enter_context(nd2.ND2File(path))
        loops = {axis: size for axis, size in file.sizes.items() if axis not in _WITHIN_FRAME}
        frame = {axis: file.sizes.get(axis, 1) for axis in _WITHIN_FRAME}
        frame = {axis: size for axis, size in frame.items() if size > 1 or axis in "YX"}
        dtype = file.dtype
        frame_bytes = math.prod(frame.values()) * dtype.itemsize
        n_taken, lock, caveats = file.attributes.sequenceCount, threading.Lock(), []
        # The library fills in zeros for frames that are not in the file.
        is_raw = not file.is_legacy and file.attributes.compressionType is None
        if is_raw and n_taken * frame_bytes > path.stat().st_size:
            raise EOFError("it is smaller than the frames that it declares")
        shape = [*loops.values(), *frame.values()]
        if n_taken < math.prod(loops.values()):
            shape[0] = n_taken // math.prod(shape[1 : len(loops)])
            caveats.append(f"{path} is missing frames that were planned; the whole ones are read")

        def read_frame(index: tuple[int, ...], inner: Box) -> np.ndarray:
            check_fits(frame_bytes, f"a frame of {path}")
            number = np.ravel_multi_index(index, tuple(loops.values())) if loops else 0
            with lock:  # copied, because the frame is a view of a map that closes with the file
                pixels = file.read_frame(number).reshape(*frame.values())
                return np.array((pixels[..., ::-1] if "S" in frame else pixels)[inner])  # BGR

        return Source(
            path,
            shape,
            dtype,
            lambda box: read_planes(box, len(loops), dtype, read_frame),
            axes=axis_letters([*loops, *frame]),
            metadata=_metadata(file, loops, caveats),
            close=stack.pop_all().close,
        )


def _metadata(file: Any, loops: dict[str, int], caveats: list[str]) -> Metadata:
    channels = [] if file.is_legacy else file.metadata.channels or []
    steps: dict[str, tuple[Any, str]] = {"T": (_seconds_between_frames(file, loops), "s")}
    calibrated = channels[0].volume.axesCalibrated if channels else (True, True, False)
    for axis, size, is_calibrated in zip("XYZ", file.voxel_size(), calibrated, strict=True):
        steps[axis] = (size if is_calibrated else None, "um")
    stages = [loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"]
    return Metadata(
        spacing_of(**steps),
        RGB if file.is_rgb else [part.channel.name for part in channels],
        is_rgb=file.is_rgb,
        positions=[point.name or "" for points in stages for point in points],
        caveats=caveats,
    )


def _seconds_between_frames(file: Any, loops: dict[str, int]) -> float | None:
    """Take the planned period or, where frames were taken as fast as they came, their times."""
    for loop in file.experiment:
        if loop.type == "TimeLoop" and loop.parameters.periodMs > 0:
            return loop.parameters.periodMs / _MS_PER_SECOND
    if "T" not in loops or file.is_legacy:
        return None
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    numbers = range(0, file.attributes.sequenceCount, stride)[: min(loops["T"], _FRAMES_TIMED)]
    times = [file.frame_metadata(n).channels[0].time.relativeTimeMs for n in numbers]
    return usual_interval([time / _MS_PER_SECOND for time in times])
