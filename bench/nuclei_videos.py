"""Simulated videos of large, dim, noisy nuclei. They share no code with the network's training."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Look(NamedTuple):
    noise: float  # the deviation, over a typical nucleus's contrast
    dimmest: float  # the dimmest nucleus, over the brightest
    spots: float  # their height over the nucleus's own level; negative for dark nucleoli
    cells: int  # at the start
    diameter: float = 50.0
    step: float = 0.12  # the deviation of a move along each axis, in radii
    clumps: bool = False  # chromatin with gaps as dark as the background
    mitosis: bool = False  # nuclei condense, stretch and brighten before they part


LOOKS = {
    "bright spots": Look(noise=0.25, dimmest=0.6, spots=2.0, cells=14),
    "very noisy": Look(noise=2.0, dimmest=0.6, spots=1.5, cells=14),
    "crowded": Look(noise=1.0, dimmest=0.6, spots=1.5, cells=44),
    "dark nucleoli": Look(noise=0.15, dimmest=0.1, spots=-0.9, cells=10),
    "dim clumps": Look(noise=1.0, dimmest=0.5, spots=0, cells=20, clumps=True),
    "mitosis": Look(noise=0.2, dimmest=0.4, spots=0.5, cells=40, diameter=28, mitosis=True),
}


class Video(NamedTuple):
    frames: np.ndarray  # (T, H, W) uint16
    labels: np.ndarray
    tracks: np.ndarray  # rows of label, first frame, last frame, parent


@dataclass
class Nucleus:
    label: int
    position: np.ndarray
    radius: float
    angle: float
    stretch: float
    level: float
    texture: np.ndarray
    condensed: float = 0.0  # 1 at metaphase
    dividing: bool = False


Optics = Callable[[list[Nucleus], int], tuple[np.ndarray, np.ndarray]]  # to light and labels


def simulate(
    look: Look, length: int = 12, size: int = 448, seed: int = 0, optics: Optics | None = None
) -> Video:
    """Film elliptic nuclei that wander, turn, push each other apart and divide."""
    rng = np.random.default_rng(seed)
    radius = look.diameter / 2
    nuclei = [
        Nucleus(
            label=label,
            position=rng.uniform(radius, size - radius, 2),
            radius=radius * rng.uniform(0.85, 1.15),
            angle=rng.uniform(0, np.pi),
            stretch=rng.uniform(1, 1.25),
            level=look.dimmest ** (rng.random() - 0.5),
            texture=_texture(look, rng),
        )
        for label in range(1, look.cells + 1)
    ]
    parents = dict.fromkeys(range(1, look.cells + 1), 0)
    frames, labels = [], []
    for _ in range(length):
        _push_apart(nuclei, radius, size)
        light, mask = (optics or _draw)(nuclei, size)
        deviation = look.noise * np.sqrt(0.6 + 0.4 * light)
        frames.append(400 + 40 * (light + deviation * rng.standard_normal(light.shape)))
        labels.append(mask)
        nuclei = [after for nucleus in nuclei for after in _live(nucleus, look, parents, rng)]
    stack = np.stack(labels)
    seen = {label: np.flatnonzero((stack == label).any(axis=(1, 2))) for label in parents}
    tracks = [(label, t[0], t[-1], parents[label]) for label, t in seen.items() if len(t)]
    return Video(np.stack(frames).clip(0).astype(np.uint16), stack, np.array(tracks))


def _texture(look: Look, rng: np.random.Generator) -> np.ndarray:
    """Return 64 x 64 values that span the nucleus."""
    grain = ndimage.gaussian_filter(rng.standard_normal((64, 64)), 2)
    if look.clumps:
        return 2.0 * (ndimage.gaussian_filter(grain, 2) > 0)
    texture = np.exp(0.25 * grain / grain.std())
    y, x = np.mgrid[:64, :64]
    for _ in range(rng.integers(2, 7) if look.spots > 0 else rng.integers(1, 4)):
        distance = np.hypot(y - rng.uniform(16, 48), x - rng.uniform(16, 48))
        width = rng.uniform(3, 6) if look.spots > 0 else rng.uniform(6, 10)
        texture *= 1 + look.spots * np.exp(-((distance / width) ** 4)) * rng.uniform(0.6, 1)
    return np.minimum(texture, 4)


def _live(
    nucleus: Nucleus, look: Look, parents: dict[int, int], rng: np.random.Generator
) -> list[Nucleus]:
    full_radius = look.diameter / 2
    nucleus.position = nucleus.position + rng.normal(0, look.step * full_radius, 2)
    nucleus.angle += rng.normal(0, 0.08)
    nucleus.condensed = max(nucleus.condensed + (0.34 if nucleus.dividing else -0.25), 0)
    if nucleus.radius < 0.85 * full_radius:
        nucleus.radius *= 1.04
    elif look.mitosis and nucleus.condensed < 1.1:
        nucleus.dividing |= rng.random() < 0.025
    elif look.mitosis or rng.random() < 0.015:
        step = 0.85 * nucleus.radius * np.array([np.sin(nucleus.angle), np.cos(nucleus.angle)])
        children = []
        for position in (nucleus.position + step, nucleus.position - step):
            label = len(parents) + 1
            parents[label] = nucleus.label
            changes = {"radius": 0.62 * nucleus.radius, "angle": nucleus.angle + np.pi / 2}
            if look.mitosis:  # the two plates part side by side
                changes |= {"condensed": 1.0, "dividing": False}
            children.append(replace(nucleus, label=label, position=position, **changes))
        return children
    return [nucleus]


def _push_apart(nuclei: list[Nucleus], margin: float, size: int) -> None:
    positions = np.array([nucleus.position for nucleus in nuclei])
    radii = np.array([nucleus.radius for nucleus in nuclei])
    for _ in range(40):
        apart = positions[:, None] - positions
        distances = np.linalg.norm(apart, axis=2) + 1e-9
        overlap = np.maximum(1.04 * (radii[:, None] + radii) - distances, 0)
        positions += 0.3 * (apart * (overlap / distances)[..., None]).sum(1)
        positions = positions.clip(margin / 2, size - margin / 2)
    for nucleus, position in zip(nuclei, positions, strict=True):
        nucleus.position = position


def _draw(nuclei: list[Nucleus], size: int) -> tuple[np.ndarray, np.ndarray]:
    light, labels = np.zeros((size, size)), np.zeros((size, size), np.uint16)
    depth = np.ones((size, size))
    for nucleus in nuclei:
        reach = 1.4 * nucleus.radius
        box = tuple(
            slice(max(int(p - reach), 0), min(int(p + reach), size)) for p in nucleus.position
        )
        y, x = (np.mgrid[box] - nucleus.position[:, None, None]) / nucleus.radius
        cos, sin = np.cos(nucleus.angle), np.sin(nucleus.angle)
        u, v = (cos * x + sin * y) / nucleus.stretch, (cos * y - sin * x) * nucleus.stretch
        u, v = u * (1 + 0.1 * nucleus.condensed), v * (1 + 1.2 * nucleus.condensed)
        level = nucleus.level * (1 + 1.3 * nucleus.condensed)
        distance = np.hypot(u, v)
        inside = distance < depth[box]
        where = 31.5 * (1 + np.stack([u[inside], v[inside]]))
        light[box][inside] = level * ndimage.map_coordinates(nucleus.texture, where, order=1)
        labels[box][inside], depth[box][inside] = nucleus.label, distance[inside]
    return ndimage.gaussian_filter(light, 1.5), labels
