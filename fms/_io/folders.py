"""Files by their names, and in the order in which a person would number them."""

import re
from collections.abc import Collection
from pathlib import Path

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".stk", ".lsm")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif")
IMAGE_SUFFIXES = (*TIFF_SUFFIXES, *PICTURE_SUFFIXES, ".nd2", ".czi", ".lif")
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_OFTEN_BESIDE = (".jpg", ".jpeg", ".bmp", ".gif", ".nd2", ".czi", ".lif", ".lsm", ".stk")


def unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path


def natural_key(name: str) -> list[int | str]:
    """Sort t2 before t10, whatever the letter case."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def list_files(
    folder: Path, suffixes: Collection[str] = IMAGE_SUFFIXES, pattern: str = "*"
) -> list[Path]:
    """List the entries with these suffixes in natural order, without hidden ones or previews."""
    paths = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in suffixes and not path.name.startswith(".") and path.match(pattern)
    ]
    return sorted(_without_previews(paths), key=lambda path: (natural_key(path.stem), path.name))


def _without_previews(files: list[Path]) -> list[Path]:
    """Leave out what lies beside exported frames: previews, and the microscope's own file."""
    stems = {file.stem for file in files if file.suffix.lower() not in _OFTEN_BESIDE}
    patterns = {re.sub(r"\d+", "*", stem) for stem in stems}

    def is_frame(file: Path) -> bool:
        continues_them = file.stem not in stems and re.sub(r"\d+", "*", file.stem) in patterns
        return file.suffix.lower() not in _OFTEN_BESIDE or continues_them

    frames = list(filter(is_frame, files))
    others = {file.stem for file in files} - {file.stem for file in frames}
    return frames if len(others) <= len(frames) else files
