"""Rehearse training on one's own cells: python -m training.rehearsal {phase,dic} MODEL STEPS.

MODEL is fine-tuned on a few outlined frames of a sequence, and scored on other images. For `phase`
it must not have seen that data set; `dic` is simulated.
"""

import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import fms.rshn
from bench.dic_videos import simulate_dic
from bench.network import challenge_scores, mean_f1, mean_seg, pairs_of
from bench.timing import header, row
from fms._cli import main
from fms.rshn._model import Model
from training.shapes import depths

_OUTLINED_STILLS = (0, 8, 16, 24)  # one is held out for validation, here and in a sequence
_OUTLINED_FRAMES = range(3, 64, 8)
_MARKER_WIDTH = 5


def markers_of(labels: np.ndarray) -> np.ndarray:
    """Return a small square at the deepest place of each cell."""
    cells = np.unique(labels[labels > 0])
    spots = np.zeros_like(labels)
    spots[tuple(np.transpose(ndimage.maximum_position(depths(labels), labels, cells)))] = cells
    return ndimage.maximum_filter(spots, _MARKER_WIDTH)


def phase_files() -> Iterable[tuple[str, np.ndarray]]:
    for index, (image, labels) in enumerate(pairs_of("phase", "train")):
        if index in _OUTLINED_STILLS:
            yield from ((f"images/{index}", image), (f"masks/{index}", labels))


def dic_files() -> Iterable[tuple[str, np.ndarray]]:
    video = simulate_dic(_OUTLINED_FRAMES.stop, seed=0)
    for time, (image, labels) in enumerate(zip(video.frames, video.labels, strict=True)):
        yield f"01/t{time:03}", image
        yield f"01_GT/TRA/man_track{time:03}", markers_of(labels)
        if time in _OUTLINED_FRAMES:
            yield f"01_GT/SEG/man_seg{time:03}", labels


def phase_scores(model: Model) -> dict[str, float]:
    results = [(model.segment(image), labels) for image, labels in pairs_of("phase")]
    return {"F1": mean_f1(results), "SEG": mean_seg(results)}


def dic_scores(model: Model) -> dict[str, float]:
    videos = (simulate_dic(16, seed) for seed in range(100, 103))
    seg, tra = np.mean([challenge_scores(model.track(v.frames), v) for v in videos], axis=0)
    return {"TRA": tra, "SEG": seg}


def rehearse(kind: str, model: str, steps: str) -> None:
    files, scores = {"phase": (phase_files, phase_scores), "dic": (dic_files, dic_scores)}[kind]
    with tempfile.TemporaryDirectory() as folder:
        for stem, array in files():
            Path(folder, stem).parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(Path(folder, f"{stem}.tif"), array)
        tuned = Path(folder, "tuned.safetensors")
        main(["train", folder, "-o", str(tuned), "--init", model, "--steps", steps])
        before, after = (scores(fms.rshn.load(source)) for source in (model, tuned))
    header("Score", "Before", "After")
    for name in before:
        row(name, f"{before[name]:.3f}", f"{after[name]:.3f}")


if __name__ == "__main__":
    rehearse(*sys.argv[1:])
