"""Tiny scenes with a known answer."""

import numpy as np

import fms


def discs(shape, *cells):
    """Draw (label, centre, radius) triples; later ones lie on top."""
    labels, grid = np.zeros(shape, np.int32), np.indices(shape)
    for label, center, radius in cells:
        labels[
            sum((axis - at) ** 2 for axis, at in zip(grid, center, strict=True)) <= radius**2
        ] = label
    return labels


def one_hot(labels, channels=8, noise=0.03, seed=0):
    """Return a channels-first embedding in which label i points along channel i."""
    embedding = np.eye(channels, dtype=np.float32)[:, labels]
    return embedding + np.random.default_rng(seed).normal(0, noise, embedding.shape).astype("f4")


def track_discs(*frames, shape=(96, 96), **keywords):
    """Track frames of (channel, centre, radius) triples."""
    video = [one_hot(discs(shape, *cells), 16, seed=t) for t, cells in enumerate(frames)]
    return fms.track(video, **keywords)


class Recorded:
    """An array on disk that notes the size of each read."""

    def __init__(self, array):
        self._array, self.shape, self.reads = array, array.shape, []

    def __getitem__(self, index):
        self.reads.append(self._array[index].size)
        return self._array[index].copy()
