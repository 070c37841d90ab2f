"""Made-up fluorescent nuclei, with what the photographs lack: clumps, faintness and mitosis."""

import numpy as np
from scipy import ndimage

from fms.rshn._draws import log_uniform, smooth_field
from training.shapes import SHAPE, Outline, depths, dots, draw_radii, paint, scatter


def draw_nuclei(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return an image and its labels."""
    radius = log_uniform(rng, 8, 17)
    clumpy = rng.random() < 0.6
    outlines = _outlines(radius, clumpy, rng)
    labels = paint(outlines, rng.uniform(0, 0.12), rng)
    mitotic = np.array([False, *(outline.rounded for outline in outlines)])
    spread = log_uniform(rng, 1.3, 5) if rng.random() < 0.7 else log_uniform(rng, 5, 40)
    gains = spread ** rng.random(len(mitotic))
    gains[mitotic] *= rng.uniform(1, 2.8, mitotic.sum())
    gains[0] = 0
    threads = np.clip(1 + rng.uniform(0.1, 0.6) * smooth_field(SHAPE, 1.1, rng), 0.1, 2)
    chromatin = _chromatin(labels, radius, clumpy, rng)
    light = gains[labels] * np.where(mitotic[labels], threads, chromatin)
    light = ndimage.gaussian_filter(light, log_uniform(rng, 0.45, 1.3))
    light += rng.uniform(0, 0.25) * rng.random() * ndimage.gaussian_filter(light, radius / 2)
    if rng.random() < 0.3:  # cytoplasm and tissue
        haze = ndimage.gaussian_filter((labels > 0).astype(np.float32), radius * 0.7)
        fibres = np.exp(0.4 * smooth_field(SHAPE, log_uniform(rng, 1.5, 10), rng))
        light += rng.uniform(0.05, 0.35) * fibres * (haze if rng.random() < 0.5 else 0.5)
    if rng.random() < 0.25:  # debris
        light += log_uniform(rng, 0.3, 3) * dots(log_uniform(rng, 1e-4, 1e-3), 0.9, rng)
    noise = rng.standard_normal(SHAPE) * np.sqrt(1 + rng.uniform(0, 1) * np.maximum(light, 0))
    if rng.random() < 0.3:
        noise = 1.5 * ndimage.gaussian_filter(noise, rng.uniform(0.4, 0.8))
    return light + log_uniform(rng, 0.1 if clumpy else 0.03, 1.7) * noise, labels


def _outlines(radius: float, clumpy: bool, rng: np.random.Generator) -> list[Outline]:
    cover = log_uniform(rng, 0.08, 0.4 if clumpy else 0.7)
    count = max(int(cover * np.prod(SHAPE) / (np.pi * radius**2)), 2)
    radii = draw_radii(radius, count, rng)
    longest, roughness = rng.choice([1.3, 1.7, 2.6]), log_uniform(rng, 0.03, 0.2)
    dividing = rng.choice([0, 0.1, 0.3])
    outlines = []
    spacing = rng.uniform(1 if clumpy else 0.8, 1.25)
    for center, size in zip(scatter(count, radii, spacing, rng), radii, strict=False):
        angle = rng.uniform(0, np.pi)
        if rng.random() >= dividing:
            outlines.append(Outline(center, size, rng.uniform(1, longest), angle, roughness))
        elif rng.random() < 0.6:  # from prophase to the metaphase plate
            size *= rng.uniform(0.6, 0.95)
            outlines.append(Outline(center, size, rng.uniform(1, 4), angle, 0.2, rounded=True))
        else:  # anaphase: two plates, side by side
            size *= rng.uniform(0.45, 0.65)
            step = size * rng.uniform(0.8, 1.8) * np.array([np.cos(angle), -np.sin(angle)])
            plate = Outline(center, size, rng.uniform(1.5, 3.2), angle, 0.15, rounded=True)
            outlines += [plate._replace(center=center + side * step) for side in (-1, 1)]
    return outlines


def _chromatin(
    labels: np.ndarray, radius: float, clumpy: bool, rng: np.random.Generator
) -> np.ndarray:
    depth = depths(labels)
    grain = smooth_field(SHAPE, radius * log_uniform(rng, 0.05, 0.22), rng)
    if clumpy:  # with gaps as dark as the background
        pattern = np.clip(rng.uniform(0, 1.2) + log_uniform(rng, 0.6, 4) * grain, 0, 2.2)
        pattern += rng.uniform(0, 0.3) * rng.random()
    else:
        pattern = np.exp(rng.uniform(0, 0.4) * grain)
    if rng.random() < 0.3:  # nucleoli
        holes = dots(rng.uniform(0.4, 1.3) / radius**2, radius * rng.uniform(0.12, 0.24), rng)
        pattern *= 1 - rng.uniform(0.5, 1) * np.minimum(2 * holes, 1) * np.clip(
            depth / 2 - 0.5, 0, 1
        )
    if rng.random() < 0.25:  # foci
        foci = dots(rng.uniform(0.3, 2.5) / radius**2, rng.uniform(0.7, 1.5), rng)
        pattern *= 1 + log_uniform(rng, 0.6, 5) * foci
    if rng.random() < 0.15:  # a bright envelope
        return pattern * (0.6 + rng.uniform(0.4, 1.5) * np.exp(-depth / 1.5))
    return pattern * (1 - rng.uniform(0, 0.7) * np.exp(-depth / rng.uniform(0.7, 3)))
