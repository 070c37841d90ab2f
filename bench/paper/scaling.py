"""Table 1: time and peak memory from 1,000 to 200,000 points."""

import math
import statistics
import time
from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from sklearn.cluster import MeanShift

import fms
from bench import baseline
from bench.memory import extra_megabytes
from bench.paper import baselines
from bench.paper.report import Report, new_figure
from bench.quality import same_partition
from bench.timing import duration

SIZES = (1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000, 200_000)
MOST_BYTES = 4e9
REPEATS, REPEAT_SECONDS = 5, 1.0

Method = Callable[[np.ndarray], np.ndarray]
METHODS: dict[str, Method] = {
    "scikit-learn": lambda x: MeanShift(bandwidth=math.sqrt(0.2)).fit(baseline.unit(x)).labels_,
    "Hybrid": baselines.hybrid,
    "Fully parallel": baselines.fully_parallel,
    "The paper's algorithm on BLAS": lambda x: baseline.meanshift(x)[1],
    'fms, "osop"': lambda x: fms.meanshift(x, seeds="osop").labels,
    'fms, "auto"': lambda x: fms.meanshift(x).labels,
}


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    correct: bool


def measure(method: Method, n: int) -> Cost:
    """The first run gives the memory; it gives the time too if it is too slow to repeat."""
    (x, truth), times = baseline.blobs(n), []

    def timed() -> np.ndarray:
        began = time.perf_counter()
        labels = method(x)
        times.append(time.perf_counter() - began)
        return labels

    megabytes, labels = extra_megabytes(timed)
    while len(times) <= REPEATS and sum(times) < REPEAT_SECONDS:
        timed()
    return Cost(statistics.median(times[1:] or times), megabytes, same_partition(labels, truth))


def scale_up(name: str, sizes: tuple[int, ...], patience: float) -> tuple[dict[int, Cost], str]:
    """Return a method's cost at each size, and why it stopped short, if it did."""
    method, costs = METHODS[name], {}
    method(baseline.blobs(3000 if name.startswith("fms") else 100)[0])  # imports, and compiles
    for n in sizes:
        needed = baselines.PARALLEL_BYTES_PER_PAIR * n**2
        if method is baselines.fully_parallel and needed > MOST_BYTES:
            return costs, f"{name} stopped before {_k(n)}, which needs {needed / 1e9:.1f} GB."
        costs[n] = measure(method, n)
        if costs[n].seconds > patience and n != sizes[-1]:
            return costs, f"{name} stopped after {_k(n)}, which took over {patience:g} s."
    return costs, ""


def draw(costs: dict[str, dict[int, Cost]]) -> Figure:
    figure = new_figure(8, 3.8)
    times, memory = figure.subplots(1, 2, subplot_kw={"xscale": "log", "yscale": "log"})
    for name, row in costs.items():
        times.plot(list(row), [cost.seconds for cost in row.values()], ".-", label=name)
        memory.plot(list(row), [max(cost.megabytes, 0.1) for cost in row.values()], ".-")
    times.set(xlabel="Points", ylabel="Seconds")
    memory.set(xlabel="Points", ylabel="Peak memory, MB (0.1 at least)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def run(report: Report, arguments: Namespace) -> None:
    sizes = (100, 200) if arguments.quick else SIZES
    costs, stops = {}, []
    for name in METHODS:
        costs[name], stop = scale_up(name, sizes, arguments.patience)
        stops.append(stop)
    for title, show in (
        ("Time", lambda cost: duration(cost.seconds)),
        ("Peak memory, MB", lambda cost: f"{cost.megabytes:.1f}"),
    ):
        report.table(
            [title, *map(_k, sizes)],
            (
                [name, *(show(row[n]) if n in row else "" for n in sizes)]
                for name, row in costs.items()
            ),
        )
    wrong = [
        f"{name} at {_k(n)}" for name in costs for n in costs[name] if not costs[name][n].correct
    ]
    verdict = (
        f"Wrong clusters: {', '.join(wrong)}." if wrong else "Every run found the true clusters."
    )
    report.text(" ".join(filter(None, [*stops, verdict])))
    report.picture("scaling", draw(costs), "Time and memory against the number of points")
    report.machine()


def _k(n: int) -> str:
    return f"{n / 1000:g}K"
