"""Rehearse training on one's own cells: python -m training.rehearsal MODEL [STEPS].

MODEL must not have seen `phase`. It is fine-tuned on a few outlined frames of phase/train, with and
without a marker in each cell of the other frames, and scored on phase/test.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import fms.rshn
from bench.network import mean_f1, mean_seg, pairs_of
from bench.timing import header, row
from fms._cli import main
from training.shapes import depths

_OUTLINED = (0, 8, 16, 24)  # one of them is held out for validation
_MARKER_WIDTH = 5


def markers_of(labels: np.ndarray) -> np.ndarray:
    """Return a small square at the deepest place of each cell."""
    cells = np.unique(labels[labels > 0])
    spots = np.zeros_like(labels)
    spots[tuple(np.transpose(ndimage.maximum_position(depths(labels), labels, cells)))] = cells
    return ndimage.maximum_filter(spots, _MARKER_WIDTH)


def write_sequence(folder: Path, all_marked: bool) -> None:
    for time, (image, labels) in enumerate(pairs_of("phase", "train")):
        files = {"01/t": image}
        if time in _OUTLINED:
            files["01_GT/SEG/man_seg"] = labels
        if time in _OUTLINED or all_marked:
            files["01_GT/TRA/man_track"] = markers_of(labels)
        for stem, array in files.items():
            (folder / stem).parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(folder / f"{stem}{time:03}.tif", array)


def scores(source: str | Path) -> list[str]:
    model = fms.rshn.load(source)
    results = [(model.segment(image), labels) for image, labels in pairs_of("phase")]
    return [f"{score(results):.3f}" for score in (mean_f1, mean_seg)]


def rehearse(model: str, steps: str = "1000") -> None:
    rows = [("None", *scores(model))]
    for name, all_marked in (("Outlines", False), ("Outlines and markers", True)):
        with tempfile.TemporaryDirectory() as folder:
            write_sequence(Path(folder), all_marked)
            tuned = Path(folder, "tuned.safetensors")
            main(["train", folder, "-o", str(tuned), "--init", model, "--steps", steps])
            rows.append((name, *scores(tuned)))
    header("Fine-tuning", "F1", "SEG")
    for cells in rows:
        row(*cells)


if __name__ == "__main__":
    rehearse(*sys.argv[1:])
