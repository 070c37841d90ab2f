"""The inputs behind the stored files. They never change, and use no random numbers."""

import os

import numpy as np
from scipy import ndimage

HALF = np.s_[..., ::2, ::2]
RESUMED = "segment frame.zarr --tile 12 --min-size 9 --n-jobs 1 -o labels.zarr"
RESUMED_VIDEO = "track video.zarr --dask-address local --n-jobs 1 -o stack.npy"


def ripple(*shape):
    return np.sin(np.arange(np.prod(shape), dtype=float) ** 2).reshape(shape)


def points():
    return np.repeat(np.eye(3) * 4, [30, 20, 10], axis=0) + ripple(60, 3) / 8


def discs(shift=0, shape=(64, 64)):
    y, x = np.indices(shape)
    centers = [(14, 14 + shift), (18, 46), (47, 30 - shift)]
    return sum(i * (np.hypot(y - cy, x - cx) < 10) for i, (cy, cx) in enumerate(centers, 1))


def embedding(shift=0):
    return np.float32(np.eye(4)[:, discs(shift)] + ripple(4, 64, 64) / 32)


def video():
    return np.stack([embedding(t) for t in range(6)])


def image(shift=0):
    light = 20 + 120 * ndimage.gaussian_filter(np.float64(discs(shift) > 0), 1)
    return np.uint8(light + 6 * ripple(64, 64))


def write_training_data(folder):
    import tifffile

    for name, draw in (("images", image), ("masks", lambda i: np.uint16(discs(i)))):
        (folder / name).mkdir(parents=True)
        for i in range(4):
            tifffile.imwrite(folder / name / f"{i}.tif", draw(i))


def write_stores(folder):
    """Write Zarr arrays by hand: a resume folder knows its input by sizes and times."""
    for name, array in (("frame.zarr", embedding()[HALF]), ("video.zarr", video()[HALF])):
        shape = list(array.shape)
        (folder / name).mkdir()
        files = {
            ".zarray": f'{{"zarr_format": 2, "shape": {shape}, "chunks": {shape}, "dtype": "<f4", '
            '"compressor": null, "filters": null, "fill_value": 0, "order": "C"}'.encode(),
            ".".join("0" * array.ndim): array.astype("<f4").tobytes(),
        }
        for file, data in files.items():
            (folder / name / file).write_bytes(data)
            os.utime(folder / name / file, (10**9, 10**9))
