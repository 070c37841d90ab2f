"""Clips made from a still image, by cutting out its cells and moving and dividing them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ._draws import log_uniform, random_direction, smooth_field

_HALO = 3  # pixels of glow that travel with a cell
_MOST_OVERLAP = 0.12
_TRIES = 4  # for a free place to move to
_WOBBLE = 1.2  # pixels; a cell is never the same twice
_DIVISION_RATE = 0.04  # for each cell and frame


@dataclass(frozen=True)
class _Cell:
    label: int
    light: np.ndarray  # above the background, halo included
    mask: np.ndarray
    position: np.ndarray  # of the middle of `light`

    @property
    def radius(self) -> float:
        return float(np.sqrt(self.mask.sum() / np.pi))


def territories(labels: np.ndarray) -> np.ndarray:
    """Grow each cell by its halo."""
    distance, nearest = ndimage.distance_transform_edt(labels <= 0, return_indices=True)
    return np.where(distance <= _HALO, np.maximum(labels[tuple(nearest)], 0), 0)


def background_of(image: np.ndarray, territory: np.ndarray) -> np.ndarray:
    """Fill the cells in with the background around them."""
    free = (territory == 0).astype(np.float32)
    fill = ndimage.uniform_filter(image * free, 25) / (ndimage.uniform_filter(free, 25) + 0.02)
    return np.where(territory == 0, image, fill)


def animate(
    image: np.ndarray, labels: np.ndarray, length: int, speed: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return (length, H, W) frames and labels; the children of a division get new labels.

    `speed` is in radii a frame.
    """
    background, cells = _cut_out(image, labels)
    next_label, cut = labels.max() + 1, _cut_by_edge(labels)
    views: list[tuple[np.ndarray, np.ndarray]] = []
    for t in range(length):
        occupied = views[-1][1].copy() if views else labels
        moved = []
        for cell in cells if t else []:
            _paint(occupied, cell, 0)
            if cell.label in cut:  # moving it would show the cut
                successors = [cell]
            elif cell.radius > 5 and rng.random() < _DIVISION_RATE:
                successors = _divide(cell, next_label, rng)
                next_label += 2
            else:
                jump = 1.2 if rng.random() < 0.04 else speed
                steps = rng.normal(0, jump * cell.radius, (_TRIES, 2))
                tries = (replace(cell, position=cell.position + step) for step in steps)
                free = (there for there in tries if _overlap(occupied, there) <= _MOST_OVERLAP)
                successors = [next(free, cell)]
            for successor in successors:
                _paint(occupied, successor, successor.label)
            moved += successors
        cells = moved if t else cells
        views.append(_render(background, cells))
    wobble = rng.uniform(0, _WOBBLE)
    places = np.indices(image.shape, np.float32)
    return stacked([_seen_at(_bent(places, wobble, 8, rng), *view) for view in views])


def flow(
    image: np.ndarray, labels: np.ndarray, length: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return frames and labels that deform as a sheet of cells does."""
    places, speed = np.indices(image.shape, np.float32), log_uniform(rng, 0.5, 4)
    views = [(image, labels)]
    for _ in range(length - 1):
        places = _bent(places, speed, 14, rng)
        views.append(_seen_at(places, image, labels))
    return stacked(views)


def crowd(
    image: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Put turned copies of the cells right beside other cells: those are the hard cases."""
    background, cells = _cut_out(image, labels)
    cut = _cut_by_edge(labels)
    whole = [cell for cell in cells if cell.label not in cut]
    if not whole:
        return image, labels
    occupied = labels.copy()
    for label in labels.max() + 1 + np.arange(rng.integers(2, 12)):
        model, host = whole[rng.integers(len(whole))], cells[rng.integers(len(cells))]
        turns, direction = int(rng.integers(4)), random_direction(rng)
        light, mask = np.rot90(model.light, turns), np.rot90(model.mask, turns)
        light = light * np.float32(rng.uniform(0.8, 1.2))
        allowed = rng.uniform(0, _MOST_OVERLAP)
        for distance in np.arange(0.7, 1.4, 0.08) * (model.radius + host.radius):
            copy = _Cell(label, light, mask, host.position + distance * direction)
            if _overlap(occupied, copy) <= allowed:
                _paint(occupied, copy, label)
                cells.append(copy)
                break
    return _render(background, cells)


def stacked(views: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    frames, labels = zip(*views, strict=True)
    return np.stack(frames), np.stack(labels)


def _bent(places: np.ndarray, by: float, grain: float, rng: np.random.Generator) -> np.ndarray:
    return places + [by * smooth_field(places.shape[1:], grain, rng) for _ in range(2)]


def _seen_at(
    places: np.ndarray, image: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return (
        ndimage.map_coordinates(image, places, order=1, mode="nearest"),
        ndimage.map_coordinates(labels, places, order=0, mode="nearest"),
    )


def _cut_out(image: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, list[_Cell]]:
    territory = territories(labels)
    background = background_of(image, territory)
    light = image - background
    cells = [
        _Cell(
            label,
            light[box] * (territory[box] == label),
            labels[box] == label,
            np.array([(side.start + side.stop) / 2 for side in box]),
        )
        for label, box in enumerate(ndimage.find_objects(territory), 1)
        if box is not None
    ]
    return background, cells


def _cut_by_edge(labels: np.ndarray) -> set[int]:
    return set(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]).tolist())


def _divide(cell: _Cell, first_label: int, rng: np.random.Generator) -> list[_Cell]:
    shrink = rng.uniform(0.55, 0.75)
    light = ndimage.zoom(cell.light, shrink, order=1) * np.float32(rng.uniform(1, 1.4))
    mask = ndimage.zoom(cell.mask.astype(np.float32), shrink, order=1) > 0.5
    step = random_direction(rng) * cell.radius * shrink * rng.uniform(1.05, 1.6)
    return [
        _Cell(first_label, light, mask, cell.position + step),
        _Cell(first_label + 1, light[::-1, ::-1], mask[::-1, ::-1], cell.position - step),
    ]


def _windows(cell: _Cell, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return the part of a frame that the cell covers, and the part of the cell that shows."""
    in_frame, in_cell = [], []
    for middle, size, limit in zip(cell.position.tolist(), cell.mask.shape, shape, strict=True):
        corner = round(middle - size / 2)
        start = max(corner, 0)
        stop = max(min(corner + size, limit), start)
        in_frame.append(slice(start, stop))
        in_cell.append(slice(start - corner, stop - corner))
    return tuple(in_frame), tuple(in_cell)


def _paint(labels: np.ndarray, cell: _Cell, value: int) -> None:
    there, part = _windows(cell, labels.shape)
    labels[there][cell.mask[part]] = value


def _overlap(labels: np.ndarray, cell: _Cell) -> float:
    there, part = _windows(cell, labels.shape)
    return np.count_nonzero(labels[there][cell.mask[part]]) / (int(cell.mask.sum()) or 1)


def _render(background: np.ndarray, cells: list[_Cell]) -> tuple[np.ndarray, np.ndarray]:
    light = np.zeros_like(background)
    labels = np.zeros(background.shape, np.int32)
    for cell in cells:
        there, part = _windows(cell, labels.shape)
        shows = cell.mask[part] | (abs(cell.light[part]) > abs(light[there]))
        light[there] = np.where(shows, cell.light[part], light[there])
        labels[there][cell.mask[part]] = cell.label
    return background + light, labels
