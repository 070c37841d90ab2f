"""Time `fms cluster` on a CSV of a million rows and 11 columns, beside pyarrow alone.

python -m bench.tables [ROWS]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

ROUNDS = 3
N_FEATURES, N_CLUSTERS = 10, 20
PYARROW_ALONE = "from pyarrow import csv; csv.write_csv(csv.read_csv('in.csv'), 'copy.csv')"


def write_tables(folder: Path, n_rows: int) -> None:
    """Write a column of names and ten of floats with all their digits, as pandas would."""
    rng = np.random.default_rng(0)
    centers = rng.normal(0, 10, (N_CLUSTERS, N_FEATURES))
    points = centers[rng.integers(N_CLUSTERS, size=n_rows)] + rng.normal(size=(n_rows, N_FEATURES))
    columns = {f"feature{i}": values for i, values in enumerate(points.T)}
    table = pa.table({"name": [f"cell{row}" for row in range(n_rows)], **columns})
    csv.write_csv(table, folder / "in.csv", csv.WriteOptions(quoting_style="none"))
    parquet.write_table(table, folder / "in.parquet")


def timed(arguments: list[str], folder: Path) -> tuple[float, float, str]:
    """Return a fresh process's seconds on the clock and on the CPU, and its output."""
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE, text=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return time.perf_counter() - start, cpu, done.stdout


def main(n_rows: int = 1_000_000) -> None:
    root = str(Path(__file__).resolve().parents[1])
    fms = [
        "-c",
        f"import sys; sys.path.insert(0, {root!r}); from fms._cli import main; sys.exit(main())",
    ]
    flags = ["--metric", "euclidean", "--bandwidth", "6", "--force", "--json"]
    jobs = {
        "pyarrow reads and writes the CSV": ["-c", PYARROW_ALONE],
        "fms cluster, CSV to CSV": [*fms, "cluster", "in.csv", *flags],
        "fms cluster, Parquet to Parquet": [*fms, "cluster", "in.parquet", *flags],
    }
    with tempfile.TemporaryDirectory() as name:
        write_tables(folder := Path(name), n_rows)
        size = (folder / "in.csv").stat().st_size / 1e6
        print(f"{n_rows:,} rows, {size:.0f} MB as CSV; the best of {ROUNDS} fresh processes\n")
        runs = [[timed(job, folder) for job in jobs.values()] for _ in range(ROUNDS)]
    print("| Job | Seconds | CPU seconds | Of which clustering |\n| --- | --- | --- | --- |")
    for job, rounds in zip(jobs, zip(*runs, strict=True), strict=True):
        seconds, cpu, output = min(rounds)
        clustering = f"{json.loads(output)['seconds']:.1f}" if output else ""
        print(f"| {job} | {seconds:.1f} | {cpu:.1f} | {clustering} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
