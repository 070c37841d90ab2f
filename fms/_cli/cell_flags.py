"""The flags that `fms segment` and `fms track` share. One that is left out is None."""

import argparse
from pathlib import Path

SEGMENTATION = (
    "background",
    "min_size",
    "tile",
    "split",
    "coordinate_weight",
    "small",
    "connectivity",
    "exclude_border",
)


def add_cell_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("images").add_argument
    add("--model", help="the input is images: use nuclei, cells, cosine or a model's file")
    add("--diameter", type=float, metavar="PIXELS", help="of a typical cell (default: estimated)")

    add = parser.add_argument_group("cells").add_argument
    add("--min-size", type=int, metavar="PIXELS", help="of the smallest cell (default: 15)")
    add(
        "--small",
        choices=["erase", "merge"],
        help="erase smaller regions, or join each to its most alike neighbour (default: erase)",
    )
    add(
        "--connectivity",
        type=int,
        choices=[1, 2, 3],
        help="pixels touch through faces (1), or also diagonally (2; in 3D up to 3) (default: 1)",
    )
    add(
        "--exclude-border",
        action="store_true",
        default=None,
        help="erase the cells that reach the image's edge",
    )
    add(
        "--background",
        type=_background,
        metavar="WHAT",
        help="the largest cluster, none, or a vector such as 1,0,0; before a minus sign, put = "
        "as in --background=-1,0,0 (default: largest)",
    )
    add("--mask", type=Path, metavar="FILE", help="cluster only where this array is not zero")
    add("--tile", type=_tile, metavar="PIXELS", help="save memory with tiles: 512, or 32,256,256")
    add(
        "--no-split",
        dest="split",
        action="store_false",
        default=None,
        help="let separate regions of one cluster share a label",
    )
    add(
        "--coordinate-weight",
        type=float,
        metavar="W",
        help="append each pixel's coordinates, times this, to its vector (default: 0)",
    )


def _background(text: str) -> str | list[float]:
    if text.lower() in ("largest", "none"):
        return text.lower()
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("give largest, none, or numbers such as 1,0,0") from None


def _tile(text: str) -> int | tuple[int, ...]:
    try:
        sides = tuple(int(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError("give one side, or one for each axis: 256,512") from None
    return sides if len(sides) > 1 else sides[0]
