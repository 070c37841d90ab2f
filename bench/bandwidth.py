"""Clustering with no bandwidth given, and what the other windows and the checks cost.

Run `python -m bench.bandwidth`.
"""

import functools
import statistics
import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.cluster import MeanShift
from sklearn.metrics import adjusted_rand_score

import fms
from bench.timing import duration, header, race, row
from bench.workloads import DATA, NO_DATA
from fms._core.options import Options
from fms._core.slips import warn_of_slips

LABELLED = (
    *("s1", "s4", "a1", "d31", "unbalance"),
    *("birch2", "aggregation", "hepta", "engytime", "iris"),
)

Case = tuple[str, np.ndarray, np.ndarray]
"""A name, the rows, and their true labels: -1 for noise, which is not scored."""


def labelled(name: str) -> Case:
    with np.load(DATA / "points" / f"{name}.npz") as saved:
        return name, saved["x"], saved["y"]


def synthetic() -> Iterator[Case]:
    rng = np.random.default_rng(0)

    def blobs(n: int, k: int, d: int, gap: float, **choice: np.ndarray) -> tuple[np.ndarray, ...]:
        """Draw unit normals round k random nodes of a grid."""
        side = max(2, int(np.ceil((2 * k) ** (1 / d))))
        nodes = rng.permutation(np.unique(rng.integers(side, size=(20 * k, d)), axis=0))[:k]
        truth = rng.choice(k, n, **choice)
        return gap * nodes[truth] + rng.normal(size=(n, d)), truth

    for n, k, d, gap in (200, 4, 2, 6), (30_000, 200, 2, 6), (3000, 20, 10, 7), (1000, 10, 50, 4):
        yield f"{k} blobs, {n:,} x {d}", *blobs(n, k, d, gap)
    yield "90% background", *blobs(20_000, 11, 4, 20, p=np.r_[0.9, np.full(10, 0.01)])
    x, truth = blobs(3000, 8, 2, 8)
    noise = rng.uniform(x.min(axis=0), x.max(axis=0), (1000, 2))
    yield "25% noise", np.r_[x, noise], np.r_[truth, np.full(1000, -1)]
    yield "whole numbers", x.round(), truth
    for n, d in (1000, 2), (50_000, 2), (3000, 10):
        yield f"one blob, {n:,} x {d}", rng.normal(size=(n, d)), np.zeros(n)


def score(truth: np.ndarray, labels: np.ndarray) -> float:
    return adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])


def auto_table(cases: Iterator[Case]) -> None:
    header("Set", "ARI, no bandwidth", 'ARI, "auto"', "Clusters (true)", "Time", "In calls")
    scores = []
    for name, x, truth in cases:
        call = functools.partial(fms.meanshift, x, metric="euclidean")
        chosen = call("auto").bandwidth
        auto, fixed = race(functools.partial(call, "auto"), functools.partial(call, chosen))
        scores.append([score(truth, found.labels) for found in (call(), auto.result)])
        counts = f"{len(auto.result.sizes)} ({len(np.unique(truth[truth >= 0]))})"
        cost = duration(auto.seconds), f"{auto.seconds / fixed.seconds:.0f}"
        row(name, *(f"{value:.3f}" for value in scores[-1]), counts, *cost)
    row("Mean", *(f"{statistics.fmean(column):.3f}" for column in np.transpose(scores)), "", "", "")


def sentences() -> None:
    _, x, truth = labelled("banking77")
    header("banking77, 77 intents", "ARI", "Clusters", "Time")
    for options in {}, {"bandwidth": "auto"}, {"n_neighbors": 20}:
        (timed,) = race(functools.partial(fms.meanshift, x, **options), rounds=1)
        found = f"{score(truth, timed.result.labels):.4f}", len(timed.result.sizes)
        row(
            ", ".join(f"`{k}={v!r}`" for k, v in options.items()) or "no bandwidth",
            *found,
            duration(timed.seconds),
        )


def basins() -> None:
    header("Rows", '"nearest"', '"basin"', "scikit-learn")
    for n in 3000, 100_000:
        rng = np.random.default_rng(0)
        x = rng.normal(size=(n, 2)) + 6 * rng.integers(3, size=(n, 2))
        call = functools.partial(fms.meanshift, x, 2, metric="euclidean")
        calls = [call, functools.partial(call, assign="basin")]
        if n <= 3000:  # beyond, it takes hours
            calls.append(functools.partial(MeanShift(bandwidth=2).fit, x))
        times = [duration(timed.seconds) for timed in race(*calls, rounds=3, budget=1)]
        row(f"{n:,}", *times, *[""] * (3 - len(times)))


def checks() -> None:
    header("Call", "Whole", "Its checks for slips")
    rng = np.random.default_rng(0)
    for n, d, metric in (1000, 18, "cosine"), (1000, 3, "cosine"), (5000, 2, "euclidean"):
        x = np.eye(d)[rng.integers(min(d, 3), size=n)] + rng.normal(0, 0.02, (n, d))
        call = functools.partial(
            fms.meanshift, x, **({} if metric == "cosine" else {"metric": metric})
        )
        check = functools.partial(warn_of_slips, x, n, call(), Options(metric=metric), d == 2)
        whole, part = race(*(lambda f=f: [f() for _ in range(20)] for f in (call, check)))
        share = f"{part.seconds / whole.seconds:.1%}"
        row(f"{n:,} x {d}, {metric}, no bandwidth", duration(whole.seconds / 20), share)


def main() -> None:
    warnings.filterwarnings("ignore", "the default bandwidth")
    if (DATA / "points").is_dir():
        auto_table(map(labelled, LABELLED))
        sentences()
    else:
        print(f"Skipped the labelled sets: {NO_DATA}")
    auto_table(synthetic())
    basins()
    checks()


if __name__ == "__main__":
    main()
