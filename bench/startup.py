"""The first call, as whole processes with an empty cache: python -m bench.startup."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from bench.timing import duration, header, row

ROUNDS = 5
UNIT = "import numba, numpy, scipy.spatial"
CALL = """
import numpy as np, fms
rng = np.random.default_rng(0)
x = np.eye({d})[rng.integers(10, size={n}) % {d}] + rng.normal(0, 0.03, ({n}, {d}))
fms.meanshift(x.astype(np.float32), 0.1, metric="{metric}")
"""
CASES = {
    "2,000 x 16": CALL.format(n=2000, d=16, metric="cosine"),
    "96,000 x 16": CALL.format(n=96_000, d=16, metric="cosine"),
    "96,000 x 2": CALL.format(n=96_000, d=2, metric="euclidean"),
}


def seconds(code: str, cache: str) -> float:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", code], check=True, env=os.environ | {"NUMBA_CACHE_DIR": cache}
    )
    return time.perf_counter() - began


def one_round(code: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [seconds(each, cache) for each in (UNIT, code, code)]


def main() -> None:
    header("float32 rows", "The imports alone", "First ever", "In imports", "Later", "In imports")
    for name, code in CASES.items():
        rounds = [one_round(code) for _ in range(ROUNDS)]
        unit, first, later = map(statistics.median, zip(*rounds, strict=True))
        ratios = [f"{statistics.median(r[i] / r[0] for r in rounds):.1f}" for i in (1, 2)]
        row(name, duration(unit), duration(first), ratios[0], duration(later), ratios[1])


if __name__ == "__main__":
    main()
