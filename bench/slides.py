"""`fms segment --model` on Dask: its F1 beside the run in memory, and its peak memory.

Run as ``python -m bench.slides [quality | memory]``. It reads peak memory from Linux's /proc.
"""

import contextlib
import io
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from PIL import Image

from bench import workloads
from bench.large import measure, two_workers
from bench.quality import instance_f1
from bench.timing import duration, header, row
from fms._cli import main
from fms._napari.sample import dividing_nuclei

SLIDES = [("nuclei", "nuclei", (4, 3)), ("tissue", "nuclei", (2, 2)), ("phase", "cells", (2, 2))]
"""The data set, the model, and the rows and columns of test images that make its slide."""
SMALL_TILE = 400
SIDE = 1536
"""Of a default tile; the memory is measured on 2 and on 20 of them."""


def segment(*arguments: object) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert not main(["segment", *map(str, arguments), "--force"])
    return printed.getvalue().partition(" (")[0]


def stitched(name: str, grid: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the first test images of the commonest large shape, side by side, and their labels."""
    by_shape: dict[tuple[int, ...], list[tuple[np.ndarray, np.ndarray]]] = {}
    for path in sorted((workloads.DATA / name / "test" / "images").iterdir()):
        with Image.open(path) as image, Image.open(path.parents[1] / "masks" / path.name) as mask:
            by_shape.setdefault(image.size, []).append((np.array(image), np.array(mask, np.int32)))
    pairs = max(by_shape.values(), key=lambda group: sum(image.size for image, _ in group))
    images, masks, count = [], [], 0
    for index in range(grid[0] * grid[1]):
        image, mask = pairs[index % len(pairs)]
        images.append(image)
        masks.append(np.where(mask, mask + count, 0))
        count += mask.max()
    return tuple(
        np.block([parts[at : at + grid[1]] for at in range(0, len(parts), grid[1])])
        for parts in (images, masks)
    )


def quality(folder: Path) -> None:
    if not workloads.DATA.is_dir():
        print(f"F1 is skipped: it {workloads.NO_DATA}")
        return
    header("Slide", "Model", "Cells", "F1 in memory", "On Dask", f"With --tile {SMALL_TILE}")
    for name, model, grid in SLIDES:
        image, truth = stitched(name, grid)
        zarr.create_array(folder / "slide.zarr", data=image, chunks=(256, 256), overwrite=True)
        scores, dask = [], ["--dask-address", "local"]
        for flags in ([], dask, [*dask, "--tile", SMALL_TILE]):
            segment(folder / "slide.zarr", "--model", model, "-o", folder / "labels.npy", *flags)
            scores.append(f"{instance_f1(np.load(folder / 'labels.npy'), truth):.3f}")
        size = " x ".join(map(str, image.shape))
        row(f"{name}, {size}", model, str(len(np.unique(truth)) - 1), *scores)


def memory(folder: Path) -> None:
    frame = dividing_nuclei()[0][0][-1]
    block = np.pad(frame, [(0, SIDE - size) for size in frame.shape], mode="wrap")
    header("Slide", "Time", "Largest worker", "Caller", "Found")
    with two_workers("2GB") as client:
        slide, flags = folder / "slide.zarr", ["--dask-address", client.scheduler.address]
        job = partial(segment, slide, "--model", "nuclei", "-o", folder / "labels.zarr", *flags)
        zarr.create_array(slide, data=np.tile(frame, (1, 4)), overwrite=True)
        job("--tile", frame.shape[1])  # the workers import and load their kernels
        for tiles in ((1, 2), (4, 5)):
            shape = tuple(SIDE * count for count in tiles)
            array = zarr.create_array(
                slide, shape=shape, chunks=(512, 512), dtype="u2", overwrite=True
            )
            for i, j in np.ndindex(tiles):
                array[i * SIDE : (i + 1) * SIDE, j * SIDE : (j + 1) * SIDE] = block
            seconds, worker, caller, found = measure(client, job)
            size = " x ".join(map(str, shape))
            row(size, duration(seconds), f"{worker:.0f} MB", f"{caller:.0f} MB", found)


if __name__ == "__main__":
    for part in (quality, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory(prefix="fms-slides-") as temporary:
                part(Path(temporary))
