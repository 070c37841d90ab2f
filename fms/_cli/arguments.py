"""The flags that several commands share. One that is left out is None: the library decides."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

MEAN_SHIFT = (
    "bandwidth",
    "metric",
    "kernel",
    "seeds",
    "backend",
    "max_iter",
    "max_clusters",
    "random_state",
    "n_jobs",
)
SEGMENTATION = ("background", "min_size", "tile", "split", "coordinate_weight")


def add_report_flags(parser: argparse.ArgumentParser, picture: str) -> None:
    add = parser.add_argument
    add(
        "--plot",
        nargs="?",
        const=True,
        type=Path,
        metavar="FILE",
        help=f"save a picture of {picture}: .png, .svg or .pdf (default: named after the output)",
    )
    add("--json", action="store_true", help="print the summary as JSON")
    add("--force", action="store_true", help="replace the outputs of an earlier run")


def add_array_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading arrays").add_argument
    add("--dataset", metavar="NAME", help="the array to read, in a file that holds several")
    add("--axes", help="a letter for each axis, as in CYX or TZCYX: T time, C channels, Z, Y, X")


def add_mean_shift_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("mean shift").add_argument
    add(
        "--bandwidth",
        type=float,
        metavar="H",
        help="larger gives fewer clusters (default: 0.1 for cosine, estimated for euclidean)",
    )
    add("--metric", choices=["cosine", "euclidean"], help="(default: cosine)")
    add("--kernel", choices=["flat", "gaussian"], help="(default: flat)")
    add("--seeds", choices=["auto", "osop", "all"], help="where to start from (default: auto)")
    add("--backend", choices=["numpy", "cupy", "torch"], help="(default: numpy)")
    add("--max-iter", type=int, metavar="N", help="the most steps for a seed (default: 300)")
    add("--max-clusters", type=int, metavar="N", help="refuse more than this (default: 100000)")
    add("--random-state", type=int, metavar="N", help="for drawing seeds (default: 0)")
    add("--n-jobs", type=int, metavar="N", help="CPU threads (default: all the cores)")


def add_cell_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("images").add_argument
    add("--model", help='the input is images: embed them with "nuclei" (shipped) or a model file')
    add("--diameter", type=float, metavar="PIXELS", help="of a typical cell (default: estimated)")

    add = parser.add_argument_group("cells").add_argument
    add("--min-size", type=int, metavar="PIXELS", help="erase smaller cells (default: 15)")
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


def flag(name: str) -> str:
    """Spell a keyword as its flag."""
    return f"--{name.replace('_', '-')}"


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return the library's keywords for those of the flags that were passed."""
    keywords = {name: value for name in names if (value := getattr(args, name)) is not None}
    if keywords.get("background") == "none":
        keywords["background"] = None
    return keywords


def refuse(args: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """Stop at a flag that would have no effect."""
    for name in given(args, names):
        raise ValueError(f"{flag(name)} {reason}")


def check_suffix(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        choices = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise ValueError(f"cannot write {path}: its name must end in {choices}")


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
