"""A folder of files as one source: a video, with the channels and planes that the names tell."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.choices import Request, choose, numbered
from fms._io.errors import FileError, SeveralArraysError
from fms._io.folders import natural_key
from fms._io.frame_names import (
    Name,
    frame_numbers,
    gaps,
    has_fractions_out_of_order,
    parse_names,
    pattern_of_set,
    repeated_sets,
)
from fms._io.source import UNKNOWN, Box, Source, read_planes

Opener = Callable[[Path, Request], Source]

_MEANINGS = {"C": "channels", "P": "stage positions", "Z": "planes"}


def open_frames(path: Path, files: Sequence[Path], request: Request, open_file: Opener) -> Source:
    """Check every header now, so that a bad last frame does not waste the run."""
    request = request._replace(in_folder=True)
    if (whole := _as_one_set(files, request, open_file)) is not None:
        return whole
    names = dict(zip(files, parse_names([file.stem for file in files]), strict=True))
    axes = "".join(axis for axis in "PCZ" if _files_differ_only_along(axis, names))
    inner = request._replace(position=None) if "P" in axes else request
    with open_file(files[0], inner) as first:
        sets = _Sets(path, names, axes, request, first)
    grid = sets.grid()
    first, dtype, used = _check_alike(list(grid.flat), inner, open_file)

    def read_file(index: tuple[int, ...], box: Box) -> np.ndarray:
        with open_file(grid[index], inner) as frame:
            return frame[box]

    metadata = replace(
        first.metadata,
        chose_position="P" in sets.chosen or first.metadata.chose_position,
        chose_channel="C" in sets.chosen,
        caveats=[*first.metadata.caveats, *sets.caveats],
    )
    if "C" in sets.axes:
        metadata = replace(metadata, channels=sets.places("C"), channel_aliases=(), is_rgb=False)
    return Source(
        path,
        (*grid.shape, *first.shape),
        dtype,
        lambda box: read_planes(box, grid.ndim, dtype, read_file),
        axes=("T" + sets.axes)[1 + len(sets.axes) - grid.ndim :] + first.axes,
        files=list(dict.fromkeys([*files, *used])),
        metadata=metadata,
    )


def _as_one_set(files: Sequence[Path], request: Request, open_file: Opener) -> Source | None:
    """Each file of an OME or Micro-Manager set opens as all of it."""
    if len(files) < 2 or not any(mark in files[0].name for mark in (".ome.", "_MMStack")):
        return None
    try:
        source = open_file(files[0], request._replace(position=None))
    except SeveralArraysError:
        source = open_file(files[0], request)
    if {file.resolve() for file in files} <= {file.resolve() for file in source.files}:
        return source
    source.close()
    return None


def _check_alike(
    files: Sequence[Path], request: Request, open_file: Opener
) -> tuple[Source, np.dtype, list[Path]]:
    """Return the first frame, closed; a type that holds them all; and every file that they use."""
    with open_file(files[0], request) as first:
        dtype, used = first.dtype, list(first.files)
    for file in files[1:]:
        with open_file(file, request) as frame:
            dtype = np.promote_types(dtype, frame.dtype)
            used += frame.files
        if frame.shape != first.shape:
            raise FileError(
                f"{file} has shape {frame.shape}, but {files[0].name} has {first.shape}; "
                "the frames of a folder must all be one size"
            )
    return first, dtype, used


def _files_differ_only_along(axis: str, names: dict[Path, Name]) -> bool:
    """Tell a true axis from a field that changes with the frame, as in a_dapi and b_gfp."""
    places = defaultdict(set)
    for name in names.values():
        others = (text for letter, text in name.places.items() if letter != axis)
        places[name.rest, *others].add(name.places.get(axis))
    return any(len(found) > 1 for found in places.values())


class _Sets:
    """A folder's wanted files, and the `axes` besides time along which their names differ."""

    def __init__(
        self, path: Path, names: dict[Path, Name], axes: str, request: Request, frame: Source
    ) -> None:
        self.path, self.names, self.axes, self.video = path, names, axes, request.video
        self.chosen = ""
        self.caveats: list[str] = []
        self.files_are_videos = "T" in frame.axes and frame.shape[frame.axes.index("T")] > 1
        # A lone counter may be the frames' after all, whatever its letter.
        is_lone = len(axes) == 1 and len(self._frames()) == 1 and not self.files_are_videos
        if "P" in axes:
            is_batch = not (self.video or self.files_are_videos) and len(self._frames()) == 1
            if request.position is None and (is_lone or is_batch):
                self._take_as_frames("P", "--position" if self.video else None)
            else:
                self._choose("P", "position", request.position)
        if "C" in axes:
            is_plain = "C" not in frame.axes and (frame.ndim <= 2 or UNKNOWN not in frame.axes)
            if request.channel is None and is_lone and (self.video or not is_plain):
                self._take_as_frames("C", "--channel")
            elif request.channel is not None or not is_plain:
                self._choose("C", "channel", request.channel)
        if axes == "Z" and is_lone:
            self._take_as_frames("Z", None if request.axes else "--axes with Z first")

    def places(self, axis: str) -> list[str]:
        return sorted({name.places[axis] for name in self.names.values()}, key=natural_key)

    def grid(self) -> np.ndarray:
        """Return the files in an array with the axes, after one for time if it is needed."""
        frames = self._frames()
        sides: list[Any] = [frames, *map(self.places, self.axes)]
        if not self.axes:
            grid = np.array(list(self.names), object)
        elif math.prod(map(len, sides)) == len(self.names):
            grid = np.empty([len(side) for side in sides], object)
            indices = [{place: index for index, place in enumerate(side)} for side in sides]
            for file, name in self.names.items():
                places = [self._frame(name), *(name.places[axis] for axis in self.axes)]
                grid[tuple(map(dict.get, indices, places))] = file
        else:
            places = [[name.places[axis] for axis in self.axes] for name in self.names.values()]
            alike = [file for file, at in zip(self.names, places, strict=True) if at == places[0]]
            raise FileError(
                f"{self.path} is missing files: not every frame has all the "
                f"{' and '.join(_MEANINGS[axis] for axis in self.axes)} that the names tell; "
                + "choose one with --channel, or " * ("C" in self.axes)
                + _pick_by_pattern(alike)
            )
        grid = grid[self._order_in_time(list(grid.reshape(len(grid), -1)[:, 0]))]
        is_one_image = len(grid) == 1 and (self.axes or self.chosen or self.files_are_videos)
        return grid.reshape(grid.shape[1:]) if is_one_image else grid

    def _frame(self, name: Name) -> tuple[str, ...]:
        return name.rest, *(text for axis, text in name.places.items() if axis not in self.axes)

    def _frames(self) -> list[tuple[str, ...]]:
        return list(dict.fromkeys(map(self._frame, self.names.values())))

    def _take_as_frames(self, axis: str, cure: str | None) -> None:
        self.axes = self.axes.replace(axis, "")
        if cure:
            self.caveats.append(
                f"the names in {self.path} seem to tell {_MEANINGS[axis]}, but the files are read "
                f"as the frames of one video; if they are not, pass {cure}"
            )

    def _choose(self, axis: str, what: str, wanted: str | None) -> None:
        places = self.places(axis)
        if wanted is None:
            raise SeveralArraysError(
                f"the names in {self.path} tell {len(places)} {_MEANINGS[axis]} "
                f"({numbered(places)}); choose one with --{what}, or with a quoted pattern"
            )
        place = places[choose(self.path, what, places, wanted)]
        self.names = {file: name for file, name in self.names.items() if name.places[axis] == place}
        self.axes, self.chosen = self.axes.replace(axis, ""), self.chosen + axis

    def _order_in_time(self, files: list[Path]) -> list[int]:
        """Return the frames' order, and note it if they are not one whole sequence."""
        names, order = [self.names[file] for file in files], list(range(len(files)))
        rests, is_timed = [name.rest for name in names], "T" in names[0].places
        if is_timed:
            times = [int(name.places["T"]) for name in names]
            numbers, sets = (times, []) if len(set(times)) == len(times) else (None, rests)
        elif self.video:
            numbers = frame_numbers(rests)
            sets = repeated_sets(rests) or [re.sub(r"\d+", "*", rest) for rest in rests]
        else:
            return order
        if odd := [i for i, name in enumerate(sets) if name.casefold() != sets[0].casefold()]:
            alike = [files[i] for i in sorted({*order} - {*odd})]
            self.caveats.append(
                f"{files[0].name} and {files[odd[0]].name} are read as frames of one video; if "
                f"they are different channels, positions or sets, {_pick_by_pattern(alike)}"
            )
        elif not is_timed and has_fractions_out_of_order(rests):
            self.caveats.append(
                f"the numbers after a point in the names in {self.path} are read as counters, so "
                ".5 comes before .25; if they are fractions, give them all as many digits"
            )
        elif numbers:
            if is_timed:
                order.sort(key=numbers.__getitem__)
            if after := gaps([numbers[index] for index in order]):
                first, second = (files[order[after[0] + step]].name for step in (0, 1))
                self.caveats.append(
                    f"frames are missing between {first} and {second}"
                    + f", the first of {len(after)} gaps" * (len(after) > 1)
                    + "; the others are taken to follow each other"
                )
        return order


def _pick_by_pattern(files: Sequence[Path]) -> str:
    """Suggest the pattern of these files of one set."""
    pattern = files[0].parent / pattern_of_set(files[0].stem, files[-1].stem)
    return f'pick one set with a quoted pattern, as in "{pattern}{files[0].suffix}"'
