"""Time by phase, and the plot of time against n: python -m bench.scaling [PICTURE]."""

import sys
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

import fms
from bench import baseline, workloads
from bench.timing import header, race, row
from fms.backends._numpy.backend import CpuBackend
from fms.backends._numpy.boxes.cloud import BoxCloud
from fms.backends._numpy.cloud import TreeCloud

PHASES = {"prepare": [CpuBackend]}
PHASES |= dict.fromkeys(("shift", "thin", "cover", "assign"), (TreeCloud, BoxCloud))


def phase_seconds(call):
    spent = Counter()

    def timed(name, method):
        def wrapper(*args):
            began = time.perf_counter()
            result = method(*args)
            spent[name] += time.perf_counter() - began
            return result

        return wrapper

    with ExitStack() as stack:
        for name, owners in PHASES.items():
            for owner in owners:
                wrapper = timed(name, getattr(owner, name))
                stack.enter_context(mock.patch.object(owner, name, wrapper))
        began = time.perf_counter()
        call()
        total = time.perf_counter() - began
    return [*(spent[name] for name in PHASES), total - spent.total(), total]


def phases():
    header("Milliseconds", *PHASES, "the rest", "total")
    calls = {"200,000 blobs": partial(fms.meanshift, baseline.blobs()[0])}
    if workloads.DATA.is_dir():
        for name in ("tight-29dd28df98ee", "tight-20b20ab04937", "smooth-3f9fc8e63f87"):
            calls[name] = partial(fms.meanshift, workloads.points(name))
        votes = workloads.points("votes-3f9fc8e63f87")
        calls["votes-3f9fc8e63f87"] = partial(fms.meanshift, votes, 6, metric="euclidean")
    for name, call in calls.items():
        medians = np.median([phase_seconds(call) for _ in range(9)], axis=0)
        row(name, *(f"{seconds * 1e3:.1f}" for seconds in medians))


def plot(path):
    sizes = [10**power for power in range(3, 8)]
    points = baseline.blobs(sizes[-1])[0]
    lines = {"fms": [], "one einsum pass over the input": [], "baseline": []}
    for n in sizes:
        x = points[:n]
        calls = [partial(fms.meanshift, x), partial(np.einsum, "ij,ij->i", x, x)]
        calls += [partial(baseline.meanshift, x)] if n <= 10**6 else []
        for line, timed in zip(lines.values(), race(*calls, rounds=3, budget=1), strict=False):
            line.append(timed.seconds)
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, line in lines.items():
        axes.loglog(sizes[: len(line)], line, marker="o", label=name)
    axes.set(xlabel="points (18 dimensions, 10 clusters)", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    if not workloads.DATA.is_dir():
        print(f"Skipping the frames: {workloads.NO_DATA}")
    phases()
    plot(sys.argv[1] if len(sys.argv) > 1 else "docs/time-against-n.png")
