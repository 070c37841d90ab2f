"""Pick the array, the stage position or the channel that the user asked for."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fms._io.errors import FileError, SeveralArraysError

_MOST_LISTED = 12


class Request(NamedTuple):
    """What is wanted of a file. See `open_source`."""

    dataset: str | None = None
    position: str | None = None
    channel: str | None = None
    axes: str | None = None
    labels: bool = False
    video: bool = True
    in_folder: bool = False


def refuse_dataset(path: Path, wanted: str | None) -> None:
    if wanted is not None:
        raise FileError(f"{path} holds a single array; leave out --dataset")


def choose_dataset(path: Path, names: Sequence[str], wanted: str | None) -> str:
    """Return the array that the user asked for, or the only one."""
    if not names:
        raise FileError(f"{path} holds no array of numbers")
    if wanted is None and len(names) > 1:
        raise SeveralArraysError(
            f"{path} holds {len(names)} arrays ({listed(names)}); choose with --dataset NAME"
        )
    if wanted is not None and wanted.strip("/") not in names:
        raise FileError(f"{path} has no array {wanted!r}; --dataset may be one of: {listed(names)}")
    return names[0] if wanted is None else wanted.strip("/")


def choose_image(path: Path, names: Sequence[str], request: Request) -> tuple[int, bool]:
    """Pick one of a file's series or scenes, and tell whether that used up --position."""
    if not names:
        raise FileError(f"{path} holds no image")
    if request.dataset is not None:
        if (index := _find(request.dataset, [names])) is None:
            raise FileError(
                f"{path} has no array {request.dataset!r}; --dataset may be one of: "
                f"{numbered(names)}"
            )
        return index, False
    if len(names) == 1 and (request.position is None or request.position not in names):
        return 0, False
    if request.position is None:
        raise SeveralArraysError(
            f"{path} holds {len(names)} images or stage positions ({numbered(names)}); "
            "choose with --dataset or --position"
        )
    return choose(path, "position", names, request.position), True


def choose(
    path: Path,
    what: str,
    names: Sequence[str],
    wanted: str | None,
    aliases: Sequence[Sequence[str]] = (),
) -> int:
    """Find a "channel" or a "position" by its index from 0 or its name, which may be empty."""
    if wanted is None and len(names) > 1:
        raise SeveralArraysError(
            f"{path} has {len(names)} {what}s ({numbered(names)}); choose one with --{what}"
        )
    index = 0 if wanted is None else _find(wanted, [names, *aliases])
    if index is None:
        raise FileError(f"{path} has no {what} {wanted!r}; --{what} may be: {numbered(names)}")
    if wanted is not None and list(names).count(wanted) > 1:
        raise FileError(f"{path} has several {what}s {wanted!r}; give an index: {numbered(names)}")
    if wanted in names and names[index] != wanted:
        message = f"--{what} counts from 0, so {wanted} is the {what} named {names[index]!r}"
        warnings.warn(message, stacklevel=1)
    return index


def numbered(names: Sequence[str]) -> str:
    shown = enumerate(names[: _MOST_LISTED + 1])
    return listed([str(i) if name in ("", str(i)) else f"{i} {name!r}" for i, name in shown])


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def _find(wanted: str, namings: Sequence[Sequence[str]]) -> int | None:
    """An index comes first, but a channel named 488 is found too."""
    wanted = wanted.strip()
    if wanted.isdecimal() and int(wanted) < len(namings[0]):
        return int(wanted)
    for fold in (str, str.casefold):
        for names in namings:
            folded = [fold(name.strip()) for name in names[: len(namings[0])]]
            if wanted and fold(wanted) in folded:
                return folded.index(fold(wanted))
    return None
