"""Time fms.sklearn beside scikit-learn, with the same arguments. Takes a few minutes."""

import tracemalloc
from functools import partial

import numpy as np
from sklearn import cluster as theirs

from bench import baseline, workloads
from bench.timing import duration, header, race, row
from fms import sklearn as ours

VOTES = "votes-3f9fc8e63f87"


def compare_fits(name: str, x: np.ndarray, **options: object) -> None:
    peer, own = race(*(partial(m.MeanShift(n_jobs=-1, **options).fit, x) for m in (theirs, ours)))
    expected, found = peer.result, own.result
    agreement = (
        f"{len(expected.cluster_centers_)} and {len(found.cluster_centers_)} centres, "
        f"{np.mean(expected.labels_ == found.labels_):.2%} of labels equal"
    )
    report(name, peer.seconds, own.seconds, agreement)


def compare_estimates(x: np.ndarray) -> None:
    peer, own = race(*(partial(m.estimate_bandwidth, x, n_jobs=-1) for m in (theirs, ours)))
    tracemalloc.start()
    ours.estimate_bandwidth(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    agreement = f"values differ by {abs(own.result / peer.result - 1):.0e}; {peak / 1e6:.0f} MB"
    name = f"`estimate_bandwidth`, {x.shape[0]:,} x {x.shape[1]}"
    report(name, peer.seconds, own.seconds, agreement)


def report(name: str, peer: float, own: float, agreement: str) -> None:
    row(name, duration(peer), duration(own), f"{peer / own:.0f}x", agreement)


def main() -> None:
    ours.estimate_bandwidth(baseline.blobs(3000)[0])  # compile before the clock starts
    ours.MeanShift(bandwidth=0.45).fit(baseline.blobs(3000)[0])
    header("Workload", "scikit-learn", "fms", "Ratio", "Agreement")
    compare_fits("`bandwidth=0.45`, 10,000 blobs", baseline.blobs(10_000)[0], bandwidth=0.45)
    if workloads.DATA.is_dir():
        name = f"`bandwidth=6, bin_seeding=True`, {VOTES}"
        compare_fits(name, workloads.points(VOTES), bandwidth=6, bin_seeding=True)
    else:
        row(VOTES, "", "", "", workloads.NO_DATA)
    compare_estimates(baseline.blobs(20_000)[0])


if __name__ == "__main__":
    main()
