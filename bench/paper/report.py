"""One experiment's results: a Markdown fragment and its pictures."""

import io
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import fms
from fms.backends._numpy.runtime.cores import thread_count


class Report:
    """Prints what it is given, and saves it as NAME.md once the experiment has finished."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._blocks: list[str] = []
        self._pictures: dict[str, Image.Image] = {}

    def text(self, paragraph: str) -> None:
        print(paragraph, end="\n\n", flush=True)
        self._blocks.append(paragraph)

    def table(self, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.text("\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines))

    def picture(self, name: str, figure: Figure, description: str) -> None:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=100)
        colours = Image.open(buffer).convert("RGB")
        self._pictures[f"{name}.png"] = colours.quantize(128, Image.Quantize.FASTOCTREE)
        self.text(f"![{description}]({name}.png)")

    def machine(self) -> None:
        self.text(
            f"Timed on {thread_count(None)} cores of {_processor()}, with fms {fms.__version__} "
            f"and NumPy {np.__version__}."
        )

    def save(self) -> None:
        """Write it all. An experiment that was skipped leaves its earlier results in place."""
        if not self._blocks:
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        for name, picture in self._pictures.items():
            picture.save(self._folder / name, optimize=True)
        fragment = "\n\n".join(self._blocks) + "\n"
        (self._folder / f"{self._name}.md").write_text(fragment, encoding="utf-8")


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()
