"""Ground truth in the Cell Tracking Challenge's layout, and its scores from py-ctcmetrics."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np

from fms._tracking.tracks import Tracks


def write_frames(stem: Path, frames: np.ndarray) -> None:
    """Write STEM000.tif, STEM001.tif and so on, in a new folder."""
    import tifffile

    stem.parent.mkdir(parents=True)
    for t, frame in enumerate(frames):
        tifffile.imwrite(f"{stem}{t:03}.tif", frame.astype(np.uint16), photometric="minisblack")


def write_truth(folder: Path, labels: np.ndarray, tracks: np.ndarray) -> None:
    """Write a folder such as 01_GT; a track is a label, its first and last frames, its parent."""
    write_frames(folder / "SEG" / "man_seg", labels)
    write_frames(folder / "TRA" / "man_track", labels)
    np.savetxt(folder / "TRA" / "man_track.txt", tracks, fmt="%d")


def evaluate(result: Path, truth: Path, metrics: list[str]) -> dict[str, float]:
    """Validate a result folder, and score it against a folder of ground truth."""
    from ctc_metrics import evaluate_sequence

    with contextlib.redirect_stdout(io.StringIO()):
        found = evaluate_sequence(str(result), str(truth), ["Valid", *metrics], threads=1)
    if not found["Valid"]:
        raise ValueError(f"py-ctcmetrics finds {result} invalid")
    return found


def seg_and_tra(tracks: Tracks, truth: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        tracks.to_ctc(result := Path(folder, "RES"))
        found = evaluate(result, truth, ["SEG", "TRA"])
    return found["SEG"], found["TRA"]
