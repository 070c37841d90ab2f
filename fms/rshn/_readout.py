"""From the network's output to cells, by way of the points that mean shift clusters."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from torch import Tensor
from torch.nn import functional

from fms._segmentation.clustering import BACKGROUND_COSINE_SQ
from fms._segmentation.instances import Instances
from fms._segmentation.runs import Runs
from fms._segmentation.segment import find_instances
from fms._segmentation.settings import Settings

from ._network import EMBEDDING_CHANNELS, LENGTH_UNIT, Architecture
from ._scale import resize

_COSINE_BANDWIDTH = 0.1
_VOTE_BANDWIDTH = 0.18  # in cell diameters
_COORDINATE_WEIGHT = 0.44  # for each diameter; keeps far cells out of one another's clusters
_SMALLEST_CELL = {"centers": 0.02, "cosine": 0.15}  # as a share of a typical cell's area
_FEWEST_PIXELS = 12
_LEAST_CONFIDENCE = 0.8  # a cell's mean foreground probability
_LEAST_CONFIDENCE_IN_TRACKS = 0.65  # a miss breaks a track, which costs more than a stray cell
_LEAST_WHOLENESS = 0.3  # a cell's area, as a share of the area that its pixels predict


class Points(NamedTuple):
    """A frame's (C, H, W) vectors, and the mask of those that belong to cells."""

    vectors: np.ndarray
    mask: np.ndarray


class Readout:
    """Reads one head's (C, h, w) outputs for cells of one diameter, at a frame's own shape."""

    def __init__(self, architecture: Architecture, diameter: float, **keywords: Any) -> None:
        head = architecture.head
        self._votes, self._sharp = head == "centers", architecture.sharp
        self._bandwidth = _VOTE_BANDWIDTH * diameter if self._votes else _COSINE_BANDWIDTH
        area = np.pi * diameter**2 / 4
        defaults: dict[str, Any] = {
            "bandwidth": self._bandwidth,
            "metric": "euclidean" if self._votes else "cosine",
            "min_size": max(round(_SMALLEST_CELL[head] * area), _FEWEST_PIXELS),
            "coordinate_weight": 0.0 if self._votes else _COORDINATE_WEIGHT / diameter,
        }
        self.settings = Settings.create(**defaults | keywords)

    def points(self, output: Tensor, shape: tuple[int, ...]) -> Points:
        """Return the unit embeddings, or each pixel's vote for the centre of its cell."""
        if not self._votes:
            vectors = functional.normalize(resize(output, shape), dim=0).numpy()
            mask = vectors[0] ** 2 < BACKGROUND_COSINE_SQ
            if self._sharp:  # the first axis only tells cell from background
                vectors[1:] *= mask / np.sqrt(np.maximum(1 - vectors[0] ** 2, BACKGROUND_COSINE_SQ))
                vectors[0] = ~mask
            return Points(vectors, mask)
        resized = resize(output[:3], shape)
        unit = LENGTH_UNIT * output.new_tensor(shape) / output.new_tensor(output.shape[1:])
        votes = (resized[1:] * unit[:, None, None]).numpy()
        votes[0] += np.arange(shape[0], dtype=np.float32)[:, None]
        votes[1] += np.arange(shape[1], dtype=np.float32)
        return _sharpen(Points(votes, resized[0].numpy() > 0))

    def instances(
        self, output: Tensor, shape: tuple[int, ...], tracking: bool = False
    ) -> Instances:
        points = self.points(output, shape)
        found = find_instances(points.vectors, self.settings, points.mask)
        if not self._votes:
            return found
        least = _LEAST_CONFIDENCE_IN_TRACKS if tracking else _LEAST_CONFIDENCE
        kept = _credible(found.runs, output.numpy(), least)
        table = np.append(0, np.cumsum(kept) * kept)
        return found._replace(runs=found.runs.relabel(table), vectors=found.vectors[kept])

    def qualities(self, output: Tensor, runs: Runs) -> np.ndarray:
        """Rate from 0 to 1 how well the pixels of each cell agree on it, at the output's shape."""
        y, x = np.unravel_index(runs.pixels(), runs.shape)
        cells, areas = np.repeat(runs.labels - 1, runs.lengths), runs.sizes()
        values = output.numpy()[:, y, x]

        def mean(each: np.ndarray) -> np.ndarray:
            return np.bincount(cells, each) / areas

        if not self._votes:
            units = values / np.linalg.norm(values, axis=0)
            return np.sum([mean(channel) ** 2 for channel in units[1:]], axis=0) ** 4
        radii = np.sqrt(areas / np.pi)
        votes = LENGTH_UNIT * values[1:3] + [y, x]
        misses = np.hypot(votes[0] - mean(y)[cells], votes[1] - mean(x)[cells]) / radii[cells]
        size_error = abs(mean(values[3]) - np.log(radii / LENGTH_UNIT))
        return mean(special.expit(values[0]) * np.exp(-2 * misses**2)) * np.exp(-size_error / 2)

    def embedding(self, output: Tensor, shape: tuple[int, ...]) -> np.ndarray:
        """Return (16, H, W) unit vectors, with the background along the first axis.

        Votes become the phases of plane waves, whose lengths make one bandwidth between two votes
        about one cosine bandwidth between their vectors.
        """
        vectors, mask = self.points(output, shape)
        if not self._votes:
            return vectors
        count = (EMBEDDING_CHANNELS - 2) // 2
        angles = np.arange(count) * np.pi * (3 - np.sqrt(5))
        frequencies = np.linspace(0.7, 1.4, count) * 2 * _COSINE_BANDWIDTH**0.5 / self._bandwidth
        phases = (np.stack([np.sin(angles), np.cos(angles)]) * frequencies).T @ vectors[:, mask]
        code = np.concatenate([np.sin(phases), np.cos(phases), np.full_like(phases[:1], 0.5)])
        embedding = np.zeros((EMBEDDING_CHANNELS, *shape), np.float32)
        embedding[0] = ~mask
        embedding[1:, mask] = code / np.sqrt(count + 0.25)
        return embedding


def _sharpen(points: Points) -> Points:
    """Let each pixel adopt the vote of the pixel it votes for, which sees the cell from within."""
    votes, mask = points.vectors.reshape(2, -1), points.mask.ravel()
    pixels = np.flatnonzero(mask)
    places = tuple(np.rint(votes[:, pixels]).astype(np.intp))
    chosen = np.ravel_multi_index(places, points.mask.shape, mode="clip")
    votes[:, pixels] = votes[:, np.where(mask[chosen], chosen, pixels)]
    return Points(votes.reshape(points.vectors.shape), points.mask)


def _credible(runs: Runs, output: np.ndarray, least_confidence: float) -> np.ndarray:
    """Tell which cells the centre head is sure of, and are not mere fragments."""
    scale = np.divide(output.shape[1:], runs.shape)
    y, x = np.unravel_index(runs.pixels(), runs.shape)
    y, x = ((y + 0.5) * scale[0]).astype(np.intp), ((x + 0.5) * scale[1]).astype(np.intp)
    cells, areas = np.repeat(runs.labels - 1, runs.lengths), runs.sizes()
    confidence = np.bincount(cells, (1 + np.tanh(output[0, y, x] / 2)) / 2) / areas
    radii = LENGTH_UNIT * np.exp(np.bincount(cells, output[3, y, x]) / areas)
    whole = areas * scale.prod() >= _LEAST_WHOLENESS * np.pi * radii**2
    return whole & (confidence >= least_confidence)
