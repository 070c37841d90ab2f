"""Name a command's outputs, check them before the work starts, and report on them after."""

import argparse
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from fms._cli.arguments import check_suffix
from fms._cli.messages import printable
from fms._io.atomic import atomic_file, check_apart, check_file
from fms._io.folders import unpacked_name
from fms._io.results import check_is_result

SUMMARY_VERSION = 1
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


class Outputs:
    """A result's files, and its picture if --plot asks for one."""

    def __init__(
        self, args: argparse.Namespace, name: Path, files: Sequence[Path], inputs: Sequence[Path]
    ) -> None:
        self.name, self.files, self.inputs, self.force = name, files, inputs, args.force
        self.as_json = args.json
        self.picture: Path | None = args.plot
        if args.plot is True:
            self.picture = beside(name, "-plot", ".png")
        if name not in files:
            check_apart(name, inputs)
            check_is_result(name)
        for path in files:
            check_file(path, self.force, inputs=inputs)
        if self.picture is not None:
            check_suffix(self.picture, PICTURE_SUFFIXES)
            check_file(self.picture, self.force, inputs=inputs)
            import_module("matplotlib")

    @contextmanager
    def drafts(self) -> Iterator[list[Path]]:
        """Yield a temporary path for each file; none replaces its file until all are written."""
        with ExitStack() as stack:
            yield [
                stack.enter_context(atomic_file(path, self.force, inputs=self.inputs))
                for path in self.files
            ]

    def save_picture(self, figure: Any) -> None:
        assert self.picture is not None
        with atomic_file(self.picture, self.force, inputs=self.inputs) as draft:
            figure.savefig(draft)

    def report(self, lines: Sequence[str], facts: dict[str, Any]) -> None:
        paths = dict.fromkeys([self.name, *self.files, self.picture])
        written = [str(path) for path in paths if path is not None]
        if self.as_json:
            print(json.dumps({"format_version": SUMMARY_VERSION, **facts, "outputs": written}))
        else:
            print(*map(printable, [*lines, f"Wrote {', '.join(written)}"]), sep="\n")


def beside(path: Path, ending: str, suffix: str | None = None) -> Path:
    return path.parent / f"{path.stem}{ending}{path.suffix if suffix is None else suffix}"


def default_output(source: Path, ending: str) -> Path:
    """Name an output after its input, in the current folder."""
    named = source.parent if "*" in source.name else unpacked_name(source)
    return Path(named.absolute().stem.removesuffix(".ome") + ending)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
