"""Fields of made-up cells: their outlines, before any optics."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from fms.rshn._draws import log_uniform, smooth_field

SHAPE = (160, 160)
_TRIES = 40


class Outline(NamedTuple):
    """A blob whose radius varies with the angle."""

    center: np.ndarray
    radius: float
    aspect: float
    angle: float
    roughness: float
    arms: int = 0  # pointed processes; two make a spindle
    rounded: bool = False  # in mitosis


def scatter(count: int, radii: np.ndarray, spacing: float, rng: np.random.Generator) -> np.ndarray:
    """Return up to `count` centres, in colonies or spread, `spacing` radii sums apart or more."""
    centers = np.empty((0, 2))
    sociable = rng.choice([0.0, 0.5, 0.95])
    for n in range(count):
        tries = rng.uniform(-5, np.add(SHAPE, 5), (_TRIES, 2))
        if n and rng.random() < sociable:
            hosts, angles = rng.integers(n, size=_TRIES), rng.uniform(0, 2 * np.pi, _TRIES)
            gaps = (radii[hosts] + radii[n]) * spacing * rng.uniform(1, 1.15, _TRIES)
            tries = centers[hosts] + (gaps * [np.sin(angles), np.cos(angles)]).T
        clear = (cdist(tries, centers) >= spacing * (radii[:n] + radii[n])).all(1)
        clear &= ((tries > -8) & (tries < np.add(SHAPE, 8))).all(1)
        if not clear.any():
            break
        centers = np.vstack([centers, tries[clear.argmax()]])
    return centers


def paint(outlines: list[Outline], bend: float, rng: np.random.Generator) -> np.ndarray:
    """Return labels. Where blobs overlap, a pixel goes to the one that it is deepest in."""
    grain = np.median([outline.radius for outline in outlines])
    y, x = (
        axis + bend * grain * (smooth_field(SHAPE, grain, rng) + smooth_field(SHAPE, 3, rng) / 5)
        for axis in np.indices(SHAPE, np.float32)
    )
    labels, nearest = np.zeros(SHAPE, np.int32), np.ones(SHAPE, np.float32)
    for label, outline in enumerate(outlines, 1):
        reach = outline.radius * np.sqrt(outline.aspect) * (2.4 if outline.arms else 1.6) + 4
        box = tuple(slice(max(int(c - reach), 0), max(int(c + reach), 1)) for c in outline.center)
        distance = _distance(y[box] - outline.center[0], x[box] - outline.center[1], outline, rng)
        labels[box][distance < nearest[box]] = label
        np.minimum(nearest[box], distance, out=nearest[box])
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if box:  # a neighbour may have cut a piece off
            pieces = ndimage.label(labels[box] == label, np.ones((3, 3)))[0]
            largest = np.bincount(pieces.ravel())[1:].argmax() + 1
            labels[box][(pieces > 0) & (pieces != largest)] = 0
    return labels * (np.bincount(labels.ravel()) >= 10)[labels]


def depths(labels: np.ndarray) -> np.ndarray:
    """Return each cell pixel's distance from its outline."""
    seams = ndimage.maximum_filter(labels, 2) != ndimage.minimum_filter(labels, 2)
    inner = (labels > 0) & ~seams
    return (ndimage.distance_transform_edt(inner).astype(np.float32) + 0.4) * (labels > 0)


def dots(density: float, size: float, rng: np.random.Generator) -> np.ndarray:
    """Scatter Gaussian dots of height about 1."""
    seeds = np.zeros(SHAPE, np.float32)
    count = rng.poisson(density * seeds.size)
    seeds.flat[rng.integers(seeds.size, size=count)] = rng.uniform(0.4, 1.2, count)
    return ndimage.gaussian_filter(seeds, size, truncate=3) * np.float32(2 * np.pi * size**2)


def draw_radii(radius: float, count: int, rng: np.random.Generator) -> np.ndarray:
    radii = radius * np.exp(rng.normal(0, log_uniform(rng, 0.08, 0.3), count))
    if rng.random() < 0.1:
        radii[0] = radius * rng.uniform(1.8, 3.2)
    return radii


def _distance(
    y: np.ndarray, x: np.ndarray, outline: Outline, rng: np.random.Generator
) -> np.ndarray:
    """Return the distance from a blob's centre, where its outline is at 1."""
    stretch, cos, sin = outline.aspect**0.5, np.cos(outline.angle), np.sin(outline.angle)
    along, across = (x * cos + y * sin) / stretch, (y * cos - x * sin) * stretch
    angle = np.arctan2(across, along)
    edge = np.ones_like(angle)
    for order in range(2, 7):
        edge += outline.roughness * rng.normal() / order * np.cos(order * angle + rng.uniform(0, 7))
    for arm in range(outline.arms):
        heading = np.pi * arm + rng.normal(0, 0.15) if arm < 2 else rng.uniform(0, 2 * np.pi)
        off = abs((angle - heading + np.pi) % (2 * np.pi) - np.pi)
        edge += rng.uniform(0.3, 1.1) * np.exp(-off / rng.uniform(0.15, 0.4)) - 0.06
    return np.hypot(along, across) / (outline.radius * np.maximum(edge, 0.35))
