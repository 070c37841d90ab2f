"""From the network's output to cells, by way of the points that mean shift clusters."""

from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from fms._segmentation.clustering import BACKGROUND_COSINE_SQ
from fms._segmentation.instances import Instances
from fms._segmentation.segment import find_instances
from fms._segmentation.settings import Settings

from ._credibility import Ratings, join_fragments, keep
from ._network import EMBEDDING_CHANNELS, LENGTH_UNIT, Architecture, unit_vectors
from ._normalizations import GLOBAL, STAIN, TRANSMITTED
from ._scale import resize

_COSINE_BANDWIDTH = 0.1
_COORDINATE_WEIGHT = 0.44  # for each diameter; keeps far cells out of one another's clusters
FEWEST_PIXELS = 12
_LARGEST_SPECK = 0.15  # as a share of a typical cell's area
_CONFIDENCE_IN_TRACKS = 0.65  # a miss breaks a track, which costs more than a stray cell
_LEAST_WHOLENESS = 0.3  # a cell's area, as a share of the area that its pixels predict


class _Rules(NamedTuple):
    smallest: float  # as a share of a typical cell's area
    fragment: float = 0.0  # a smaller share of a whole cell joins the cluster beside it
    confidence: float = 0.0  # the least mean probability of foreground
    vote_bandwidth: float = 0.18  # in cell diameters
    speck: int = 0  # fewer pixels are debris, unless the cells are as small


def _rules_for(architecture: Architecture) -> _Rules:
    if architecture.head == "cosine":
        return _Rules(0.03, 0.3, 0.8) if architecture.sharp else _Rules(0.15)
    return {
        GLOBAL: _Rules(0.02, confidence=0.8),
        STAIN: _Rules(0.02, 0.4, 0.75, vote_bandwidth=0.21, speck=20),
        TRANSMITTED: _Rules(0.02, 0.45, 0.74, vote_bandwidth=0.23),
    }[architecture.normalization]


class Points(NamedTuple):
    """A frame's (C, H, W) vectors, and the mask of those that belong to cells."""

    vectors: np.ndarray
    mask: np.ndarray


class Readout:
    """Reads one head's (C, h, w) outputs for cells of one diameter, at a frame's own shape."""

    def __init__(self, architecture: Architecture, diameter: float, **keywords: Any) -> None:
        self._rules = rules = _rules_for(architecture)
        self._votes, self._sharp = architecture.head == "centers", architecture.sharp
        self._bandwidth = rules.vote_bandwidth * diameter if self._votes else _COSINE_BANDWIDTH
        self._area = np.pi * diameter**2 / 4
        speck = min(rules.speck, _LARGEST_SPECK * self._area)
        defaults: dict[str, Any] = {
            "bandwidth": self._bandwidth,
            "metric": "euclidean" if self._votes else "cosine",
            "min_size": max(round(max(rules.smallest * self._area, speck)), FEWEST_PIXELS),
            "coordinate_weight": 0.0 if self._votes else _COORDINATE_WEIGHT / diameter,
        }
        self.settings = Settings.create(**defaults | keywords)

    def points(self, output: Tensor, shape: tuple[int, ...]) -> Points:
        """Return the unit embeddings, or each pixel's vote for the centre of its cell."""
        if not self._votes:
            vectors = unit_vectors(resize(output, shape), 0).numpy()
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
        """Return the clusters that are credible as cells."""
        points = self.points(output, shape)
        found = find_instances(points.vectors, self.settings, points.mask)
        rules, values = self._rules, output.numpy()
        if rules.fragment and self._votes:
            found = join_fragments(found, Ratings(found.runs, values).wholeness() < rules.fragment)
        elif rules.fragment:
            found = join_fragments(found, found.runs.sizes() < rules.fragment * self._area)
        if not rules.confidence:
            return found
        ratings = Ratings(found.runs, values)
        least = min(rules.confidence, _CONFIDENCE_IN_TRACKS) if tracking else rules.confidence
        whole = ratings.wholeness() >= _LEAST_WHOLENESS if self._votes else True
        return keep(found, whole & (ratings.confidence() >= least))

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
