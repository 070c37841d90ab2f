"""PNG, JPEG, BMP and GIF: grey or colour, 8 or 16 bits. Transparency is dropped."""

import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.channels import holds_a_picture
from fms._io.choices import Request, refuse_dataset
from fms._io.memory import check_fits
from fms._io.palettes import label_values
from fms._io.source import RGB, Box, Metadata, Source

_PNG_GREY, _PNG_GREY_ALPHA = 0, 4
_GREY_MODES = ("1", "L", "LA", "I", "I;16")
_FORMATS = {b"\x89P": "Png", b"\xff\xd8": "Jpeg", b"BM": "Bmp", b"GI": "Gif"}
_BYTES_WHILE_DECODING = 12
"""For a colour pixel: Pillow's image, its conversion and our array."""
_HALF_WHITE = 128


def open_picture(path: Path, request: Request) -> Source:
    refuse_dataset(path, request.dataset)
    with path.open("rb") as file:
        start = file.read(26)
    if (name := _FORMATS.get(start[:2])) is None:
        raise ValueError("it does not start as a PNG, JPEG, BMP or GIF file does")
    # Image.open would refuse a large scan by its pixel count; we check the memory instead.
    load = getattr(import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")
    with load(path) as image:
        (width, height), mode = image.size, image.mode
        n_frames = getattr(image, "n_frames", 1)
    is_deep = name == "Png" and start[24] == 16
    is_lossy_mask = request.labels and name == "Jpeg"
    is_indexed = request.labels and mode == "P"
    is_grey = mode in _GREY_MODES or is_indexed or is_lossy_mask
    is_grey |= name == "Png" and start[25] == _PNG_GREY_ALPHA
    decoded: list[np.ndarray] = []

    def decode() -> np.ndarray:
        check_fits(width * height * (3 if is_grey else _BYTES_WHILE_DECODING), str(path))
        if is_deep and start[25] != _PNG_GREY:  # Pillow would keep only the upper 8 bits
            import imagecodecs

            pixels = imagecodecs.png_decode(path.read_bytes())
            return pixels[..., 0] if is_grey else without_alpha(pixels)
        with load(path) as image:
            if is_indexed:
                return _labels(image)
            if is_grey:
                pixels = np.array(image if is_deep else image.convert("L"))
                return pixels >= _HALF_WHITE if is_lossy_mask else pixels
            return without_alpha(np.array(image.convert("RGBA")))

    def without_alpha(pixels: np.ndarray) -> np.ndarray:
        if pixels.shape[-1] == len(RGB):
            return pixels
        if request.labels:
            pixels[pixels[..., -1] == 0] = 0  # what is transparent is background
        elif holds_a_picture(pixels[..., -1]):
            warnings.warn(
                f"the fourth channel in {path.parent if request.in_folder else path} is left out "
                "as alpha, but looks like a picture; if it is a stain, save the channels as TIFF",
                stacklevel=1,
            )
        return pixels[..., : len(RGB)]

    def read(box: Box) -> np.ndarray:
        if not decoded:
            decoded.append(decode())
        return decoded[0][box].copy()

    caveats = []
    if is_lossy_mask:
        caveats.append(
            f"JPEG does not keep a mask's values, so {path} is read as black and white; "
            "save masks as PNG or TIFF"
        )
    if n_frames > 1:
        caveats.append(f"only the first of the {n_frames} frames of {path} is read; save a TIFF")
    shape = (height, width) if is_grey else (height, width, 3)
    return Source(
        path,
        shape,
        np.uint16 if is_deep else np.uint8,
        read,
        axes="YXC"[: len(shape)],
        metadata=Metadata(channels=() if is_grey else RGB, is_rgb=not is_grey, caveats=caveats),
        close=decoded.clear,
    )


def _labels(image: Any) -> np.ndarray:
    indices = np.array(image)
    values = label_values(np.array(image.getpalette() or [0, 0, 0], np.uint8).reshape(-1, 3))
    return indices if values is None else values[indices]
