"""Made-up whole cells: a map of optical thickness, seen in phase contrast, DIC or bright field."""

import numpy as np
from scipy import ndimage

from fms.rshn._draws import log_uniform, random_direction, smooth_field
from training.shapes import SHAPE, Outline, depths, dots, draw_radii, paint, scatter


def draw_cells(rng: np.random.Generator, zoom: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return an image and its labels. `zoom` enlarges the cells, but not their texture."""
    kind = rng.choice(["sheet", "spindle", "spread", "round"], p=[0.42, 0.28, 0.2, 0.1])
    radius = log_uniform(rng, 5.5, 11) if kind == "spindle" else log_uniform(rng, 10, 18)
    radius *= zoom
    outlines = _outlines(kind, radius, rng)
    labels = paint(outlines, rng.uniform(0.03, 0.08 if kind == "round" else 0.22), rng)
    thickness = _thickness(labels, outlines, kind in ("sheet", "spread"), radius, rng)
    if rng.random() < 0.5:  # dirt
        size = rng.uniform(0.6, 1.4)
        thickness += log_uniform(rng, 0.2, 1.2) * dots(log_uniform(rng, 1e-4, 3e-3), size, rng)
    odds = [0.62, 0.23, 0.12, 0.03] if kind == "sheet" else [0.2, 0.6, 0.15, 0.05]
    optics = (relief, phase_contrast, bright_field, _fluorescence)[rng.choice(4, p=odds)]
    image = ndimage.gaussian_filter(optics(thickness, rng), rng.uniform(0.3, 0.9))
    image /= np.sqrt(np.mean(image[labels > 0] ** 2)) if labels.any() else 1
    image += log_uniform(rng, 0.02, 0.3) * smooth_field(SHAPE, log_uniform(rng, 1, 30), rng)
    return image + log_uniform(rng, 0.025, 0.25) * rng.standard_normal(SHAPE), labels


def relief(thickness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """DIC shows the slope along one direction."""
    slope = np.tensordot(random_direction(rng), np.gradient(thickness), 1)
    return slope + rng.normal(0, 0.25) * (thickness - ndimage.gaussian_filter(thickness, 2))


def phase_contrast(thickness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Thin parts are dark, with a bright halo; in thick parts the contrast turns over."""
    phase = thickness * log_uniform(rng, 0.4, 3.5)
    wave = np.exp(1j * phase)
    direct = ndimage.gaussian_filter(wave, log_uniform(rng, 1.5, 7))
    image = abs(wave - direct + rng.uniform(0.3, 0.8) * 1j * direct) ** 2
    return (image - np.median(image)) * rng.choice([1, -1], p=[0.8, 0.2])


def bright_field(thickness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Out of focus, the curvature shows; steep edges also scatter light away."""
    curvature = ndimage.gaussian_laplace(thickness, rng.uniform(0.7, 1.8))
    steepness = np.hypot(*np.gradient(thickness))
    return rng.choice([-1, 1]) * curvature - rng.uniform(0, 0.6) * steepness


def _fluorescence(thickness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.maximum(thickness, 0) ** rng.uniform(0.6, 1.2)


def _outlines(kind: str, radius: float, rng: np.random.Generator) -> list[Outline]:
    cover = rng.uniform(0.3, 1.1) if kind == "sheet" else log_uniform(rng, 0.06, 0.5)
    count = max(int(cover * np.prod(SHAPE) / (np.pi * radius**2)), 2)
    radii = draw_radii(radius, count, rng)
    spacing = rng.uniform(0.8, 1.0) if kind == "sheet" else rng.uniform(0.85, 1.2)
    longest, dividing = rng.uniform(2, 5), rng.choice([0, 0.08, 0.2])
    outlines = []
    for center, size in zip(scatter(count, radii, spacing, rng), radii, strict=False):
        angle = rng.uniform(0, np.pi)
        if kind == "round" or rng.random() < dividing:
            size *= 1 if kind == "round" else rng.uniform(0.55, 0.9)
            outline = Outline(center, size, rng.uniform(1, 1.3), angle, 0.04, rounded=True)
        elif kind == "sheet":
            outline = Outline(center, 1.15 * size, rng.uniform(1, 2.1), angle, 0.15)
        elif kind == "spindle":
            outline = Outline(center, 0.9 * size, rng.uniform(1.2, longest), angle, 0.1, 2)
        else:
            outline = Outline(center, 0.9 * size, rng.uniform(1, 2.5), angle, 0.25, rng.integers(6))
        outlines.append(outline)
    return outlines


def _thickness(
    labels: np.ndarray, outlines: list[Outline], flat: bool, radius: float, rng: np.random.Generator
) -> np.ndarray:
    depth = depths(labels)
    names = np.arange(len(outlines) + 1)
    deepest = np.ones(len(names), np.float32)
    np.maximum.at(deepest, labels, depth)
    inward = depth / deepest[labels]
    rounded = np.array([False, *(outline.rounded for outline in outlines)])[labels]
    heights = np.exp(rng.normal(0, 0.25, len(names)))[labels] * (labels > 0)
    # An edge is sharp in one place and fades out in another.
    sharpness = np.clip(1 + rng.uniform(0.2, 0.7) * smooth_field(SHAPE, radius / 2, rng), 0.1, 2)
    edge = log_uniform(rng, 0.07, 0.6) * sharpness * (1 - np.exp(-depth / rng.uniform(0.5, 1.5)))
    dome = ndimage.gaussian_filter(inward ** rng.uniform(0.6, 1.6), 1)
    body = edge + dome * (rng.uniform(0, 0.8) if flat else rng.uniform(0.5, 1.2))
    body = np.where(rounded, rng.uniform(0.9, 2) * np.sqrt(inward * (2 - inward)), body)

    shifted = inward + 0.12 * smooth_field(SHAPE, radius / 2, rng)
    nucleus = ndimage.gaussian_filter(1.0 * (shifted > rng.uniform(0.45, 0.7)) * ~rounded, 0.7)
    nucleus *= flat and rng.random() < 0.7
    texture = smooth_field(SHAPE, rng.uniform(0.5, 1), rng)
    texture += rng.uniform(0, 1.5) * smooth_field(SHAPE, rng.uniform(1.2, 3), rng)
    texture += rng.normal(0, 3) * dots(log_uniform(rng, 0.003, 0.04), rng.uniform(0.6, 1.2), rng)
    if rng.random() < 0.45:  # fibres and ruffles, which look like outlines
        lines = np.exp(-((smooth_field(SHAPE, rng.uniform(2, 7), rng) / 0.2) ** 2))
        texture += rng.uniform(1, 5) * lines * (smooth_field(SHAPE, 4, rng) > rng.uniform(0, 1))
    texture *= np.exp(rng.uniform(0, 0.5) * smooth_field(SHAPE, radius / 3, rng))
    texture *= (1 - rng.uniform(0, 0.8) * nucleus) * np.minimum(inward * 2 + rng.random(), 1)
    nucleoli = dots(2.5 / radius**2, rng.uniform(0.9, 1.6), rng)
    organelles = nucleus * (rng.normal(0, 0.18) + rng.uniform(0, 0.5) * nucleoli)
    roughness = log_uniform(rng, 0.03, 0.25) if flat else log_uniform(rng, 0.01, 0.1)
    return (heights * (body + organelles + roughness * texture)).astype(np.float32)
