"""Extra memory at ten times the sizes of `bench.shapes`: python -m bench.footprint."""

import time
from functools import partial

import numpy as np

import fms
from bench import baseline, workloads
from bench.memory import extra_megabytes
from bench.timing import duration, header, row

EUCLIDEAN = {"metric": "euclidean", "max_clusters": None}


def tenfold(x, noise):
    x = np.tile(x, (10, 1))
    return x + noise * np.random.default_rng(0).standard_normal(x.shape, np.float32)


def cases():
    yield "The paper's blobs", baseline.blobs(2_000_000)[0], {}
    yield "900,000 clusters on a grid", workloads.grid(949), {"bandwidth": 2, **EUCLIDEAN}
    if not workloads.DATA.is_dir():
        print(f"Skipping the real data: {workloads.NO_DATA}")
        return
    for name in ("tight-20b20ab04937", "smooth-3f9fc8e63f87"):
        yield name, tenfold(workloads.points(name), 1e-3), {}
    votes = tenfold(workloads.points("votes-3f9fc8e63f87"), 0.1)
    yield "votes-3f9fc8e63f87", votes, {"bandwidth": 6, **EUCLIDEAN}
    yield "geonames", tenfold(workloads.places(), 1), {"bandwidth": 3, **EUCLIDEAN}
    yield "banking77", tenfold(workloads.sentences(), 0.02), {"bandwidth": 0.3}


if __name__ == "__main__":
    header("Workload", "Shape", "Time", "Input", "Extra memory")
    for name, x, options in cases():
        x = x.astype(np.float32)
        fms.meanshift(np.repeat(x[:100], 30, axis=0), **options)  # loads the kernels
        began = time.perf_counter()
        extra = extra_megabytes(partial(fms.meanshift, x, **options))[0]
        sizes = f"{x.nbytes / 1e6:.0f} MB", f"{extra:.0f} MB"
        row(name, "{:,} x {}".format(*x.shape), duration(time.perf_counter() - began), *sizes)
