"""Simulated DIC videos of flat cells that press on one another. Training draws its own."""

import numpy as np
from scipy import ndimage

from bench.nuclei_videos import Look, Nucleus, Video, simulate

_LOOK = Look(noise=0.05, dimmest=0.5, spots=0, cells=14, diameter=50, step=0.15, mitosis=True)
_SPREAD = 1.5  # a flat cell's reach, in the radii at which cells push each other apart
_FURTHEST = 64  # pixels from a cell's centre
_MEMORY = 0.93  # the correlation of outlines, and of organelles, from a frame to the next


def simulate_dic(length: int, seed: int, size: int = 256) -> Video:
    return simulate(_LOOK, length, size, seed, _Microscope(np.random.default_rng([seed, 1])))


class _Microscope:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._fields: dict[tuple[int, str], np.ndarray] = {}

    def __call__(self, cells: list[Nucleus], size: int) -> tuple[np.ndarray, np.ndarray]:
        places = np.indices((size, size))
        nearest, thickness = np.ones((size, size)), np.zeros((size, size))
        labels = np.zeros((size, size), np.uint16)
        for cell in cells:
            box = tuple(
                slice(max(int(p) - _FURTHEST, 0), int(p) + _FURTHEST) for p in cell.position
            )
            distance, body = self._cell(cell, places[(..., *box)])
            own = distance < nearest[box]
            labels[box][own], thickness[box][own] = cell.label, body[own]
            nearest[box][own] = distance[own]
        seams = ndimage.maximum_filter(labels, 2) != ndimage.minimum_filter(labels, 2)
        thickness += 0.15 * seams * self._field(0, "seams", 8, size)  # now a ridge, now a groove
        thickness += 0.018 * self._field(0, "dust", 1.8, size) ** 3
        slope = np.add(*np.gradient(ndimage.gaussian_filter(thickness, 0.8)))
        return 1 + np.tanh(3 * slope), labels

    def _cell(self, cell: Nucleus, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each place's distance from a cell, with its outline at 1, and the thickness."""
        own = places - cell.position[:, None, None]

        def field(name: str, grain: float) -> np.ndarray:
            values = self._field(cell.label, name, grain, 96)
            return ndimage.map_coordinates(values, own, order=1, mode="grid-wrap")

        flat = 1 - min(cell.condensed, 1)
        y, x = own + 5 * flat * np.stack([field("y", 11), field("x", 11)])
        cos, sin, stretch = np.cos(cell.angle), np.sin(cell.angle), cell.stretch ** (1.7 * flat)
        reach = cell.radius * (0.85 + (_SPREAD - 0.85) * flat)
        distance = np.hypot((cos * x + sin * y) / stretch, (cos * y - sin * x) * stretch) / reach
        dome = np.maximum(1 - distance**2, 0)
        core = distance + 0.15 * field("core", 9)
        granules = np.maximum(field("granules", 1.2) + 0.7 * field("patches", 7) - 1, 0)
        cytoplasm = (0.08 * field("grain", 1) + 0.12 * field("lumps", 2.5) + 0.45 * granules) * (
            0.3 + dome
        )
        nucleus = 0.5 * (field("nucleoli", 2.5) > 1.3) + 0.04 * field("chromatin", 1)
        folds = 0.15 * np.exp(-((field("folds", 6) / 0.15) ** 2)) * (field("folded", 8) > 0.3)
        body = 0.08 + 0.8 * dome**1.5 + np.where(core < 0.4, nucleus - 0.25, cytoplasm + folds)
        return distance, cell.level * (body + 5 * (1 - flat) * np.sqrt(dome))

    def _field(self, owner: int, name: str, grain: float, size: int) -> np.ndarray:
        """Return smooth noise of deviation 1, a little changed since the last call."""
        fresh = ndimage.gaussian_filter(self._rng.normal(size=(size, size)), grain, mode="wrap")
        fresh = (fresh - fresh.mean()) / fresh.std()
        if (owner, name) in self._fields:
            fresh = _MEMORY * self._fields[owner, name] + np.sqrt(1 - _MEMORY**2) * fresh
        self._fields[owner, name] = fresh
        return fresh
