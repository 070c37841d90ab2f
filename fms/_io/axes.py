"""Decide what each axis of a file is: from --axes, the file's own record, or a telling shape."""

from collections.abc import Sequence

from fms._io.channels import as_grey_or_rgb
from fms._io.errors import FileError
from fms._io.source import UNKNOWN, Source

COLOURS = (3, 4)
_SMALLEST_IMAGE = 16
_TALL_TABLE = 4
"""An array of fractions with this many times more rows than columns is points, not an image."""


def as_embeddings(source: Source, given: str | None, *, video: bool) -> Source:
    """View the source as [T]C[Z]YX."""
    axes = name_axes(source, given, video)
    frame = frame_sizes(source, axes)
    if given is None and _looks_like_image(source, axes):
        if video and "T" not in source.axes and source.dtype.kind == "f" and source.ndim == 3:
            cure = "; one embedding alone is for fms segment"
        else:
            cure = ", or, if it is an embedding, name its channel axis C with --axes"
        masks = " (or --labels, for masks)" if video and source.dtype.kind != "f" else ""
        raise FileError(
            f"{source.describe()} looks like {'images' if video else 'an image'}, not "
            f"{'embeddings' if video else 'an embedding'}: pass --model nuclei{masks}{cure}"
        )
    examples = {3: ["CYX", "YXC"], 4: ["CZYX", "ZCYX", "ZYXC", "TCYX"]}.get(len(frame), ["TCZYX"])
    if len(frame) == 3:
        axes = fill_unknown(axes, _channels_by_shape(frame))
    return arrange(source, axes, "TCZYX", "TCYX" if video else "CYX", examples)


def as_images(
    source: Source, given: str | None, *, video: bool, channel: str | None = None
) -> Source:
    """View the source as [T]YX, or as [T]YXC if it is RGB and no channel is chosen."""
    channel = None if source.metadata.chose_channel else channel
    axes = name_axes(source, given, video)
    frame = frame_sizes(source, axes)
    if len(frame) == 2 and frame[-1] not in COLOURS:
        axes = fill_unknown(axes, "YX")
    elif len(frame) == 3 and frame[-1] in COLOURS:
        axes = fill_unknown(axes, "YXC")
    elif len(frame) == 3 and channel is not None:
        axes = fill_unknown(axes, _channels_by_shape(frame))
    if "Z" in axes:
        stored = _letters_to_suggest(source, axes, given)
        cure = f"to take one plane, pass --axes {stored.replace('Z', 'P')} --position N"
        if source.metadata.chose_position:
            cure = "save one plane of this position, or a projection"
        if "T" not in stored:
            cure = f"to take its planes as frames, pass --axes with T in place of Z; {cure}"
        if "C" not in stored:
            cure += "; if they are channels, put C in place of Z"
        raise FileError(f"{source.describe()} is a volume, and --model works in 2D; {cure}")
    examples = {2: ["YX"], 3: ["TYX", "CYX", "YXC"]}.get(len(frame), ["TYXC", "TCYX"])
    images = arrange(source, axes, "TYXC", "TYX" if video else "YX", examples)
    return as_grey_or_rgb(images, channel, interleaved=axes.endswith("C"))


def as_images_of(source: Source, axes: str, shape: tuple[int, ...], channel: str | None) -> Source:
    """View the images that go with T[Z]YX labels, which tell what unnamed axes are."""
    named = name_axes(source, None, video=True)
    if "T" not in named:
        named = named.replace("Z", "T")  # Fiji calls the planes of any plain stack Z
    frame, wanted = frame_sizes(source, named), axes.replace("T", "")
    if len(frame) == len(wanted):
        named = fill_unknown(named, wanted)
    elif len(frame) == len(wanted) + 1:
        named = fill_unknown(
            named, wanted + "C" if tuple(frame[:-1]) == shape[1:] else "C" + wanted
        )
    images = arrange(source, named, "TZYXC", axes, [])
    if images.axes.replace("C", "") != axes or images.shape[: len(axes)] != shape:
        raise FileError(
            f"{source.describe()} does not match the labels, which have {shape} ({axes})"
        )
    channel = None if source.metadata.chose_channel else channel
    return as_grey_or_rgb(images, channel, interleaved=named.endswith("C"))


def as_points(source: Source, given: str | None) -> Source:
    """View the source with its features last, unless it has one axis: then they are its values."""
    if not source.ndim:
        raise FileError(f"{source.path} holds a single number; save one row for each point")
    axes = name_axes(source, given, video=False) if given or source.ndim > 2 else source.axes
    frame = frame_sizes(source, axes)
    if "C" not in axes and not given:
        if source.ndim == 1:
            return source
        if _is_grey_image(source):
            raise FileError(
                f"{source.describe()} is a grey image; try fms segment --model nuclei or, if each "
                f"row is a point, pass --axes {'TZYXC'[-source.ndim :]}"
            )
        if len(frame) <= 2 and not axes.endswith("-"):
            axes = axes[:-1] + "C"
        elif len(frame) == 3:
            axes = fill_unknown(axes, _channels_by_shape(frame))
    if axes.count("C") != 1:
        examples = {2: ["XC", "CX"], 3: ["CYX", "YXC"]}.get(len(frame), ["CZYX", "ZYXC"])
        raise _ambiguous(source, axes, examples)
    order = [i for i, letter in enumerate(axes) if letter not in "C-"] + [axes.index("C")]
    return source.select(order, "".join(axes[i] for i in order))


def _is_grey_image(source: Source) -> bool:
    """A TIFF calls the axes of a saved matrix Y and X too, so its shape has a say."""
    if "X" not in source.axes or "Y" not in source.axes:
        return False
    height, width = (source.shape[source.axes.index(axis)] for axis in "YX")
    is_tall = source.dtype.kind == "f" and height >= _TALL_TABLE * width
    return min(height, width) >= _SMALLEST_IMAGE and not is_tall


def _letters_to_suggest(source: Source, axes: str, given: str | None) -> str:
    """Return the letters to suggest for --axes: one for each axis, however short."""
    if given:
        return _parse(source, given)
    return "".join(old if new == "-" else new for old, new in zip(source.axes, axes, strict=True))


def name_axes(source: Source, given: str | None, video: bool) -> str:
    """Return a letter for each axis, with "-" for those of length 1 that play no part."""
    if not source.ndim or 0 in source.shape:
        raise FileError(f"{source.describe()} holds no pixels")
    axes = list(source.axes if given is None else _parse(source, given))
    if video and "T" not in axes and axes[0] == UNKNOWN:
        axes[0] = "T"
    for index, size in enumerate(source.shape):
        letter = axes[index]
        first_time = letter == "T" and axes.index("T") == index
        needed = letter in "YX" or (video and first_time) or (letter == "C" and given)
        is_spare = letter != UNKNOWN or axes.count(UNKNOWN) > 2 or "X" in axes
        if size == 1 and is_spare and not needed:
            axes[index] = "-"
    return "".join(axes)


def _parse(source: Source, given: str) -> str:
    axes = given.upper().replace("P", "", 1)  # the position was chosen on opening
    if set(axes) - set("TCZYX") or len(set(axes)) < len(axes):
        raise FileError(
            f"--axes {given} is not valid; give each axis its own letter: "
            "T (time), C (channels), P (stage positions), Z, Y or X"
        )
    if len(axes) == source.ndim - 1 and source.axes[0] == "T" and "T" not in axes:
        axes = "T" + axes
    if len(axes) != source.ndim:
        raise FileError(
            f"--axes {given} names {len(axes)} axes, but {source.describe()} has {source.ndim}"
        )
    return axes


def frame_sizes(source: Source, axes: str) -> list[int]:
    return [size for size, letter in zip(source.shape, axes, strict=True) if letter not in "T-"]


def _looks_like_image(source: Source, axes: str) -> bool:
    counts_light = source.dtype.kind in "ub"
    if "C" in axes:
        return counts_light and source.shape[axes.index("C")] <= max(COLOURS)
    return counts_light or UNKNOWN not in axes or len(frame_sizes(source, axes)) < 3


def _channels_by_shape(sizes: Sequence[int]) -> str:
    """Name three axes if one at either end is plainly the shortest."""
    for axes, (channels, *plane) in (("CYX", sizes), ("YXC", sizes[::-1])):
        if 1.5 * channels <= min(plane) or channels < plane[0] == plane[1]:
            return axes
    return UNKNOWN * 3


def fill_unknown(axes: str, guess: str) -> str:
    """Put a guess at one frame's axes in place of the unknown ones, if it fits the known."""
    letters = iter(guess)
    filled = "".join(letter if letter in "T-" else next(letters) for letter in axes)
    fits = all(old in (new, UNKNOWN) for old, new in zip(axes, filled, strict=True))
    return filled if fits else axes


def arrange(source: Source, axes: str, order: str, needed: str, examples: list[str]) -> Source:
    kept = axes.replace("-", "")
    if UNKNOWN in kept or len(set(kept)) < len(kept):
        raise _ambiguous(source, axes, examples)
    if missing := [letter for letter in needed if letter not in kept]:
        raise FileError(
            f"{source.describe()}, read as {kept}, has no {missing[0]} axis; "
            "if one of these is it, name them with --axes"
        )
    letters = "".join(letter for letter in order if letter in kept)
    return source.select([axes.index(letter) for letter in letters], letters)


def _ambiguous(source: Source, axes: str, examples: list[str]) -> FileError:
    if "T" in axes:
        examples = ["T" + example for example in examples if "T" not in example]
    fitting = [f"--axes {example}" for example in examples if len(example) == source.ndim]
    return FileError(
        f"cannot tell the axes of {source.describe()}; name them with "
        f"{' or '.join(fitting) or '--axes'} (T time, C channels, Z depth)"
    )
