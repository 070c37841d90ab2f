"""Start-up time, extra memory and AVX2 code, in fresh processes: python -m bench.footprint."""

import os
import subprocess
import sys
import tempfile

from bench import workloads
from bench.timing import duration, header, row

START = """
import time
began = time.perf_counter()
import numpy as np, fms
fms.meanshift(np.random.default_rng(0).normal(size=(10, {d})).astype("f4").repeat(5000, axis=0))
print(time.perf_counter() - began)
"""

MEMORY = """
import numpy as np, fms
from bench import baseline, memory, workloads
x, options = {case}
fms.meanshift(x[:20000], **options)
print(x.size * 4 / 1e6, memory.extra_megabytes(lambda: fms.meanshift(x, **options))[0])
"""
MEMORY_CASES = {
    "2 million blobs": "baseline.blobs(2_000_000)[0], {}",
    "tight-20b20ab04937": "workloads.points('tight-20b20ab04937'), {}",
    "smooth-3f9fc8e63f87": "workloads.points('smooth-3f9fc8e63f87'), {}",
    "2 million votes": "np.tile(workloads.points('votes-3f9fc8e63f87'), (21, 1)), "
    "dict(bandwidth=6, metric='euclidean')",
}

SPEED = """
import fms
from bench import baseline, quality, timing, workloads
blobs, truth = baseline.blobs()
name = "tight-3f9fc8e63f87"
frame = workloads.points(name)
fms.meanshift(blobs)  # compile
a, b = timing.race(lambda: fms.meanshift(blobs), lambda: fms.meanshift(frame))
f1 = quality.cluster_f1(b.result.labels, workloads.true_mask(name))
print(a.seconds, b.seconds, int(quality.same_partition(a.result.labels, truth)), f1)
"""
HASWELL = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+f16c,+bmi,+bmi2,+popcnt,+lzcnt,+sse4.2",
}


def run(code, **environment):
    command = [sys.executable, "-c", code]
    output = subprocess.check_output(command, env={**os.environ, **environment}, text=True)
    return [float(word) for word in output.split()]


def main():
    header("From import to the first result", "Time", "Target")
    with tempfile.TemporaryDirectory() as cache:
        for name, d, target in [
            ("The first call ever", 18, "15 s"),
            ("A later process", 18, "1.5 s"),
            ("A later process, with a new d", 41, "3 s more"),
        ]:
            row(name, duration(run(START.format(d=d), NUMBA_CACHE_DIR=cache)[0]), target)

    header("Extra memory for", "Input", "Extra", "Target")
    for name, case in MEMORY_CASES.items():
        size, extra = run(MEMORY.format(case=case))
        row(name, f"{size:.0f} MB", f"{extra:.0f} MB", f"{2 * size + 50:.0f} MB")

    header("Code for", "200,000 blobs", "tight-3f9fc8e63f87", "Exact partition", "F1")
    for name, environment in [("This processor", {}), ("AVX2 alone (at most twice)", HASWELL)]:
        blobs, frame, exact, f1 = run(SPEED, **environment)
        row(name, duration(blobs), duration(frame), bool(exact), f"{f1:.3f}")


if __name__ == "__main__":
    if not workloads.DATA.is_dir():
        sys.exit(workloads.NO_DATA)
    main()
