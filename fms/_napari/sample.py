"""The sample data: a drawn time-lapse of nuclei that wander and divide."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

FRAMES, SHAPE = 16, (224, 288)
RADIUS, PITCH = 11.0, 56
"""Pixels: of a grown nucleus, and between the first ones."""
DIVISIONS = {3: 6, 6: 13, 8: 2, 10: 16, 12: 9}
"""By frame, the nucleus that has just divided."""
BIRTH_RADIUS, GROWTH = 0.75 * RADIUS, 0.25
ELONGATION = 1.15
DARK_LEVEL, PHOTONS, READ_NOISE = 100, 400, 8
MICROMETRES_A_PIXEL = 0.65


@dataclass
class _Nucleus:
    place: np.ndarray
    velocity: np.ndarray
    angle: float
    radius: float
    chromatin: np.ndarray
    """Its brightness around its centre."""


def dividing_nuclei() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """Return the time-lapse as napari's layer data."""
    rng = np.random.default_rng(0)
    rows, columns = (np.arange(PITCH / 2, size, PITCH) for size in SHAPE)
    nuclei = [
        _born(rng, rng.normal((y, x), PITCH / 12), rng.normal(0, 0.5, 2), RADIUS)
        for y in rows
        for x in columns
    ]
    frames = []
    for time in range(FRAMES):
        if time in DIVISIONS:
            nuclei[DIVISIONS[time]], sister = _divided(rng, nuclei[DIVISIONS[time]])
            nuclei.append(sister)
        frames.append(_photographed(rng, nuclei))
        _move(rng, nuclei)
    scale = (1, MICROMETRES_A_PIXEL, MICROMETRES_A_PIXEL)
    return [
        (
            np.stack(frames),
            {"name": "dividing nuclei", "scale": scale, "axis_labels": ("t", "y", "x")},
            "image",
        )
    ]


def _born(
    rng: np.random.Generator, place: np.ndarray, velocity: np.ndarray, radius: float
) -> _Nucleus:
    grain = ndimage.gaussian_filter(rng.normal(size=(int(4 * RADIUS),) * 2), 1.5)
    chromatin = rng.uniform(0.7, 1.2) * (1 + 0.12 * grain / grain.std())
    return _Nucleus(place, velocity, rng.uniform(0, np.pi), radius, chromatin)


def _divided(rng: np.random.Generator, parent: _Nucleus) -> list[_Nucleus]:
    along = np.array([np.sin(parent.angle), np.cos(parent.angle)])
    return [
        _born(rng, parent.place + side * RADIUS * along, side * along, BIRTH_RADIUS)
        for side in (-1, 1)
    ]


def _move(rng: np.random.Generator, nuclei: list[_Nucleus]) -> None:
    places = np.array([nucleus.place for nucleus in nuclei])
    for nucleus in nuclei:
        away = nucleus.place - places
        distances = np.maximum(np.linalg.norm(away, axis=1), 1)
        push = np.maximum(3 * RADIUS / distances - 1, 0) @ away / 3
        nucleus.velocity = 0.9 * nucleus.velocity + rng.normal(0, 0.6, 2)
        place = nucleus.place + nucleus.velocity + push
        nucleus.place = place.clip(RADIUS, np.subtract(SHAPE, RADIUS))
        nucleus.angle += rng.normal(0, 0.05)
        nucleus.radius = min(nucleus.radius + GROWTH, RADIUS)


def _photographed(rng: np.random.Generator, nuclei: list[_Nucleus]) -> np.ndarray:
    light, grid = np.zeros(SHAPE), np.indices(SHAPE)
    for nucleus in nuclei:
        y, x = grid - nucleus.place[:, None, None]
        sin, cos = np.sin(nucleus.angle), np.cos(nucleus.angle)
        along, across = y * sin + x * cos, y * cos - x * sin
        inside = np.hypot(along / ELONGATION, across * ELONGATION) < nucleus.radius
        at = np.array([along[inside], across[inside]]) + len(nucleus.chromatin) / 2
        light[inside] = ndimage.map_coordinates(nucleus.chromatin, at, order=1)
    photons = rng.poisson(PHOTONS * ndimage.gaussian_filter(light, 1))
    return (photons + rng.normal(DARK_LEVEL, READ_NOISE, SHAPE)).astype(np.uint16)
