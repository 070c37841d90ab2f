"""Tell apart cells that touch and were segmented as one, such as siblings that share a vector."""

import numpy as np

from fms._segmentation.runs import Runs, combine, encode
from fms._tracking.cells import Scene, lengths
from fms._tracking.events import Story

PROVEN_AGE = 3
"""Frames by itself after which a track is a cell, and not a piece cut off one by mistake."""


def find_hidden(
    scene: Scene, story: Story, sources: np.ndarray, parents: np.ndarray
) -> dict[int, list[int]]:
    """Return the cells that hold several tracks, each with those tracks.

    A track that found no cell hides in a near one whose size has grown by about its own.
    `sources` and `parents` give the track that each cell goes on from or was born of, or -1.
    """
    tracks, cells, pairs = scene.tracks, scene.cells, scene.pairs
    lost = np.append(tracks.missed == 0, False)
    lost[sources] = lost[parents] = False
    if not lost.any():
        return {}
    room = np.where(parents < 0, cells.sizes - np.append(tracks.sizes, 0)[sources], 0)
    cell, column = np.nonzero(lost[pairs.tracks])
    track = pairs.tracks[cell, column]
    fits = (room[cell] > 0.55 * tracks.sizes[track]) & (story.evidence.embedding[cell, column] > -3)
    cell, track = cell[fits], track[fits]
    offsets = scene.expected[track] - cells.centroids[cell]
    spread = cells.covariances[cell] + 2 * tracks.covariances[track]
    distances = np.sum(offsets * np.linalg.solve(spread, offsets[..., None])[..., 0], axis=1)

    found: dict[int, list[int]] = {}
    for pair in np.argsort(distances, kind="stable")[: np.count_nonzero(distances < 8)]:
        c, t = int(cell[pair]), int(track[pair])
        if lost[t] and room[c] > 0.55 * tracks.sizes[t] > 0.05 * cells.sizes[c]:
            found.setdefault(c, [int(sources[c])] if sources[c] >= 0 else []).append(t)
            lost[t], room[c] = False, room[c] - tracks.sizes[t]
    return {
        c: group
        for c, group in found.items()
        if len(group) > 1 and room[c] < 0.35 * cells.sizes[c] and _are_several(scene, c, group)
    }


def _are_several(scene: Scene, cell: int, group: list[int]) -> bool:
    """Tell touching cells from the halves of one that was cut by mistake, which must rejoin."""
    vectors, ndim = scene.tracks.vectors[group], len(scene.radius)
    if scene.tracks.ages[group].min() >= PROVEN_AGE or lengths(vectors - vectors[0]).max() < 0.5:
        return True
    ball = np.pi if ndim == 2 else 4 * np.pi / 3
    ellipsoid = ball * np.sqrt(np.linalg.det((ndim + 2) * scene.cells.covariances[cell]))
    return bool(scene.cells.sizes[cell] < 0.93 * ellipsoid)  # it has a waist


def separate(
    runs: Runs, scene: Scene, hidden: dict[int, list[int]], sources: np.ndarray
) -> tuple[Runs, np.ndarray, np.ndarray]:
    """Share out those cells' pixels; return the runs, and each label's old cell and its track."""
    origins, tracks = list(range(runs.count)), sources.tolist()
    parts = [runs.where(~np.isin(runs.labels - 1, list(hidden)))]
    for cell, group in hidden.items():
        pixels = runs.where(runs.labels == cell + 1).pixels()
        owners = _share_out(np.column_stack(np.unravel_index(pixels, runs.shape)), scene, group)
        served, owners = np.unique(owners, return_inverse=True)
        labels = np.append(cell, len(origins) + np.arange(len(served) - 1)) + 1
        tracks[cell] = group[served[0]]
        tracks += [group[index] for index in served[1:]]
        origins += [cell] * (len(served) - 1)
        parts.append(encode(runs.shape, labels[owners], pixels))
    return combine(runs.shape, parts), np.array(origins), np.array(tracks)


def _share_out(places: np.ndarray, scene: Scene, group: list[int]) -> np.ndarray:
    """Fit the tracks' ellipsoids to the pixels, keeping their shapes and their shares of area."""
    shares = scene.tracks.sizes[group] / scene.tracks.sizes[group].sum()
    centers = scene.expected[group] - shares @ scene.expected[group] + places.mean(axis=0)
    precisions = np.linalg.inv(scene.tracks.covariances[group])
    handicaps = np.zeros((len(group), 1))
    for _ in range(8):
        offsets = places - centers[:, None]
        owners = np.argmin(np.sum(offsets @ precisions * offsets, axis=2) + handicaps, axis=0)
        owned = owners == np.arange(len(group))[:, None]
        counts = owned.sum(axis=1, keepdims=True)
        centers = (owned @ places + centers) / (counts + 1)
        handicaps += 2 * np.log((counts + 1) / (shares[:, None] * len(places) + 1))
    return owners
