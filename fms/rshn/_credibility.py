"""How far the network's own output bears out each cluster as a cell."""

import numpy as np
from scipy import special

from fms._segmentation.contacts import touching_labels
from fms._segmentation.instances import Instances
from fms._segmentation.runs import Runs, components

from ._network import HEAD_CHANNELS, LENGTH_UNIT


class Ratings:
    """Figures for each cluster of a frame, from the (C, h, w) output at its pixels."""

    def __init__(self, runs: Runs, output: np.ndarray) -> None:
        scale = np.divide(output.shape[1:], runs.shape)
        y, x = np.unravel_index(runs.pixels(), runs.shape)
        self._places = (np.stack([y, x]) + 0.5) * scale[:, None]
        y, x = self._places.astype(np.intp)
        self._values = output[:, y, x]
        self._cells, self._sizes = np.repeat(runs.labels - 1, runs.lengths), runs.sizes()
        self._areas = self._sizes * scale.prod()
        self._votes = len(output) == HEAD_CHANNELS["centers"]

    def confidence(self) -> np.ndarray:
        """The mean probability of foreground."""
        return self._mean(self._foreground())

    def wholeness(self) -> np.ndarray:
        """The area, as a share of the area that the centre head predicts."""
        return self._areas / (np.pi * (LENGTH_UNIT * np.exp(self._mean(self._values[3]))) ** 2)

    def quality(self) -> np.ndarray:
        """From 0 to 1: how well the pixels agree that they make up one whole cell."""
        if not self._votes:
            units = self._values[1:] / np.linalg.norm(self._values[1:], axis=0)
            agreement = np.sum([self._mean(channel) ** 2 for channel in units], axis=0)
            return self.confidence() * agreement**2
        centroids = np.stack([self._mean(axis) for axis in self._places])[:, self._cells]
        misses = np.hypot(*(self._places + LENGTH_UNIT * self._values[1:3] - centroids))
        on_target = np.exp(-2 * np.pi * misses**2 / self._areas[self._cells])
        size_error = abs(np.log(self.wholeness())) / 4
        return self._mean(self._foreground() * on_target) * np.exp(-size_error)

    def _foreground(self) -> np.ndarray:
        if self._votes:
            return special.expit(self._values[0])
        return 1 - self._values[0] ** 2 / np.square(self._values).sum(0)

    def _mean(self, each: np.ndarray) -> np.ndarray:
        return np.bincount(self._cells, each) / self._sizes


def join_fragments(found: Instances, fragments: np.ndarray) -> Instances:
    """Give each fragment to the larger cluster beside it whose vector is nearest to its own."""
    runs, vectors = found
    if not fragments.any():
        return found
    sizes, pairs = runs.sizes(), touching_labels(runs, connectivity=2)
    piece, host = np.hstack([pairs, pairs[::-1]])
    allowed = fragments[piece] & (sizes[host] > sizes[piece])
    piece, host = piece[allowed], host[allowed]
    nearest_first = np.argsort(np.linalg.norm(vectors[piece] - vectors[host], axis=1))
    piece, first = np.unique(piece[nearest_first], return_index=True)
    groups = components(len(sizes), piece, host[nearest_first[first]])
    stays = np.setdiff1d(np.arange(len(sizes)), piece)  # the one cluster that hosts each group
    numbers = np.zeros(len(sizes), np.int64)
    numbers[groups[stays]] = 1 + np.arange(len(stays))
    return Instances(runs.relabel(np.append(0, numbers[groups])), vectors[stays])


def keep(found: Instances, kept: np.ndarray) -> Instances:
    return Instances(found.runs.relabel(np.append(0, np.cumsum(kept) * kept)), found.vectors[kept])
