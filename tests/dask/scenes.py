import numpy as np


def cells(shape, side=9, pitch=14):
    """Return a grid of square cells, which any tiling cuts."""
    labels = np.zeros(shape, np.int32)
    corners = np.ndindex(*((size - 3) // pitch for size in shape))
    for label, corner in enumerate(corners, 1):
        labels[tuple(slice(3 + at * pitch, 3 + at * pitch + side) for at in corner)] = label
    return labels


def embed(labels, seed=0):
    """Return 8 channels; distant cells share a direction."""
    directions = np.where(labels > 0, 1 + labels % 7, 0)
    noise = np.random.default_rng(seed).normal(0, 0.03, (8, *labels.shape))
    return (np.eye(8)[:, directions] + noise).astype(np.float32)


def video(frames=6, shape=(48, 64)):
    return np.stack([embed(np.roll(cells(shape), t % 3, -1), t) for t in range(frames)])
