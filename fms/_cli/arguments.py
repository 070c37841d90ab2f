"""The flags that several commands share. One that is left out is None: the library decides."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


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
    add = parser.add_argument_group("reading files").add_argument
    add("--dataset", metavar="NAME", help="the array, image or sheet, in a file with several")
    add("--position", metavar="WHICH", help="a stage position or scene: its index from 0, or name")
    add("--channel", metavar="WHICH", help="of images: the channel's index from 0, or its name")
    add(
        "--axes",
        help="a letter for each axis, as in CYX or TZCYX: T time, C channels, P positions, Z, Y, X",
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
