"""What one call asks of the GPU, on the emulator: `python -m tests.cuda.counts` prints a table."""

import importlib.resources

import numpy as np

import fms
from bench import baseline, workloads
from bench.timing import header, row
from tests.cuda.emulator.ledger import recording


def points(name):
    if name == "blobs":
        return baseline.blobs()[0]
    if name != "demo":
        return workloads.points(name)
    with np.load(importlib.resources.files("fms._cli") / "demo.npz") as demo:
        return demo["embedding"].reshape(len(demo["embedding"]), -1).T.astype(np.float32)


def record_call(x):
    """Return the result and the ledger of a call with no pool of memory, as after `import cudf`."""
    import cupy

    from fms.backends._cupy.backend import verify

    assert verify("float32", False).kernels
    x = cupy.asarray(x)
    with cupy.cuda.using_allocator(None), recording() as ledger:
        return fms.meanshift(x), ledger


def main():
    from tests.cuda.emulator import session

    session.install()
    header("Input", "Shape", "Launches", "Waits", "Allocations", "Fills", "Uploads")
    frames = workloads.frame_names("smooth") + workloads.frame_names("tight")
    for name in ["blobs", "demo", *frames]:
        x = points(name)
        counts = map(record_call(x)[1].count, ("launch", "wait", "allocation", "fill", "upload"))
        row(name, "{:,} x {}".format(*x.shape), *counts)


if __name__ == "__main__":
    main()
