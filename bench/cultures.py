"""Simulated cultures with a known lineage, and the slips that a segmenter makes in them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bench.videos import Video


class Culture(NamedTuple):
    """Lengths other than `shape` and `radius` are in cell radii, and times in frames."""

    shape: tuple[int, ...]
    cells: int
    radius: float
    step: float
    cycle: float
    """The mean time from birth to division."""
    frames: int = 40
    elongation: float = 1.3
    persistence: float = 0.3
    crawling: float = 0.0
    """The share of a step that is along the cell's length."""
    wobble: float = 0.04
    """Of the outline."""
    separation: float = 2.2
    condensing: float = 0.7
    """The share of its size that a cell keeps in the frames before it divides."""


CULTURES = {
    "dense nuclei": Culture((400, 400), 110, 8, 0.25, 30),
    "small spindles": Culture(
        (360, 360), 110, 4.5, 0.6, 70, elongation=3.5, persistence=0.7, crawling=0.8, wobble=0.08
    ),
    "large, touching": Culture(
        (320, 320), 10, 44, 0.12, 60, frames=60, wobble=0.12, separation=1.2, condensing=0.6
    ),
    "fast": Culture((400, 400), 80, 7, 1.3, 50, persistence=0.6),
    "3D": Culture((20, 160, 160), 60, 8, 0.25, 30, frames=24),
}
_Z_STEP = 2.5  # pixels of the plane in one step of depth
_MARGIN = 0.15  # of the field: the culture goes on outside it, so cells enter and leave
_LOBES = np.arange(2, 6)


def grow(culture: Culture, seed: int = 0) -> tuple[Video, np.ndarray]:
    """Return the true labels and their images. Cells push, grow, condense and divide."""
    rng, ndim = np.random.default_rng(seed), len(culture.shape)
    spacing = np.array([_Z_STEP, 1, 1][-ndim:]) / culture.radius
    field, margin = culture.shape * spacing, np.array([-0.1, _MARGIN, _MARGIN][-ndim:])
    low, high = -margin * field, (1 + margin) * field
    n = round(culture.cells * (1 + 2 * _MARGIN) ** 2)
    cells = np.zeros(n, _cell_dtype(ndim)).view(np.recarray)
    cells.place, cells.angle = rng.uniform(low, high, (n, ndim)), rng.uniform(0, np.pi, n)
    cells.cycle = culture.cycle * rng.lognormal(0, 0.2, n)
    cells.age, cells.id = rng.uniform(0, cells.cycle), np.arange(n)
    cells.build, cells.glow, cells.pace = rng.lognormal(0, [[0.18], [0.3], [0.35]], (3, n))
    labels = np.zeros((culture.frames, *culture.shape), np.int32)
    images, mothers = np.zeros(labels.shape, np.float32), {}
    for frame in range(-10, culture.frames):  # the first ten let the cells settle
        _move(cells, culture, rng)
        if frame > 0:
            cells = _divide(cells, culture, rng, mothers)
        mitotic = (cells.cycle - cells.age < 3) | (cells.age < 2)
        sizes = cells.build * (0.65 + 0.7 * np.minimum(cells.age / cells.cycle, 1) ** 0.7)
        sizes *= np.where(mitotic, culture.condensing, 1) * rng.lognormal(0, 0.04, len(cells))
        radii = sizes ** (1 / ndim)
        _push_apart(cells.place, radii)
        cells.place = np.clip(cells.place, low, high)
        if frame >= 0:
            elongations = np.where(mitotic, 1.2, culture.elongation)
            _paint(labels[frame], cells, radii, elongations, spacing)
            glow = np.zeros(cells.id.max() + 2)
            glow[cells.id + 1] = cells.glow * rng.lognormal(0.4 * mitotic, 0.05)
            images[frame] = 100 + 200 * glow[labels[frame]] + rng.normal(0, 10, culture.shape)
            cells.age += 1
    return _as_seen(labels, mothers), images


def with_slips(
    labels: np.ndarray,
    dropped: float,
    cut: float,
    joined: float = 0,
    lasting: float = 0,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks with shuffled labels, and the true identities on those masks.

    Each chance is for one cell in one frame; only cells that touch are joined. A slip goes on into
    the next frame with the chance `lasting`. Of a cut cell, the larger piece has the identity.
    """
    rng, top = np.random.default_rng(seed), int(labels.max())
    masks, identities = labels.astype(np.int32), labels.astype(np.int32)
    slips, normals = np.full(top + 1, 3), np.zeros((top + 1, 2))
    for mask, identity, true in zip(masks, identities, labels, strict=True):
        anew = (slips == 3) | (rng.random(top + 1) >= lasting)
        slips[anew] = np.searchsorted(np.cumsum([dropped, cut, joined]), rng.random(anew.sum()))
        normals[anew] = rng.normal(size=(anew.sum(), 2))
        for label, box in enumerate(ndimage.find_objects(true), 1):
            if box is None or slips[label] == 3:
                continue
            box = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in box)
            cell = true[box] == label
            if slips[label] == 0:
                mask[box][cell] = identity[box][cell] = 0
            elif slips[label] == 1:
                across = np.tensordot(normals[label], np.indices(cell.shape)[-2:], 1)
                piece = cell & (across > np.quantile(across[cell], rng.uniform(0.5, 0.7)))
                mask[box][piece], identity[box][piece] = top + label, 0
            elif (near := mask[box][ndimage.binary_dilation(cell, iterations=2) & ~cell]).any():
                mask[box][cell] = np.bincount(near[near > 0]).argmax()
        mask[...] = np.append(0, rng.permutation(2 * top) + 1)[mask]
    return masks, identities


def _cell_dtype(ndim: int) -> np.dtype:
    numbers = [(name, float) for name in ("angle", "age", "cycle", "build", "glow", "pace")]
    vectors = [("place", float, ndim), ("velocity", float, ndim), ("lobes", float, (2, 4))]
    return np.dtype([("id", int), *numbers, *vectors])


def _move(cells: np.recarray, culture: Culture, rng: np.random.Generator) -> None:
    kicks = rng.standard_t(5, cells.place.shape) * culture.step * 0.65 * cells.pace[:, None]
    length = np.column_stack([np.sin(cells.angle), np.cos(cells.angle)])
    along = length * np.sum(kicks[:, -2:] * length, axis=1, keepdims=True) * np.sqrt(2)
    kicks[:, -2:] += culture.crawling * (along - kicks[:, -2:])
    keep = culture.persistence
    cells.velocity = keep * cells.velocity + np.sqrt(1 - keep**2) * kicks
    cells.place += cells.velocity
    cells.angle += rng.normal(0, 0.15, len(cells))
    cells.lobes = 0.85 * cells.lobes + rng.normal(0, 0.3 * culture.wobble, cells.lobes.shape)


def _divide(
    cells: np.recarray, culture: Culture, rng: np.random.Generator, mothers: dict[int, int]
) -> np.recarray:
    ripe = cells.age >= cells.cycle
    children = np.repeat(cells[ripe], 2)
    n, first = len(children), max(cells.id.max(), max(mothers, default=0)) + 1
    mothers.update(zip(range(first, first + n), children.id.tolist(), strict=True))
    turns = np.repeat(rng.uniform(0, np.pi, n // 2), 2) + np.pi * (np.arange(n) % 2)
    reach = culture.separation / 2 * rng.lognormal(0, 0.3, (n, 1))
    children.place[:, -2:] += reach * np.column_stack([np.sin(turns), np.cos(turns)])
    children.id, children.age = first + np.arange(n), 0
    children.cycle = culture.cycle * rng.lognormal(0, 0.2, n)
    children.build *= rng.lognormal(0, 0.08, n)
    children.glow *= rng.lognormal(0, 0.05, n)
    return np.concatenate([cells[~ripe], children]).view(np.recarray)


def _push_apart(places: np.ndarray, radii: np.ndarray) -> None:
    for _ in range(3):
        i, j = KDTree(places).query_pairs(2 * radii.max(), output_type="ndarray").T
        offsets = places[i] - places[j]
        distances = np.linalg.norm(offsets, axis=1) + 1e-9
        push = 0.3 * np.maximum(0.95 * (radii[i] + radii[j]) / distances - 1, 0)[:, None] * offsets
        np.add.at(places, i, push)
        np.subtract.at(places, j, push)


def _paint(
    labels: np.ndarray,
    cells: np.recarray,
    radii: np.ndarray,
    elongations: np.ndarray,
    spacing: np.ndarray,
) -> None:
    """Give each pixel to the cell that it is deepest in."""
    depth = np.ones(labels.shape)
    for cell, radius, stretch in zip(cells, radii, np.sqrt(elongations), strict=True):
        reach = 1.4 * radius * stretch
        low, high = (
            np.clip((cell.place + side) / spacing, 0, labels.shape).astype(int)
            for side in (-reach, reach + spacing)
        )
        if (high <= low).any():
            continue
        box = tuple(map(slice, low, high))
        *z, y, x = (a * s - at for a, s, at in zip(np.ogrid[box], spacing, cell.place, strict=True))
        turned = (x + 1j * y) * np.exp(-1j * cell.angle)
        flat = turned.real / stretch + 1j * turned.imag * stretch
        phases = np.angle(flat)[..., None] * _LOBES
        outline = np.exp(np.cos(phases) @ cell.lobes[0] + np.sin(phases) @ cell.lobes[1])
        own = np.sqrt((np.abs(flat) / outline) ** 2 + sum(a**2 for a in z)) / radius
        deeper = own < depth[box]
        labels[box][deeper], depth[box][deeper] = cell.id + 1, own[deeper]


def _as_seen(labels: np.ndarray, mothers: dict[int, int]) -> Video:
    """Erase slivers; a cell that comes back into view is a new one, as is an only child."""
    names, parents, count = {}, {}, 0
    for frame in labels:
        sizes = np.bincount(frame.ravel())
        seen = np.flatnonzero(sizes[1:] > 0.2 * np.median(sizes[1:][sizes[1:] > 0])).tolist()
        before, names = names, {cell: names[cell] for cell in seen if cell in names}
        newborn = [mothers.get(cell) for cell in seen if cell not in names]
        for cell in (cell for cell in seen if cell not in before):
            mother = mothers.get(cell)
            if mother in before and newborn.count(mother) == 1:
                names[cell] = before[mother]
                continue
            names[cell] = count = count + 1
            if mother in before:
                parents[count] = before[mother]
        table = np.zeros(len(sizes), np.int32)
        table[np.add(list(names), 1)] = list(names.values())
        frame[...] = table[frame]
    return Video(labels, parents)
