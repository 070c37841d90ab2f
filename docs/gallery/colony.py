"""A drawn time-lapse of nuclei that wander and divide, and a picture of their tracks."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

RADIUS, RADIUS_AT_BIRTH = 10, 7.5


def colony(frames, side, cells):
    """Return (frames, side, side) labels. Most of the first cells divide once."""
    rng = np.random.default_rng(0)
    places = dict(enumerate(rng.uniform(2 * RADIUS, side - 2 * RADIUS, (cells, 2)), 1))
    radii = dict.fromkeys(places, RADIUS)
    divisions = dict(zip(places, rng.integers(8, 24, cells), strict=True))
    pixels, video = np.moveaxis(np.indices((side, side)), 0, -1), []
    for t in range(frames):
        for parent in [cell for cell, when in divisions.items() if when == t < frames - 4]:
            place, angle = places.pop(parent), rng.uniform(0, np.pi)
            for sign in (-RADIUS, RADIUS):
                child = max(radii) + 1
                places[child] = place + sign * np.array([np.sin(angle), np.cos(angle)])
                radii[child] = RADIUS_AT_BIRTH
        points = _apart(
            np.array(list(places.values())) + rng.normal(0, 1.2, (len(places), 2)), side
        )
        places = dict(zip(places, points, strict=True))
        radii = {cell: min(RADIUS, radius + 0.2) for cell, radius in radii.items()}
        gaps = np.stack([np.linalg.norm(pixels - places[c], axis=-1) / radii[c] for c in places])
        video.append(np.array(list(places))[gaps.argmin(axis=0)] * (gaps.min(axis=0) < 1))
    return np.stack(video)


def _apart(points, side):
    for _ in range(10):
        offsets = points[:, None] - points
        distances = np.linalg.norm(offsets, axis=-1, keepdims=True) + 1e-9
        points += (offsets / distances * np.maximum(0, 2 * RADIUS - distances)).sum(axis=1) / 4
    return points.clip(RADIUS, side - RADIUS)


def photograph(labels):
    """Return what a camera might make of them."""
    rng = np.random.default_rng(0)
    light = np.r_[0, rng.uniform(150, 300, labels.max())][labels]
    light *= 1 + ndimage.gaussian_filter(rng.normal(0, 0.6, labels.shape), (0, 1.5, 1.5))
    return rng.poisson(100 + ndimage.gaussian_filter(light, (0, 1, 1)))


def draw_tracks(tracks, frames):
    """Draw the paths over the last frame, and the family trees."""
    _, (field, trees) = plt.subplots(1, 2, figsize=(9, 4.3), layout="constrained")
    field.imshow(frames[-1], cmap="gray")
    field.set(title="The last frame, with each track's path", xticks=[], yticks=[])
    rows, found, columns = tracks.lineage.tracks, tracks.lineage.detections, []

    def draw(row):
        children = [draw(child) for child in rows[rows["parent"] == row["track_id"]]]
        if not children:
            columns.append(len(columns))
        column, colour = np.mean(children or columns[-1]), f"C{row['track_id'] % 10}"
        path = found[found["track_id"] == row["track_id"]]
        field.plot(path["x"], path["y"], color=colour)
        trees.plot([column] * 2, [row["start"], row["end"] + bool(children)], color=colour, lw=3)
        trees.plot(children, [row["end"] + 1] * len(children), color="gray")
        return column

    for root in rows[rows["parent"] == 0]:
        draw(root)
    trees.set(title="Lineage", ylabel="Frame", xticks=[])
    trees.invert_yaxis()
