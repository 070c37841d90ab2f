"""The real embeddings and masks, for benchmarks and for the tests that need them."""

import os
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("FMS_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
NO_DATA = f"needs the nuclei data set: no folder {DATA}; set FMS_DATA to where it is"


def frame_names(kind: str) -> list[str]:
    """List the "tight", "smooth" or "votes" files, smallest first."""
    paths = (DATA / "embeddings").glob(f"{kind}-*.npy")
    return [path.stem for path in sorted(paths, key=lambda p: (p.stat().st_size, p.name))]


def embedding(name: str) -> np.ndarray:
    return np.load(DATA / "embeddings" / f"{name}.npy").astype(np.float32)


def points(name: str) -> np.ndarray:
    """Return a file's points; for a frame, as the transposed view that users pass."""
    e = embedding(name)
    return e if e.ndim == 2 else e.reshape(len(e), -1).T


def true_mask(name: str) -> np.ndarray:
    from PIL import Image

    with Image.open(DATA / "nuclei" / "test" / "masks" / f"{name.split('-')[1]}.png") as image:
        return np.asarray(image)


def places() -> np.ndarray:
    """Return GeoNames' places as points in space, in km."""
    latitude, longitude = np.radians(np.load(DATA / "points/geonames.npz")["latlon"]).T
    directions = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)
    return np.float32(np.stack([*directions, np.sin(latitude)], axis=1) * 6371)


def sentences() -> np.ndarray:
    return np.load(DATA / "points/banking77.npz")["x"].astype(np.float32)


def grid(side: int) -> np.ndarray:
    """Return side x side clusters of 12 points, shuffled."""
    rng, centers = np.random.default_rng(0), np.indices((side, side)).reshape(2, -1).T * 10
    x = np.repeat(centers, 12, axis=0) + rng.normal(0, 0.3, (12 * side**2, 2))
    return rng.permutation(x).astype(np.float32)
