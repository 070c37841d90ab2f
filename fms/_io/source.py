"""An array in a file, of which only the parts that are indexed get read."""

import math
import operator
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from fms._io.memory import TooLargeError, check_fits

Box = tuple[slice, ...]
"""One slice for each axis, with its start, stop and a positive step filled in."""

UNKNOWN = "?"
BLOCK_BYTES = 8 << 20
"""The most that a reader holds besides what it was asked for."""

_AXIS_LETTERS = {"time": "T", "frame": "T", "channel": "C", "channels": "C", "s": "C"}
_AXIS_LETTERS |= {letter.lower(): letter for letter in "TCZYX"}


class FileError(ValueError):
    """A problem with a file, in words meant for the user."""


class SeveralArraysError(FileError):
    """A file holds several arrays, and none was chosen."""


class Source:
    """A lazy array: integers and slices give NumPy arrays, and nothing read stays in memory.

    `axes` has a letter of TCZYX for each axis, or "?" where the file does not say. `chunks` is
    the stored block shape, if any. A source pickles as the way to open it again.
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
        close: Callable[[], object] = lambda: None,
    ) -> None:
        self.close = weakref.finalize(self, close)
        self.path = path
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.axes = axes if len(axes) == self.ndim else UNKNOWN * self.ndim
        self.chunks = None if chunks is None else tuple(chunks)
        self.files = files or (path,)
        self.recipe: tuple[Callable[..., Source], tuple[Any, ...]]
        self._read = read
        check_numbers(path, self.dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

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
        view = Source(
            self.path, shape, self.dtype, read, axes=axes, chunks=chunks, files=self.files
        )
        view.recipe = (Source.select, (self, order, axes, fixed))
        return view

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


def box_indices(box: Box) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Pair each place in the box with its place in the whole array."""
    for place in np.ndindex(box_shape(box)):
        yield place, tuple(part.start + i * part.step for part, i in zip(box, place, strict=True))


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


def refuse_dataset(path: Path, wanted: str | None) -> None:
    if wanted is not None:
        raise FileError(f"{path} holds a single array; leave out --dataset")


def choose_dataset(path: Path, names: Sequence[str], wanted: str | None) -> str:
    """Return the array that the user asked for, or the only one."""
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    if not names:
        raise FileError(f"{path} holds no array of numbers")
    if wanted is None and len(names) > 1:
        raise SeveralArraysError(
            f"{path} holds {len(names)} arrays ({listed}); choose with --dataset NAME"
        )
    if wanted is not None and wanted.strip("/") not in names:
        raise FileError(f"{path} has no array {wanted!r}; --dataset may be one of: {listed}")
    return names[0] if wanted is None else wanted.strip("/")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever its library raises: on damaged data, that can be anything."""
    try:
        yield
    except (FileError, TooLargeError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise damaged(path, str(error) or type(error).__name__) from error


def damaged(path: Path, detail: str) -> FileError:
    return FileError(
        f"cannot read {path}: it is truncated, damaged or not what its name says ({detail})"
    )
