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


POINTS_ONLY = ("n_neighbors", "assign")


def add_mean_shift_flags(parser: argparse.ArgumentParser, for_points: bool = False) -> None:
    """Add the flags; `for_points` adds those of `fms cluster`, which segmenting does not take."""
    add = parser.add_argument_group("mean shift").add_argument
    default = "(default: 0.1 for cosine, estimated for euclidean)"
    if for_points:
        add(
            "--bandwidth",
            type=_bandwidth,
            metavar="H",
            help="larger gives fewer clusters; auto chooses it from the data, and 0.3,300 gives "
            f"each column its own {default}",
        )
        add(
            "--n-neighbors", type=int, metavar="K", help="in place of a bandwidth: rows in a window"
        )
        add(
            "--metric",
            choices=["cosine", "euclidean", "haversine"],
            help="haversine takes latitude, longitude and bandwidth in radians (default: cosine)",
        )
        add(
            "--assign",
            choices=["nearest", "basin"],
            help="a point takes its nearest centre, or the one it climbs to (default: nearest)",
        )
    else:
        add("--bandwidth", type=float, metavar="H", help=f"larger gives fewer clusters {default}")
        add("--metric", choices=["cosine", "euclidean"], help="(default: cosine)")
    add("--kernel", choices=["flat", "gaussian"], help="(default: flat)")
    add("--seeds", choices=["auto", "osop", "all"], help="where to start from (default: auto)")
    add("--backend", choices=["numpy", "cupy", "torch"], help="(default: numpy)")
    add("--max-iter", type=int, metavar="N", help="the most steps for a seed (default: 300)")
    add("--max-clusters", type=int, metavar="N", help="refuse more than this (default: 100000)")
    add("--random-state", type=int, metavar="N", help="for drawing seeds (default: 0)")
    add("--n-jobs", type=int, metavar="N", help="CPU threads (default: all the cores)")


def _bandwidth(text: str) -> float | list[float] | str:
    if text.lower() == "auto":
        return "auto"
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        message = "give a number, auto, or one number for each column, such as 0.3,300"
        raise argparse.ArgumentTypeError(message) from None
    return values if len(values) > 1 else values[0]
