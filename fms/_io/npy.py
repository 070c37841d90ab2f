"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import math
import shutil
import tempfile
import threading
import zipfile
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import IO

import numpy as np

from fms._io.choices import Request, choose_dataset, refuse_dataset
from fms._io.errors import FileError
from fms._io.raw import Layout, read_box
from fms._io.source import BLOCK_BYTES, Box, Source, box_shape, check_numbers

RESULT_VERSION = 1
"""The version of the .npz that `fms cluster` writes, stored in it as `fms_format`."""


def open_npy(path: Path, request: Request) -> Source:
    refuse_dataset(path, request.dataset)
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        layout = _read_header(file, path, path.stat().st_size)
        read = partial(read_box, file, layout)
        return Source(path, layout.shape, layout.dtype, read, close=stack.pop_all().close)


def open_npz(path: Path, request: Request) -> Source:
    with ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(path))
        members = {name[:-4]: name for name in archive.namelist() if name.endswith(".npy")}
        if "fms_format" in members:
            with archive.open(members.pop("fms_format")) as file:
                if (version := int(np.lib.format.read_array(file))) > RESULT_VERSION:
                    raise FileError(f"{path} is a result in the newer format {version}; update fms")
        info = archive.getinfo(members[choose_dataset(path, list(members), request.dataset)])
        stream = stack.enter_context(archive.open(info))
        layout = _read_header(stream, path, info.file_size)
        member = _Member(stream, layout, stack.pop_all())
        return Source(path, layout.shape, layout.dtype, member.read, close=member.stack.close)


def _read_header(file: IO[bytes], path: Path, size: int) -> Layout:
    start = file.read(8)
    if start.startswith(b"\x80"):
        check_numbers(path, np.dtype(object))
    if not start.startswith(np.lib.format.MAGIC_PREFIX):
        raise ValueError("it does not start as a .npy file does")
    if start[6] == 1:
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    check_numbers(path, dtype)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    layout = Layout(shape, dtype, file.tell(), fortran)
    layout.check_within(path, size)
    return layout


class _Member:
    """An array in a zip, which can only be read forwards. Other reads use an unpacked copy."""

    def __init__(self, stream: IO[bytes], layout: Layout, stack: ExitStack) -> None:
        self.stream, self.layout, self.stack = stream, layout, stack
        self.lock = threading.Lock()

    def read(self, box: Box) -> np.ndarray:
        layout, shape = self.layout, box_shape(box)
        row_bytes = math.prod(layout.shape[1:]) * layout.dtype.itemsize
        whole_rows = shape[1:] == layout.shape[1:] and box[0].step == 1 and not layout.fortran
        with self.lock:
            is_next = self.stream.tell() == layout.offset + box[0].start * row_bytes
            if not (is_next and (whole_rows or shape == layout.shape)):
                return read_box(self.unpacked, layout, box)
            data: np.ndarray = np.empty(shape[0] * row_bytes, np.uint8)
            for start in range(0, len(data), BLOCK_BYTES):
                block = data[start : start + BLOCK_BYTES]
                block.data[:] = self.stream.read(len(block))
        return data.view(layout.dtype).reshape(shape, order="F" if layout.fortran else "C")

    @cached_property
    def unpacked(self) -> IO[bytes]:
        folder = tempfile.gettempdir()
        if self.layout.end > shutil.disk_usage(folder).free:
            raise FileError(f"{folder} has no room to unpack the .npz; set TMPDIR, or use .npy")
        file = self.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self.stream.seek(0)
        shutil.copyfileobj(self.stream, file)
        file.flush()
        return file
