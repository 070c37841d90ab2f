"""A 4 GB Zarr input on two workers of 1 GB each, beside one of a tenth the size.

Run as ``python -m bench.large [GIGABYTES]``. The data is made in the temporary folder, and deleted.
It reads peak memory from Linux's /proc.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zarr
from distributed import Client, LocalCluster

import fms
from bench.baseline import blobs
from bench.memory import forget_peak, peak_megabytes
from bench.timing import duration, header, row

CHANNELS, PITCH = 16, 32
Job = Callable[[], str]


def clustering(folder: Path, scale: int, n_bytes: float) -> tuple[int, Job]:
    """Store the paper's blobs; the job clusters them, and stores the labels."""
    x, truth = blobs(round(n_bytes / 120 / 72))
    n, repeats = len(x), 12 * scale
    points = zarr.create_array(
        folder / "x.zarr", shape=(n * repeats, 18), chunks=x.shape, dtype="f4", compressors=None
    )
    for start in range(0, n * repeats, n):
        points[start : start + n] = x

    def job() -> str:
        result = fms.meanshift(points)
        result.labels.to_zarr(tempfile.mkdtemp(dir=folder))
        assert sorted(result.sizes) == sorted(np.bincount(truth) * repeats)
        return f"{result.n_passes} + 1 passes"

    return points.nbytes, job


def segmenting(folder: Path, scale: int, n_bytes: float) -> tuple[int, Job]:
    """Store an embedding of square cells, some across every seam; the job stores their labels."""
    across = max(2, round(math.sqrt(n_bytes / 60 / 4 / CHANNELS) / PITCH))
    side, tiles = across * PITCH, (2, 3) if scale == 1 else (6, 10)
    y, x = np.ogrid[:side, :side]
    inside = ((y + 8) % PITCH < 16) & ((x + 8) % PITCH < 16)
    kinds = 1 + ((y + 8) // PITCH % across * 7 + (x + 8) // PITCH % across) % (CHANNELS - 1)
    block = np.eye(CHANNELS, dtype="f4")[:, kinds * inside]
    block += 0.03 * np.random.default_rng(0).standard_normal(block.shape, "f4")
    embedding = zarr.create_array(
        folder / "embedding.zarr",
        shape=(CHANNELS, tiles[0] * side, tiles[1] * side),
        chunks=(CHANNELS, side // 4, side // 4),
        dtype="f4",
        compressors=None,
    )
    for i, j in np.ndindex(tiles):
        embedding[:, i * side : (i + 1) * side, j * side : (j + 1) * side] = block

    def job() -> str:
        labels = fms.segment(embedding, tile=side, out=Path(tempfile.mkdtemp(dir=folder), "labels"))
        n_cells = int(labels[-1, -1])  # cells are numbered by their first pixel
        assert n_cells == (tiles[0] * across + 1) * (tiles[1] * across + 1)
        return f"{n_cells:,} cells"

    return embedding.nbytes, job


def take_peak() -> float:
    """Return this process's peak megabytes since the last call."""
    peak = peak_megabytes()
    forget_peak()
    return peak


def measure(client: Client, job: Job) -> tuple[float, float, float, str]:
    workers = set(client.run(take_peak))
    take_peak()
    start = time.perf_counter()
    note = job()
    seconds, peaks = time.perf_counter() - start, client.run(take_peak)
    assert set(peaks) == workers, "a worker was restarted"
    return seconds, max(peaks.values()), take_peak(), note


@contextmanager
def two_workers(memory_limit: str) -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def main(gigabytes: float = 4.0) -> None:
    header("Task", "Input", "Time", "Largest worker", "Caller", "Notes")
    with two_workers("1GB") as client:
        for name, make in (("meanshift", clustering), ("segment", segmenting)):
            runs = []
            for scale in (1, 10):
                with tempfile.TemporaryDirectory(prefix="fms-large-") as folder:
                    size, job = make(Path(folder), scale, gigabytes * 1e9)
                    if scale == 1:
                        job()  # the workers import and load their kernels
                    seconds, worker, caller, note = measure(client, job)
                runs.append((seconds, worker, caller))
                memory = (f"{peak:.0f} MB" for peak in (worker, caller))
                row(name, f"{size / 1e9:.2f} GB", duration(seconds), *memory, note)
            row(name, "ten times", *(f"{r:.2f}x" for r in np.divide(runs[1], runs[0])), "")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
