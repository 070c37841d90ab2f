"""An array in a file, of which only the parts that are indexed get read."""

import math
import operator
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fms._io.errors import FileError, reading
from fms._io.memory import check_fits
from fms._io.spacing import Spacing

Box = tuple[slice, ...]
"""One slice for each axis, with its start, stop and a positive step filled in."""

UNKNOWN = "?"
BLOCK_BYTES = 8 << 20
"""The most that a reader holds besides what it was asked for."""

RGB = ("red", "green", "blue")

_AXIS_LETTERS = {"time": "T", "frame": "T", "channel": "C", "channels": "C", "s": "C"}
_AXIS_LETTERS |= dict.fromkeys(["position", "pos", "scene", "fov", "r"], "P")
_AXIS_LETTERS |= {letter.lower(): letter for letter in "TCZYXP"}


@dataclass(frozen=True)
class Metadata:
    """What a file says of its pixels, besides their axes."""

    spacing: Spacing = field(default_factory=dict)
    channels: Sequence[str] = ()
    channel_aliases: Sequence[Sequence[str]] = ()
    """Other ways to name all the channels, such as by their dyes."""
    is_rgb: bool | None = None
    """None where the format has no way to say."""
    has_alpha: bool = False
    positions: Sequence[str] = ()
    chose_position: bool = False
    chose_channel: bool = False
    """Whether opening the file used up --channel, as where a folder has files for each."""
    caveats: Sequence[str] = ()
    """Warnings to give once, however often the file is opened again."""


class Source:
    """A lazy array: integers and slices give NumPy arrays, and nothing read stays in memory.

    `axes` has a letter of TCZYX for each axis, or "?" where the file does not say; P marks stage
    positions until one is chosen. `chunks` is the stored block shape, if any. `files` are all that
    belong to the data. A source pickles as the way to open it again.
    """

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: Any,
        read: Callable[[Box], np.ndarray],
        *,
        axes: str = "",
        chunks: Sequence[int] | None = None,
        files: Sequence[Path] = (),
        metadata: Metadata | None = None,
        close: Callable[[], object] = lambda: None,
    ) -> None:
        self.close = weakref.finalize(self, close)
        self.path = path
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.axes = axes if len(axes) == self.ndim else UNKNOWN * self.ndim
        self.chunks = None if chunks is None else tuple(chunks)
        self.files = files or (path,)
        self.metadata = metadata or Metadata()
        self.recipe: tuple[Callable[..., Source], tuple[Any, ...]]
        self.base: Source | None = None
        self._read = read
        check_numbers(path, self.dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def spacing(self) -> Spacing:
        return self.metadata.spacing

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self.metadata.channels)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return self.recipe

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = list(key) if isinstance(key, tuple) else [key]
        rest = keys.index(...) if ... in keys else len(keys)
        keys[rest : rest + 1] = [slice(None)] * (self.ndim - len(keys) + (... in keys))
        box, shape = [], []
        for index, size in zip(keys, self.shape, strict=True):
            if isinstance(index, slice):
                span = range(size)[index]
                if span.step < 0:
                    raise IndexError("a file cannot be read backwards")
                box.append(slice(span.start, span.stop, span.step))
                shape.append(len(span))
            else:
                start = range(size)[operator.index(index)]
                box.append(slice(start, start + 1, 1))
        if not math.prod(shape):
            return np.empty(shape, self.dtype)
        check_fits(math.prod(shape) * self.dtype.itemsize, f"{self.path} {self.shape}")
        with reading(self.path):
            return np.asarray(self._read(tuple(box)), self.dtype).reshape(shape)

    def select(
        self, order: Sequence[int], axes: str, fixed: Mapping[int, int] | None = None
    ) -> "Source":
        """View the axes in `order`, named `axes`. The others are held at `fixed`, or else at 0."""
        held = {axis: (fixed or {}).get(axis, 0) for axis in range(self.ndim)}

        def read(box: Box) -> np.ndarray:
            key = held | dict(zip(order, box, strict=True))
            return self[tuple(key.values())].transpose([sorted(order).index(a) for a in order])

        shape = [self.shape[axis] for axis in order]
        chunks = self.chunks and [self.chunks[axis] for axis in order]
        metadata = replace(self.metadata, spacing=self._spacing_as(order, axes))
        view = Source(
            self.path,
            shape,
            self.dtype,
            read,
            axes=axes,
            chunks=chunks,
            files=self.files,
            metadata=metadata,
        )
        view.base = self
        view.recipe = (Source.select, (self, order, axes, fixed))
        return view

    def _spacing_as(self, order: Sequence[int], axes: str) -> Spacing:
        """A step follows its axis to a new name, but a depth never becomes a time."""
        spacing = {letter: step for letter, step in self.spacing.items() if letter not in self.axes}
        for old, new in zip((self.axes[axis] for axis in order), axes, strict=True):
            if old in self.spacing and (old == new or {old, new} <= set("ZYX")):
                spacing[new] = self.spacing[old]
        return spacing

    def convert(
        self, function: Callable[[np.ndarray], np.ndarray], dtype: Any, merges: bool = False
    ) -> "Source":
        """View each pixel through a function, which `merges` the last axis or keeps the shape."""
        kept = slice(self.ndim - merges)
        view = Source(
            self.path,
            self.shape[kept],
            dtype,
            lambda box: function(self[box]),
            axes=self.axes[kept],
            chunks=self.chunks and self.chunks[kept],
            files=self.files,
            metadata=self.metadata,
        )
        view.base = self
        view.recipe = (Source.convert, (self, function, dtype, merges))
        return view

    def cropped(self, size: int) -> "Source":
        """View the start of the last axis."""
        view = self.select(range(self.ndim), self.axes)
        view.shape = (*self.shape[:-1], size)
        view.recipe = (Source.cropped, (self, size))
        return view

    def owning_its_file(self) -> Self:
        """Make closing this view close what it views, for when nobody else holds that."""
        if (opened := self.base) is not None:
            self.close = opened.owning_its_file().close
        return self

    def describe(self) -> str:
        return f"{self.path} ({' x '.join(map(str, self.shape))}, {self.dtype})"

    def at(self, letter: str, index: int) -> "Source":
        """View one index of the axes that have this letter, counted through them all."""
        held = [axis for axis, name in enumerate(self.axes) if name == letter]
        place = np.unravel_index(index, [self.shape[axis] for axis in held])
        kept = [axis for axis in range(self.ndim) if axis not in held]
        fixed = dict(zip(held, map(int, place), strict=True))
        return self.select(kept, self.axes.replace(letter, ""), fixed)

    def frame(self, index: int) -> "Source":
        """View one index of the first axis without reading it."""
        return self.select(range(1, self.ndim), self.axes[1:], {0: index})

    def frames(self) -> Iterator[np.ndarray]:
        """Read along the first axis, several frames at once where they share their chunks."""
        fit = BLOCK_BYTES * len(self) // max(1, self.nbytes)
        step = max(1, min(self.chunks[0] if self.chunks else 1, fit))
        for start in range(0, len(self), step):
            yield from self[start : start + step]


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(len(range(part.start, part.stop, part.step)) for part in box)


def read_planes(
    box: Box, n_outer: int, dtype: Any, read: Callable[[tuple[int, ...], Box], np.ndarray]
) -> np.ndarray:
    """Fill a box from `read(index, inner box)`, for each index of its first `n_outer` axes."""
    out = np.empty(box_shape(box), dtype)
    for place in np.ndindex(box_shape(box[:n_outer])):
        index = tuple(part.start + i * part.step for part, i in zip(box, place, strict=False))
        out[place] = read(index, box[n_outer:])
    return out


def axis_letters(names: Iterable[object]) -> str:
    """Turn a file's axis names, such as "cyx" or ["time", "y", "x"], into our letters."""
    words = (name.decode(errors="replace") if isinstance(name, bytes) else name for name in names)
    return "".join(_AXIS_LETTERS.get(str(word).lower(), UNKNOWN) for word in words)


def check_numbers(path: Path, dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise FileError(
            f"{path} holds pickled Python objects, which could run code if loaded; "
            "save a plain array of numbers"
        )
    if dtype.kind not in "biuf":
        raise FileError(f"{path} holds {dtype} values; save a plain array of real numbers")
