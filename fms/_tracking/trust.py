"""Learn from the links so far how much each cue says about identity.

A cue is a difference between a track and a cell. Its evidence, in nats, is the log of how often
true links differ at least that much, over how often other neighbours differ that little.
"""

from typing import NamedTuple

import numpy as np

from fms._tracking.cells import Scene, lengths

MEMORY = 0.95
"""What remains of the counts after a frame, so that they follow a video that changes."""

_BINS = 24
_EDGES = 2.0 ** (np.arange(_BINS) / 2 - 7)
"""The top of each bin."""

EMBEDDING, SLOPE, SIZE, SHAPE = range(4)
"""The cues. SLOPE is the embedding's change for each radius travelled."""


def _prior(middle: float, power: float, floor: float) -> np.ndarray:
    return np.maximum(1 / (1 + (_EDGES / middle) ** power), floor)


_LINKS_PRIOR = np.stack(
    [_prior(1.1, 8, 0.002), _prior(5, 6, 0.002), _prior(0.3, 3, 0.02), _prior(0.3, 3, 0.1)]
)
_OTHERS_PRIOR = np.stack(
    [_prior(2, -3, 0.005), np.ones(_BINS), _prior(0.3, -3, 0.3), _prior(0.2, -3, 0.3)]
)
_PRIOR_WEIGHT = 2.0

_STEPS = 2.0 ** np.arange(-3, 3)
"""Motion is a mixture of Gaussians of these widths, in cell radii."""
_STEPS_PRIOR = np.array([0.25, 0.25, 0.2, 0.17, 0.125, 0.005])


class Evidence(NamedTuple):
    """For each of a scene's pairs."""

    motion: np.ndarray
    embedding: np.ndarray
    looks: np.ndarray


class Trust(NamedTuple):
    """Counts, all of which fade by MEMORY."""

    links: np.ndarray
    """(cue, bin)"""
    others: np.ndarray
    steps: np.ndarray
    far_links: np.ndarray
    """Links that went some way: those that kept their vector, and those that did not."""
    momentum: np.ndarray
    """The sums that regress each step on the one before."""

    @classmethod
    def untrained(cls) -> "Trust":
        return cls(
            np.zeros((4, _BINS)),
            np.zeros((4, _BINS)),
            np.zeros(len(_STEPS)),
            np.zeros(2),
            np.zeros(2),
        )

    @classmethod
    def sceptical(cls) -> "Trust":
        """Return counts under which any change of vector is usual."""
        trust = cls.untrained()
        trust.links[EMBEDDING, -1] = trust.others[EMBEDDING, 0] = 3
        return trust

    @property
    def experience(self) -> float:
        return float(self.steps.sum())

    @property
    def persistence(self) -> float:
        """The share of its last step that a cell tends to repeat."""
        return float(np.clip((self.momentum[0] + 0.05) / (self.momentum[1] + 0.1), 0, 1))

    @property
    def stability(self) -> float:
        """Near 1 if cells keep their vectors as they move, near 0 if vectors code position."""
        return float((self.far_links[0] + 0.7) / (self.far_links.sum() + 1))

    def weigh(self, scene: Scene) -> Evidence:
        bins, stability = _bins(scene), self.stability
        at_least = np.cumsum(self.links[:, ::-1], axis=1)[:, ::-1]
        # Leaving one link out keeps a pair from vouching for itself.
        usual = _share(
            np.maximum(at_least - 1, 0), np.maximum(at_least[:, :1] - 1, 0), _LINKS_PRIOR
        )
        usual = np.concatenate([np.ones((4, 1)), usual[:, :-1]], axis=1)  # one bin of slack
        at_most = np.cumsum(self.others, axis=1)
        rare = -np.log(_share(at_most, at_most[:, -1:], _OTHERS_PRIOR))

        # A change of vector counts against a link unless the distance travelled explains it.
        explained = (1 - stability) * usual[SLOPE][bins[SLOPE]]
        doubt = np.log(np.maximum(usual[EMBEDDING][bins[EMBEDDING]], explained))
        veto = 5 * np.minimum(doubt + 2.5, 0)
        embedding = doubt + veto + stability * np.minimum(rare[EMBEDDING], 6)[bins[EMBEDDING]]

        pairs, tracks = scene.pairs, scene.tracks
        table = np.clip(np.log(usual) + rare, -3.5, 3)
        looks = table[SIZE][bins[SIZE]] + 0.7 * table[SHAPE][bins[SHAPE]]
        looks -= 3 * np.maximum(pairs.size - 1, 0)
        changing = (
            scene.cells.at_edge[:, None] | (tracks.at_edge | (tracks.youth > 0))[pairs.tracks]
        )
        looks[changing & (looks < 0)] *= 0.4
        motion = self._motion(pairs.surprise, len(scene.radius), tracks.missed[pairs.tracks] + 1)
        return Evidence(motion + 2 * pairs.overlap, embedding, looks)

    def _motion(self, distances: np.ndarray, ndim: int, frames: np.ndarray) -> np.ndarray:
        """Return the log density of a cell being this far from where it was expected."""
        density = log_density(distances / np.sqrt(frames), _STEPS, self._step_shares(), ndim)
        return density - ndim / 2 * np.log(frames)

    def taught(self, scene: Scene, links: np.ndarray) -> "Trust":
        """Return the counts with a frame's links, as flat indices of pairs, added."""
        pairs = scene.pairs
        bins = _bins(scene).reshape(4, -1) + _BINS * np.arange(4)[:, None]
        everything, linked = (
            np.bincount(part.ravel(), minlength=4 * _BINS).reshape(4, _BINS)
            for part in (bins, bins[:, links])
        )
        surprise, travel = pairs.surprise.flat[links], pairs.travel.flat[links]
        blame = _gaussians(surprise, _STEPS, len(scene.radius)) * self._step_shares() + 1e-300
        change, way = pairs.embedding.flat[links], np.minimum(travel / 2, 1)
        verdicts = np.stack([change < way, change > np.maximum(way, 0.7)])

        cells, tracks = links // pairs.tracks.shape[1], pairs.tracks.flat[links]
        before = scene.tracks.velocities[tracks] / scene.radius
        after = scene.cells.centroids[cells] - scene.tracks.centroids[tracks] - scene.drift
        after /= scene.radius * (scene.tracks.missed[tracks, None] + 1)
        calm = 1 / (1 + lengths(before) ** 2)
        frame = (
            linked,
            everything - linked,
            (blame / blame.sum(axis=1, keepdims=True)).sum(axis=0),
            verdicts @ np.minimum(travel, 1) ** 2,
            np.array([calm @ (before * step).sum(axis=1) for step in (after, before)]),
        )
        return Trust(*(MEMORY * old + new for old, new in zip(self, frame, strict=True)))

    def _step_shares(self) -> np.ndarray:
        # However calm the video has been, any cell may jump.
        return 0.9 * _share(self.steps, self.experience, _STEPS_PRIOR) + 0.1 * _STEPS_PRIOR


def log_density(
    distances: np.ndarray, widths: np.ndarray, shares: np.ndarray, ndim: int
) -> np.ndarray:
    """Evaluate a mixture of round Gaussians, in units where one of width 1 peaks at 1."""
    return np.interp(distances, _KNOTS, np.log(_gaussians(_KNOTS, widths, ndim) @ shares + 1e-300))


_KNOTS = np.append(0, 2.0 ** np.arange(-4, 6.1, 0.25))


def _gaussians(distances: np.ndarray, widths: np.ndarray, ndim: int) -> np.ndarray:
    return np.exp(np.maximum(-0.5 * (distances[..., None] / widths) ** 2, -500)) / widths**ndim


def _share(counts: np.ndarray, total: np.ndarray | float, prior: np.ndarray) -> np.ndarray:
    return (counts + _PRIOR_WEIGHT * prior) / (total + _PRIOR_WEIGHT)


def _bins(scene: Scene) -> np.ndarray:
    pairs = scene.pairs
    slope = pairs.embedding / (pairs.travel + 0.1)
    values = np.stack([pairs.embedding, slope, pairs.size, pairs.shape], dtype=np.float32)
    np.clip(values, _EDGES[0], _EDGES[-1], out=values)
    # The inverse of _EDGES, rounded up; just under 15, so that a top stays in its own bin.
    return (2 * np.log2(values) + 14.99).astype(np.intp)
