"""Tables 3 and 4, and early stopping: OSOP's settings on videos of real embeddings."""

from argparse import Namespace
from functools import partial
from statistics import fmean

import numpy as np

import fms
from bench import workloads
from bench.paper.report import Report
from bench.quality import cluster_f1
from bench.timing import duration, race
from fms import MeanShiftResult

SOURCES = ("tight-3f9fc8e63f87", "smooth-3f9fc8e63f87")
SETTINGS = {
    "The paper's: N_initial 128, H 8, gamma 0.9": ("osop", {}),
    "N_initial 64": ("osop", {"n_initial": 64}),
    "N_initial 256": ("osop", {"n_initial": 256}),
    "H 4": ("osop", {"high": 4}),
    "H 16": ("osop", {"high": 16}),
    "No early stopping": ("osop", {"gamma": 1}),
    '"auto"': ("auto", {}),
}


def pan(name: str, side: int, length: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the points and true masks of a square that crosses a frame from corner to corner."""
    embedding, truth = workloads.embedding(name), workloads.true_mask(name)
    corners = np.linspace((0, 0), np.subtract(truth.shape, side), length).astype(int)
    boxes = [np.s_[..., y : y + side, x : x + side] for y, x in corners]
    frames = [embedding[box].reshape(len(embedding), -1).T for box in boxes]
    return frames, [truth[box] for box in boxes]


def play(frames: list[np.ndarray], seeds: str, settings: dict[str, float]) -> list[MeanShiftResult]:
    scheduler = fms.Scheduler(**settings)
    return [
        fms.meanshift(x, seeds=seeds, scheduler=scheduler, random_state=t)
        for t, x in enumerate(frames)
    ]


def run(report: Report, arguments: Namespace) -> None:
    if not workloads.DATA.is_dir():
        print(f"Skipped: {workloads.NO_DATA}")
        return
    side, length, rounds = (64, 2, 1) if arguments.quick else (256, 10, 2)
    for name in SOURCES:
        frames, truths = pan(name, side, length)
        plays = (partial(play, frames, *setting) for setting in SETTINGS.values())
        rows = []
        for setting, (seconds, results) in zip(
            SETTINGS, race(*plays, rounds=rounds, budget=2), strict=True
        ):
            seeds = fmean(result.n_seeds for result in results)
            f1 = fmean(map(cluster_f1, (result.labels for result in results), truths))
            steps = fmean(result.n_iter for result in results)
            figures = f"{seeds:,.0f}", f"{steps:.0f}", f"{f1:.3f}"
            rows.append([setting, duration(seconds / length), *figures])
        report.table([f"`{name}`", "Time a frame", "Seeds a frame", "Most steps", "F1"], rows)
    report.machine()
