"""Videos with a known lineage: cells that move and divide, their embeddings, and their scores."""

import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bench.challenge import evaluate, write_truth

CHANNELS = 16
EMBEDDINGS = ("new", "inherited", "reused", "position")
"""Per-cell vectors that children get anew or inherit; few vectors, shared; a code of position."""


class Behaviour(NamedTuple):
    """Lengths are in cell radii, and chances are for one cell in one frame."""

    step: float = 0.25
    jumping: float = 0.0
    """The chance of a jump by the cell's own width."""
    deforming: float = 0.02
    dividing: float = 0.02
    separation: tuple[float, float] = (1.0, 1.4)
    """From a parent to each child."""
    missing: float = 0.0
    entering: float = 0.005


CALM = Behaviour()
WILD = Behaviour(step=0.4, jumping=0.05, deforming=0.08, separation=(0.9, 2.5), missing=0.005)


class Video(NamedTuple):
    labels: np.ndarray
    """(T, *space); a cell keeps its label across a frame in which it is missed."""
    parents: dict[int, int]


@dataclass
class _Cell:
    label: int
    sprite: np.ndarray
    center: np.ndarray
    warp: np.ndarray
    """From offsets in the sprite to offsets in the frame."""
    scale: float = 1.0
    age: int = 5

    @property
    def radius(self) -> float:
        outline = self.sprite if self.sprite.ndim == 2 else self.sprite.any(axis=0)
        return self.scale * np.sqrt(outline.sum() / np.pi)


def blobs(shape: tuple[int, ...], n: int, radius: float = 7.0, seed: int = 0) -> np.ndarray:
    """Return a label image of up to n ellipses; in 3D they are flat, as with coarse z steps."""
    rng, labels = np.random.default_rng(seed), np.zeros(shape, np.int32)
    for label in range(1, n + 1):
        radii = radius * rng.uniform(0.75, 1.3, len(shape)) * _flatness(len(shape))
        grid = np.ogrid[tuple(slice(-int(r), int(r) + 1) for r in radii)]
        sprite = sum((axis / r) ** 2 for axis, r in zip(grid, radii, strict=True)) <= 1
        cell = _Cell(label, sprite, np.zeros(len(shape)), _turn(rng.uniform(0, np.pi), len(shape)))
        for _ in range(30):
            if _paint(labels, replace(cell, center=rng.uniform(radii, shape - radii))):
                break
    return labels


def animate(first: np.ndarray, frames: int, behaviour: Behaviour = CALM, seed: int = 0) -> Video:
    """Move, deform and divide the cells of a label image. They touch, leave and enter."""
    rng, ndim = np.random.default_rng(seed), first.ndim
    cells = []
    for label, box in enumerate(ndimage.find_objects(first), 1):
        if box is not None and (sprite := first[box] == label).sum() >= 60:
            center = np.array([(side.start + side.stop - 1) / 2 for side in box])
            cells.append(_Cell(label, sprite, center, np.eye(ndim)))
    founders, new_labels = list(cells), itertools.count(first.max() + 1)
    video = Video(np.zeros((frames, *first.shape), np.int32), {})
    canvas = np.zeros(first.shape, np.int32)
    cells = [cell for cell in cells if _paint(canvas, cell)]
    video.labels[0] = canvas
    for frame in video.labels[1:]:
        boxes, survivors, missed = ndimage.find_objects(canvas), [], []
        for cell in cells:
            box = boxes[cell.label - 1]
            footprint = canvas[box] == cell.label
            canvas[box][footprint] = 0
            if children := _divide(canvas, cell, behaviour, rng, new_labels):
                video.parents.update({child.label: cell.label for child in children})
                survivors += children
                continue
            for _ in range(8):
                moved = _move(cell, behaviour, rng)
                if not _inside(moved, canvas.shape):
                    break
                if _paint(canvas, moved):
                    survivors.append(moved)
                    break
            else:
                canvas[box][footprint] = cell.label
                survivors.append(cell)
            stayed = survivors and survivors[-1].label == cell.label
            if stayed and cell.age > 1 and rng.random() < behaviour.missing:
                missed.append(cell.label)
                survivors[-1].age = 3  # so that it is seen again before it divides
        for _ in range(rng.poisson(behaviour.entering * len(founders))):
            center = rng.uniform(0, np.array(canvas.shape) - 1)
            axis = -1 - rng.integers(2)
            center[axis] = rng.choice([1, canvas.shape[axis] - 2])
            newcomer = replace(rng.choice(founders), label=next(new_labels), center=center)
            if _paint(canvas, newcomer):
                survivors.append(newcomer)
        cells = survivors
        frame[...] = np.where(np.isin(canvas, missed), 0, canvas)
    return video


def embed(video: Video, kind: str, noise: float = 0.04, seed: int = 0) -> Iterator[np.ndarray]:
    """Yield (CHANNELS, *space) embeddings of a kind in EMBEDDINGS; channel 0 is background."""
    rng = np.random.default_rng(seed)
    vectors = None if kind == "position" else _vectors(video, kind, rng)
    grain = rng.standard_normal(CHANNELS * video.labels[0].size + 4096, np.float32) * noise
    for labels in video.labels:
        table = _position_code(labels) if vectors is None else vectors
        embedding = table.T.take(labels, axis=1)
        embedding += grain[rng.integers(4096) :][: embedding.size].reshape(embedding.shape)
        yield embedding


def score(result: Path, video: Video) -> dict[str, float]:
    """Validate a result folder with py-ctcmetrics; return its TRA and its division F1."""
    with tempfile.TemporaryDirectory() as truth:
        write_truth(Path(truth), *split_at_gaps(video))
        found = evaluate(result, Path(truth), ["TRA", "BC"])
    return {"TRA": found["TRA"], "division F1": found["BC(0)"], "divisions": found["gt_divisions"]}


def split_at_gaps(video: Video) -> tuple[np.ndarray, np.ndarray]:
    """Return labels and tracks in which a missed cell goes on as its own child."""
    rows: dict[int, list[int]] = {}
    names, spare = np.arange(video.labels.max() + 1), itertools.count(video.labels.max() + 1)
    renamed = np.empty_like(video.labels)
    for t, labels in enumerate(video.labels):
        for label in np.flatnonzero(np.bincount(labels.ravel())[1:]) + 1:
            parent = video.parents.get(label, 0)
            while parent and not (parent < len(names) and names[parent] in rows):  # never seen
                parent = video.parents.get(parent, 0)
            parent = names[parent]
            if names[label] in rows and rows[names[label]][1] < t - 1:
                parent, names[label] = names[label], next(spare)
            rows.setdefault(names[label], [t, t, parent])[1] = t
        renamed[t] = names[labels]
    return renamed, np.array([[name, *row] for name, row in sorted(rows.items())])


def _flatness(ndim: int) -> np.ndarray:
    return np.array([0.5, 1.0, 1.0][-ndim:])


def _turn(angle: float, ndim: int) -> np.ndarray:
    turn = np.eye(ndim)
    turn[-2:, -2:] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return turn


def _direction(rng: np.random.Generator, ndim: int) -> np.ndarray:
    direction = rng.normal(size=ndim)
    return direction / np.linalg.norm(direction) * _flatness(ndim)


def _inside(cell: _Cell, shape: tuple[int, ...]) -> bool:
    return bool(np.all((cell.center > -1) & (cell.center < shape)))


def _move(cell: _Cell, behaviour: Behaviour, rng: np.random.Generator) -> _Cell:
    ndim = len(cell.center)
    step = rng.normal(size=ndim) * behaviour.step * _flatness(ndim)
    if rng.random() < behaviour.jumping:
        step = 2 * _direction(rng, ndim)
    strain = np.eye(ndim) + rng.normal(size=(ndim, ndim)) * behaviour.deforming
    turns, stretches, back = np.linalg.svd(_turn(rng.normal(0, 0.1), ndim) @ strain @ cell.warp)
    return replace(
        cell,
        center=cell.center + step * cell.radius,
        warp=turns * stretches**0.85 @ back,
        scale=min(1.0, cell.scale * 1.04),
        age=cell.age + 1,
    )


def _divide(
    canvas: np.ndarray,
    cell: _Cell,
    behaviour: Behaviour,
    rng: np.random.Generator,
    new_labels: Iterator[int],
) -> list[_Cell]:
    if cell.age < 5 or cell.sprite.sum() < 90 or rng.random() >= behaviour.dividing:
        return []
    ndim = canvas.ndim
    for _ in range(8):
        apart = _direction(rng, ndim) * rng.uniform(*behaviour.separation)
        children = [
            _Cell(
                next(new_labels),
                cell.sprite,
                cell.center + (side * apart + rng.normal(size=ndim) * behaviour.step) * cell.radius,
                _turn(rng.uniform(0, np.pi), ndim),
                scale=cell.scale * rng.uniform(0.4, 0.6) ** (1 / ndim),
                age=0,
            )
            for side in (-1, 1)
        ]
        trial = canvas.copy()
        if all(_inside(child, canvas.shape) and _paint(trial, child) for child in children):
            one, two = (trial == child.label for child in children)
            # Children that touch from birth and share a vector could not be told from one cell.
            if not (ndimage.binary_dilation(one) & two).any():
                canvas[...] = trial
                return children
    return []


def _paint(canvas: np.ndarray, cell: _Cell) -> bool:
    """Draw a cell in one piece, unless its neighbours would squeeze it by more than a tenth."""
    warp, middle = cell.warp * cell.scale, (np.array(cell.sprite.shape) - 1) / 2
    reach = np.abs(warp) @ (middle + 1)
    low = np.maximum(np.floor(cell.center - reach), 0).astype(int)
    high = np.minimum(np.ceil(cell.center + reach) + 1, canvas.shape).astype(int)
    back = np.linalg.inv(warp)
    offset = back @ (low - cell.center) + middle
    drawn = ndimage.affine_transform(
        cell.sprite.view(np.uint8), back, offset, tuple(high - low), order=0, mode="grid-constant"
    )
    box = canvas[tuple(map(slice, low, high))]
    parts = ndimage.label((drawn > 0) & (box == 0))[0]
    sizes = np.bincount(parts.ravel(), minlength=2)[1:]
    if sizes.max() < max(0.9 * drawn.sum(), 25):
        return False
    box[parts == sizes.argmax() + 1] = cell.label
    return True


def _vectors(video: Video, kind: str, rng: np.random.Generator) -> np.ndarray:
    vectors = rng.normal(size=(video.labels.max() + 1, CHANNELS)).astype(np.float32)
    vectors[:, 0] = 0
    if kind == "inherited":
        for child, parent in sorted(video.parents.items()):
            vectors[child] = vectors[parent]
    if kind == "reused":
        vectors = np.eye(CHANNELS, dtype=np.float32)[_colours(video, rng)]
    vectors[0] = np.eye(CHANNELS)[0]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _colours(video: Video, rng: np.random.Generator) -> np.ndarray:
    """Give each cell a channel that, where possible, no cell that it ever comes near has."""
    near = np.zeros((video.labels.max() + 1,) * 2, bool)
    for labels in video.labels:
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            if box is not None:
                wide = tuple(slice(max(side.start - 3, 0), side.stop + 3) for side in box)
                near[label, labels[wide]] = True
    colours = np.zeros(len(near), int)
    for label in range(1, len(near)):
        clashes = np.bincount(colours[near[label] | near[:, label]], minlength=CHANNELS)[1:]
        colours[label] = 1 + np.argmin(clashes + rng.random(CHANNELS - 1))
    return colours


def _position_code(labels: np.ndarray) -> np.ndarray:
    """Return sines and cosines of each label's centroid, which differ wholly after 10 pixels."""
    places = np.nonzero(labels)
    owners, n = labels[places], labels.max() + 1
    sizes = np.maximum(np.bincount(owners, minlength=n), 1)
    centroids = np.column_stack([np.bincount(owners, axis, n) / sizes for axis in places])
    waves = np.random.default_rng(0).normal(size=(labels.ndim, CHANNELS // 2 - 1))
    waves *= np.linspace(0.1, 0.45, waves.shape[1]) / np.linalg.norm(waves, axis=0)
    phases = centroids / _flatness(labels.ndim) @ waves
    code = np.column_stack([np.zeros((n, 2)), np.sin(phases), np.cos(phases)])
    code /= np.sqrt(waves.shape[1])
    code[0] = np.eye(CHANNELS)[0]
    return code.astype(np.float32)
