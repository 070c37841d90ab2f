"""The shipped models' scores and speed: python -m bench.network [PART ...]. Default: all parts."""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

import fms.rshn
from bench.blemishes import BLEMISHES, Scene
from bench.challenge import seg_and_tra, write_truth
from bench.nuclei_videos import LOOKS, Video, simulate
from bench.quality import instance_f1
from bench.timing import duration, header, race, row
from bench.workloads import DATA, NO_DATA
from fms._io.folders import list_files
from fms._io.images import read_image
from fms._tracking.segmented import Segmented
from fms._tracking.sliding_window import WindowTracker
from fms._tracking.tracks import Tracks
from fms.rshn._model import Model
from fms.rshn._pipeline import Pipeline

DATA_SETS = {"nuclei": ("nuclei", "tissue", "stained"), "cells": ("phase",), "cosine": ("nuclei",)}
_SMALL_NUCLEUS = 24  # pixels wide


def pairs_of(name: str, part: str = "test") -> Iterator[Scene]:
    """Yield a data set's images and their labels."""
    folder = DATA / name / part
    for path in list_files(folder / "images"):
        yield read_image(path), read_image(folder / "masks" / path.name, labels=True)


def mean_f1(results: Iterable[Scene]) -> float:
    return fmean(instance_f1(found, truth) for found, truth in results)


def mean_seg(results: Iterable[Scene]) -> float:
    """Return the Challenge's SEG: each true cell's IoU with what covers most of it."""
    scores = []
    for found, truth in results:
        areas = np.bincount(found.ravel())
        for cell in np.unique(truth[truth > 0]):
            shared = np.bincount(found[truth == cell], minlength=2)
            match, area = shared[1:].argmax() + 1, shared.sum()
            both = shared[match]
            scores.append(both / (area + areas[match] - both) if 2 * both > area else 0)
    return fmean(scores)


def score(model: Model, scenes: Iterable[Scene]) -> float:
    return mean_f1((model.segment(image), labels) for image, labels in scenes)


def images() -> None:
    header("Model", "Images", "Mean F1 at IoU 0.5")
    for name, data_sets in DATA_SETS.items():
        for data_set in data_sets:
            row(name, f"{data_set}/test", f"{score(fms.rshn.load(name), pairs_of(data_set)):.3f}")


def blemishes() -> None:
    header("nuclei/test with", "Mean F1 at IoU 0.5")
    model = fms.rshn.load()
    for name, spoil in BLEMISHES.items():
        row(name, f"{score(model, (spoil(*scene) for scene in pairs_of('nuclei'))):.3f}")


def speed() -> None:
    header("Model", "520 x 696 image to labels: median", "Slowest")
    nuclei = [image for image, _ in pairs_of("nuclei") if image.shape == (520, 696)][:4]
    phase = [np.pad(i, (0, 200), "reflect")[:520, :696] for i, _ in pairs_of("phase")][:4]
    for name in DATA_SETS:
        model = fms.rshn.load(name)
        calls = [lambda i=i: model.segment(i) for i in (phase if name == "cells" else nuclei)]  # noqa: B023
        seconds = [timed.seconds for timed in race(*calls)]
        row(name, duration(float(np.median(seconds))), duration(max(seconds)))


def challenge_scores(tracks: Tracks, video: Video) -> tuple[float, float]:
    """Return the Cell Tracking Challenge's SEG and TRA."""
    with tempfile.TemporaryDirectory() as truth:
        write_truth(Path(truth), video.labels, video.tracks)
        return seg_and_tra(tracks, Path(truth))


def videos() -> None:
    header("Simulated video", "nuclei: TRA", "SEG", "cosine: TRA", "SEG")
    models = [fms.rshn.load(name) for name in ("nuclei", "cosine")]
    for name, look in LOOKS.items():
        video = simulate(look, length=20, seed=100)
        both = [challenge_scores(model.track(video.frames), video)[::-1] for model in models]
        row(name, *(f"{value:.3f}" for value in np.ravel(both)))


def clip_f1(model: Model, frames: np.ndarray, truth: np.ndarray, *, remember: bool) -> float:
    """Return the mean F1 of the frames after the first, with or without the GRUs' memory."""
    pipeline, scores = Pipeline(model._network, None), []
    for frame, labels in zip(frames, truth, strict=True):
        if not remember:
            pipeline.runner.states.clear()
        scores.append(instance_f1(pipeline.segmented(frame).runs.paint(), labels))
    return fmean(scores[1:])


def memory() -> None:
    header("Noise over contrast", "F1 with memory", "F1 without", "Clips better, worse")
    model = fms.rshn.load()
    for noise in (2, 3, 4):
        look = LOOKS["very noisy"]._replace(noise=noise, cells=10)
        clips = [simulate(look, length=8, size=320, seed=seed)[:2] for seed in range(100, 106)]
        on, off = np.array(
            [[clip_f1(model, *clip, remember=flag) for clip in clips] for flag in (True, False)]
        )
        row(noise, f"{on.mean():.3f}", f"{off.mean():.3f}", f"{sum(on > off)}, {sum(on < off)}")


def wrong_links(labels: np.ndarray, truth: np.ndarray) -> tuple[int, int]:
    """Count the true cells that change label from a frame to the next, and all that were seen."""
    names = [
        {c: np.bincount(found[true == c]).argmax() for c in np.unique(true)[1:]}
        for found, true in zip(labels, truth, strict=True)
    ]
    links = [(a[c], b[c]) for a, b in pairwise(names) for c in a if c in b]
    seen = [before != after for before, after in links if before and after]
    return sum(seen), len(seen)


def kept_vectors(frames: list[Segmented], truth: np.ndarray, reach: float) -> Iterator[bool]:
    """Tell for each cell whether, of the next frame's vectors within reach, its own is nearest."""
    cells = []
    for frame, true in zip(frames, truth, strict=True):
        found, numbers = frame.runs.paint(), np.arange(1, frame.runs.count + 1)
        names = np.array([np.bincount(true[found == n]).argmax() for n in numbers])
        cells.append((names, ndimage.center_of_mass(found > 0, found, numbers), frame.vectors))
    for (names, places, vectors), (next_names, next_places, next_vectors) in pairwise(cells):
        changes = np.where(cdist(places, next_places) < reach, cdist(vectors, next_vectors), np.inf)
        yield from (next_names[changes.argmin(1)] == names)[np.isin(names, next_names)]


def crowded_videos(step: float) -> Iterator[Video]:
    for name in ("bright spots", "dark nucleoli", "dim clumps", "mitosis"):
        noise = min(LOOKS[name].noise, 0.3)
        look = LOOKS[name]._replace(cells=35, diameter=_SMALL_NUCLEUS, step=step, noise=noise)
        yield from (simulate(look, length=10, size=256, seed=seed) for seed in range(100, 110))


def linking() -> None:
    """Link the same regions of `cosine` without its vectors and with them."""
    columns = "Wrong links: without", "with", "TRA: without", "with", "Videos better, worse"
    header("Step, in radii", "Vector alone is right", "Links", *columns)
    model = fms.rshn.load("cosine")
    for step in (0.1, 0.3, 0.5, 0.7, 1.2):
        kept, counts, scores = [], [], []
        for video in crowded_videos(step):
            frames = list(model._segmented(video.frames))
            kept += kept_vectors(frames, video.labels, 2 * _SMALL_NUCLEUS)
            bare = [frame._replace(vectors=None) for frame in frames]
            both = [WindowTracker().collect(regions) for regions in (bare, frames)]
            counts.append([wrong_links(tracks.labels, video.labels) for tracks in both])
            scores.append([challenge_scores(tracks, video)[1] for tracks in both])
        (wrong, links), (off, on) = np.sum(counts, axis=0).T, np.transpose(scores)
        tra = f"{off.mean():.4f}", f"{on.mean():.4f}", f"{sum(on > off)}, {sum(on < off)}"
        row(step, f"{fmean(kept):.0%}", links[0], *wrong, *tra)


REAL, SIMULATED = (images, blemishes, speed), (videos, memory, linking)


def main() -> None:
    for part in (*REAL, *SIMULATED):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            if part in REAL and not (DATA / "nuclei").is_dir():
                print(f"Skipped {part.__name__}: {NO_DATA}")
            else:
                part()


if __name__ == "__main__":
    main()
