"""Masks and label images, in the forms that people store them in."""

from functools import partial
from pathlib import Path

import numpy as np

from fms._io.axes import COLOURS, arrange, fill_unknown, frame_sizes, name_axes
from fms._io.errors import FileError
from fms._io.source import RGB, UNKNOWN, Source


def as_labels(source: Source, given: str | None, *, video: bool) -> Source:
    """View the source as [T][Z]YX whole numbers. Of a painted mask, each colour is a label."""
    axes = name_axes(source, given, video)
    frame = frame_sizes(source, axes)
    if video and given is None and "T" not in axes:
        axes = axes.replace("Z", "T")  # Fiji calls the planes of any plain stack Z
    elif len(frame) > 2 and frame[-1] in COLOURS:
        axes = fill_unknown(axes, "ZYXC"[-len(frame) :]) if len(frame) <= len("ZYXC") else axes
    elif 2 <= len(frame) <= len("ZYX"):
        axes = fill_unknown(axes, "ZYX"[-len(frame) :])
    labels = arrange(source, axes, "TZYXC", "TYX" if video else "YX", ["YX", "ZYX", "TZYX"])
    return _as_whole_numbers(_as_one_label(labels))


def as_mask(source: Source, axes: str, shape: tuple[int, ...]) -> Source:
    """View a mask with the labels' `axes`, or one frame's. Unnamed axes are in that order."""
    per_frame = axes.replace("T", "")
    fitting = {axes: shape, per_frame: shape[len(axes) - len(per_frame) :]}
    is_painted = (
        source.ndim > 2 and source.shape[-1] in COLOURS and source.shape not in fitting.values()
    )
    named = source.axes[:-1] + "C" if is_painted and source.axes[-1] == UNKNOWN else source.axes
    if ("T" in named) != ("Z" in named) and len(axes) == len("TYX"):
        named = named.replace("T", axes[0]).replace("Z", axes[0])  # as in a plain stack of Fiji
    long = [index for index, size in enumerate(source.shape) if size > 1 and named[index] != "C"]
    colour = [named.index("C")] if "C" in named else []
    for letters, sizes in fitting.items():
        wanted = [letter for letter, size in zip(letters, sizes, strict=True) if size > 1]
        unnamed = iter([letter for letter in wanted if letter not in named])
        place = {next(unnamed, "") if named[i] == UNKNOWN else named[i]: i for i in long}
        if len(place) != len(long) or set(place) != set(wanted):
            continue
        spare = iter([i for i in range(source.ndim) if i not in long + colour])
        order = [place[letter] if letter in place else next(spare, -1) for letter in letters]
        if -1 not in order and tuple(source.shape[index] for index in order) == sizes:
            view = source.select(order + colour, letters + "C" * len(colour))
            return _as_one_label(view) if colour else view
    stored = "" if UNKNOWN in source.axes else f" with the axes {source.axes}"
    raise FileError(
        f"--mask {source.path} has shape {source.shape}{stored}, but the pixels have {shape} "
        f"({axes}); give a mask of that shape, or one for all the frames"
    )


def _as_one_label(source: Source) -> Source:
    """Reduce [T][Z]YX[C] to whole numbers, with 0 for background."""
    if "C" not in source.axes:
        return source
    n_channels = source.shape[-1] - source.metadata.has_alpha
    if n_channels <= 1:
        return source.at("C", 0)
    problem = (
        f"{source.describe()} has {n_channels} channels, but a mask has one value for each "
        "pixel; save it with one channel, as labels and not as probabilities"
    )
    if n_channels not in COLOURS or source.metadata.is_rgb is False:
        raise FileError(problem)
    if source.dtype == np.uint8:
        return source.convert(_colours_as_labels, np.int32, merges=True)
    return source.convert(partial(_grey_level, problem), source.dtype, merges=True)


def _grey_level(problem: str, pixels: np.ndarray) -> np.ndarray:
    if (pixels[..., 1 : len(RGB)] != pixels[..., :1]).any():
        raise FileError(problem)
    return pixels[..., 0]


def _as_whole_numbers(labels: Source) -> Source:
    """Fiji stores more than 65,535 labels as floats."""
    if labels.dtype.kind != "f":
        return labels
    return labels.convert(partial(_whole, labels.path), np.int64)


def _whole(path: Path, values: np.ndarray) -> np.ndarray:
    if not (np.isfinite(values) & (values == np.rint(values))).all():
        raise FileError(f"{path} holds fractions or NaN, but labels are whole numbers")
    return values.astype(np.int64)


def _colours_as_labels(pixels: np.ndarray) -> np.ndarray:
    """Give each colour its own number, so that black is 0 and a grey is its level."""
    red, green, blue = (pixels[..., index].astype(np.int32) for index in range(len(RGB)))
    labels = red | (green ^ red) << 8 | (blue ^ red) << 16
    return labels * (pixels[..., -1] > 0) if pixels.shape[-1] > len(RGB) else labels
