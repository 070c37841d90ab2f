"""Tell the stores and folders that fms wrote, which --force may replace, from everyone else's."""

import json
import re
from pathlib import Path
from typing import Any

SOFTWARE = "fms"
"""In the Software tag of the TIFF files."""

STORE_MARK = {"fms_format": 2}
"""In a Zarr store's attributes. Stores of version 1 have none."""

_ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup")
_LABEL_AXES = (["y", "x"], ["z", "y", "x"], ["t", "y", "x"], ["t", "z", "y", "x"])


def check_is_result(folder: Path) -> None:
    """Refuse a Zarr store or a folder of masks that has our names in it, but another's data."""
    if not folder.is_dir():
        return
    masks = sorted(path for path in folder.iterdir() if re.fullmatch(r"mask\d+\.tif", path.name))
    if masks or any((folder / name).exists() for name in ("res_track.txt", "tracks.csv")):
        is_ours = (
            (folder / "res_track.txt").is_file() and bool(masks) and all(map(_is_our_mask, masks))
        )
    elif any((folder / name).exists() for name in (*_ZARR_METADATA, "c", "0")):
        is_ours = _is_our_store(folder)
    else:
        return
    if not is_ours:
        raise FileExistsError(
            f"{folder} is not an earlier result of fms, so even --force does not replace it; "
            "choose another output"
        )


def _is_our_store(folder: Path) -> bool:
    try:
        said: Any = json.loads((folder / "zarr.json").read_bytes())
        attributes = dict(said.get("attributes", {}))
    except (OSError, ValueError, TypeError, AttributeError):
        # A graph of tracks is checked by its own writer.
        return (folder / ".zattrs").is_file() and b'"geff"' in (folder / ".zattrs").read_bytes()
    if attributes:
        return STORE_MARK.keys() <= attributes.keys()
    # Version 1 is a bare array of labels; those of fms cluster have their centres beside them.
    if said.get("dimension_names"):
        is_labels = said["dimension_names"] in _LABEL_AXES and said.get("data_type") == "int32"
    else:
        has_centers = folder.with_name(f"{folder.stem}-centers.npy").is_file()
        is_labels = has_centers and said.get("data_type") in ("int32", "int64")
    codecs = [codec.get("name") for codec in said.get("codecs", ())]
    return is_labels and said.get("fill_value") == 0 and codecs == ["bytes", "zstd"]


def _is_our_mask(path: Path) -> bool:
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            page = tiff.pages.first
            if page.software == SOFTWARE:
                return True
            # Version 1 has no mark, but is written in a way of its own.
            is_packed = page.compression == tifffile.COMPRESSION.ADOBE_DEFLATE
            said = json.loads(page.description)
            return is_packed and page.dtype == "u2" and set(said) == {"shape", "axes"}
    except (OSError, ValueError, TypeError, IndexError):
        return False
