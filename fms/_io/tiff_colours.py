"""TIFF images whose stored values are not their brightness: palettes, and white at 0."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from fms._io.palettes import is_display_table, label_values
from fms._io.source import RGB, Source


def as_displayed(source: Source, tiff: Any, page: Any, labels: bool) -> Source:
    """Apply a palette or an inversion, unless it only says how to display measured values."""
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = page.colormap.T
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        if labels:
            values = label_values(palette)
            return source if values is None else source.convert(values.take, np.uint8)
        brightens = palette[-1].sum() > palette[0].sum()
        is_measured = source.dtype.itemsize > 1 or "C" in source.axes or tiff.is_lsm or tiff.is_ome
        if not (is_measured or (is_display_table(palette) and (brightens or tiff.is_imagej))):
            return _in_colours(source, palette)
    # ImageJ marks an inverted display table so, and tifffile any array of booleans.
    is_inverted = page.photometric == PHOTOMETRIC.MINISWHITE and not (labels or tiff.is_imagej)
    if is_inverted and source.dtype.kind in ("u" if tiff.is_shaped else "ub"):
        caveat = (
            f"{source.path} says that 0 is white, so its values are inverted; "
            "if the cells come out wrong, save it with 0 as black"
        )
        source.metadata = replace(source.metadata, caveats=[*source.metadata.caveats, caveat])
        white = source.dtype.type(2**page.bitspersample - 1)
        return source.convert(partial(np.bitwise_xor, white), source.dtype)
    return source


def _in_colours(indices: Source, palette: np.ndarray) -> Source:
    return Source(
        indices.path,
        (*indices.shape, len(RGB)),
        np.uint8,
        lambda box: palette[:, box[-1]].take(indices[box[:-1]], axis=0),
        axes=indices.axes[:-2] + "YXC",
        files=indices.files,
        metadata=replace(indices.metadata, channels=RGB, is_rgb=True),
        close=indices.owning_its_file().close,
    )
