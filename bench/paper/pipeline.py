"""Table 2: from images to tracks, with scikit-learn's clustering and with ours."""

import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from sklearn.cluster import MeanShift

import fms.rshn
from bench.challenge import seg_and_tra, write_frames, write_truth
from bench.nuclei_videos import LOOKS, simulate
from bench.paper.report import Report
from bench.timing import duration
from fms._core.options import Options
from fms._core.run import cluster
from fms._io.folders import list_files
from fms._io.images import read_image
from fms._tracking.tracks import Tracks
from fms.rshn._model import Model

Clustering = Callable[[np.ndarray, Options], Any]


def covering_rows(x: np.ndarray, radius: float) -> np.ndarray:
    """Return a few rows, such that every row is within `radius` of one."""
    chosen = []
    while len(x):
        chosen.append(x[len(x) // 2])
        x = x[np.linalg.norm(x - chosen[-1], axis=1) > radius]
    return np.array(chosen)


def scikit_learn(x: np.ndarray, options: Options) -> SimpleNamespace:
    """Cluster from few seeds, which is scikit-learn's quickest way."""
    assert options.metric == "euclidean"  # votes, or embeddings with their coordinates
    # Not `bin_seeding`: in many dimensions, most bins' middles are out of every row's reach.
    seeds = covering_rows(x, float(options.bandwidth))
    fitted = MeanShift(bandwidth=options.bandwidth, seeds=seeds).fit(x)
    return SimpleNamespace(labels=fitted.labels_, centers=fitted.cluster_centers_)


CLUSTERINGS: dict[str, Clustering] = {"scikit-learn": scikit_learn, "fms": cluster}


def write_simulated(folder: Path, quick: bool) -> None:
    """Write a data set of two simulated sequences in the challenge's layout."""
    for number, name in (("01", "bright spots"), ("02", "crowded")):
        look, length, size = LOOKS[name], 12, 448
        if quick:
            look, length, size = look._replace(cells=2), 2, 128
        video = simulate(look, length, size, seed=100)
        write_frames(folder / number / "t", video.frames)
        write_truth(folder / f"{number}_GT", video.labels, video.tracks)


def find_sequences(folder: Path) -> list[Path]:
    """Return the sequences of a data set, or the folder itself if it is one."""
    inner = [path for path in sorted(folder.iterdir()) if path.is_dir() and path.name.isdigit()]
    sequences = [path for path in inner or [folder.resolve()] if list_files(path)]
    if not sequences:
        raise SystemExit(f"{folder} has no frames; pass a folder with 01/t000.tif, or 01 itself")
    return sequences


def scores(tracks: Tracks, sequence: Path) -> list[str]:
    """Return SEG and TRA from py-ctcmetrics, if the sequence has its ground truth beside it."""
    truth = sequence.with_name(f"{sequence.name}_GT")
    if not ((truth / "SEG").is_dir() and (truth / "TRA").is_dir()):
        return [f"needs {truth.name}/SEG and TRA"] * 2
    return [f"{score:.3f}" for score in seg_and_tra(tracks, truth)]


def track(
    model: Model, frames: list[np.ndarray], clustering: Clustering
) -> tuple[Tracks, float, float]:
    """Return the tracks, and the seconds a frame: in all, and in mean shift."""
    spent = []

    def timed(x: np.ndarray, options: Options) -> Any:
        began = time.perf_counter()
        result = clustering(x, options)
        spent.append(time.perf_counter() - began)
        return result

    with mock.patch("fms._segmentation.clustering.cluster", timed):
        began = time.perf_counter()
        tracks = model.track(frames)
        seconds = time.perf_counter() - began
    if len(tracks.lineage) and not spent:
        raise RuntimeError("the pipeline no longer clusters through the function that is patched")
    return tracks, seconds / len(frames), sum(spent) / len(frames)


def run(report: Report, arguments: Namespace) -> None:
    model, rows = fms.rshn.load(arguments.model), []
    with tempfile.TemporaryDirectory() as simulated:
        if arguments.ctc is None:
            write_simulated(Path(simulated), arguments.quick)
            report.text("These sequences are simulated; they are not the challenge's data.")
        for sequence in find_sequences(arguments.ctc or Path(simulated)):
            frames = [read_image(path) for path in list_files(sequence)]
            title = f"{sequence.name}: {len(frames)} x {frames[0].shape[0]} x {frames[0].shape[1]}"
            for name, clustering in CLUSTERINGS.items():
                track(model, frames[:1], clustering)  # warms up
                tracks, *seconds = track(model, frames, clustering)
                rows.append([title, name, *map(duration, seconds), *scores(tracks, sequence)])
    report.table(
        ["Sequence", "Mean shift", "Time a frame", "Of it, mean shift", "SEG", "TRA"], rows
    )
    report.machine()
