"""The flags that are keywords of `fms.meanshift`. One that is left out is None."""

import argparse

MEAN_SHIFT = (
    "bandwidth",
    "metric",
    "kernel",
    "seeds",
    "backend",
    "max_iter",
    "max_clusters",
    "random_state",
    "n_jobs",
)


def add_mean_shift_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("mean shift").add_argument
    add(
        "--bandwidth",
        type=float,
        metavar="H",
        help="larger gives fewer clusters (default: 0.1 for cosine, estimated for euclidean)",
    )
    add("--metric", choices=["cosine", "euclidean"], help="(default: cosine)")
    add("--kernel", choices=["flat", "gaussian"], help="(default: flat)")
    add("--seeds", choices=["auto", "osop", "all"], help="where to start from (default: auto)")
    add("--backend", choices=["numpy", "cupy", "torch"], help="(default: numpy)")
    add("--max-iter", type=int, metavar="N", help="the most steps for a seed (default: 300)")
    add("--max-clusters", type=int, metavar="N", help="refuse more than this (default: 100000)")
    add("--random-state", type=int, metavar="N", help="for drawing seeds (default: 0)")
    add("--n-jobs", type=int, metavar="N", help="CPU threads (default: all the cores)")
