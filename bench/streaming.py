"""The peak memory of `fms track` on 100 and on 1,000 frames, from every format.

Run as ``python -m bench.streaming [FORMAT ...]``. It reads the peak from Linux's /proc.
"""

import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tifffile
import zarr

from bench.memory import tracking_megabytes
from bench.timing import header, row

CHANNELS, SIDE = 16, 64  # 1,000 frames are 262 MB: holding them would double the peak


def video(frames: int) -> np.ndarray:
    """Return nine square cells that sway."""
    cells = np.zeros((SIDE, SIDE), int)
    for index, (y, x) in enumerate(np.ndindex(3, 3), 1):
        cells[6 + 20 * y : 14 + 20 * y, 6 + 20 * x : 14 + 20 * x] = index
    first = np.eye(CHANNELS, dtype=np.float32)[:, cells].copy()
    return np.stack([np.roll(first, round(3 * np.sin(t / 5)), -1) for t in range(frames)])


def save_hdf5(path: Path, frames: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("video", data=frames, chunks=(1, 1, SIDE, SIDE), compression="lzf")


def save_folder(path: Path, frames: np.ndarray) -> None:
    path.mkdir()
    for index, frame in enumerate(frames):
        tifffile.imwrite(path / f"t{index}.tif", frame)


AXES = {"metadata": {"axes": "TCYX"}}
FORMATS = {
    "video.npy": np.save,
    "video.npz": np.savez_compressed,
    "imagej.tif": lambda path, frames: tifffile.imwrite(path, frames, imagej=True, **AXES),
    "zstd.ome.tif": lambda path, frames: tifffile.imwrite(path, frames, compression="zstd", **AXES),
    "video.h5": save_hdf5,
    "video.zarr": lambda path, frames: zarr.create_array(path, data=frames),
    "folder": save_folder,
}


def peak_megabytes(name: str, frames: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        FORMATS[name](Path(folder, name), video(frames))
        return tracking_megabytes(Path(folder, name))


def main() -> None:
    peak_megabytes("video.npy", 3)  # compiling would raise the first peak
    header("fms track from", "100 frames", "1,000 frames", "Ratio")
    for name in sys.argv[1:] or FORMATS:
        short, long = peak_megabytes(name, 100), peak_megabytes(name, 1000)
        row(name, f"{short:.0f} MB", f"{long:.0f} MB", f"{long / short:.2f}")


if __name__ == "__main__":
    main()
