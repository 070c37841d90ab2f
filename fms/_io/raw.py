"""Uncompressed, contiguous arrays inside a file."""

import math
import os
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from fms._io.errors import FileError
from fms._io.memory import format_bytes
from fms._io.source import BLOCK_BYTES, Box, box_shape


class Layout(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    fortran: bool = False

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def check_within(self, path: Path, size: int) -> None:
        if self.end > size:
            raise FileError(
                f"{path} is truncated: its header declares {self.shape} {self.dtype}, "
                f"{format_bytes(self.end)}, but it holds {format_bytes(size)}; "
                "copy or save it again"
            )


def read_box(file: IO[bytes], layout: Layout, box: Box) -> np.ndarray:
    """Copy a box out, through short-lived maps: the pages of a lasting one stay resident."""
    if layout.fortran:
        return read_box(file, Layout(layout.shape[::-1], *layout[1:3]), box[::-1]).T
    if os.fstat(file.fileno()).st_size < layout.end:
        raise EOFError("it shrank while it was being read")
    out = np.empty(box_shape(box), layout.dtype.newbyteorder("="))
    row_bytes = math.prod(layout.shape[1:]) * layout.dtype.itemsize
    step = max(1, BLOCK_BYTES // (row_bytes * box[0].step))
    for start in range(0, len(out), step):
        mapped: np.ndarray = np.memmap(file, layout.dtype, "r", layout.offset, layout.shape)
        out[start : start + step] = mapped[box][start : start + step]
    return out
