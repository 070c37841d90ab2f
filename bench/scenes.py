"""Tiny named scenes with a known lineage: the tracker's tests, and the manual's pictures.

`python -m bench.scenes` draws each, as given and as tracked, into docs/scenes/.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fms

SHAPE = (64, 80)
PICTURES = Path(__file__).parents[1] / "docs" / "scenes"


class Scene(NamedTuple):
    masks: np.ndarray
    truth: np.ndarray
    """The masks as they should have been, labelled by track."""
    parents: dict[int, int]
    images: np.ndarray | None = None


SCENES: dict[str, Callable[[], Scene]] = {}


def scene(function: Callable[[], Scene]) -> Callable[[], Scene]:
    SCENES[function.__name__] = function
    return function


def draw(*frames: list[tuple[float, ...]], shape: tuple[int, int] = SHAPE) -> np.ndarray:
    """Paint frames of (label, y, x, radius); where discs overlap, the nearer centre wins."""
    video, (y, x) = np.zeros((len(frames), *shape), np.int32), np.indices(shape)
    for labels, cells in zip(video, frames, strict=True):
        depth = np.ones(shape)
        for label, cy, cx, radius in cells:
            own = np.hypot(y - cy, x - cx) / radius
            labels[own < depth], depth = label, np.minimum(own, depth)
    return video


def shuffled(video: np.ndarray, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return np.stack([np.append(0, rng.permutation(video.max() + 9) + 1)[f] for f in video])


def _dividing(*half_distances: float) -> np.ndarray:
    parent = [[(1, 32 + t, 40, 11)] for t in (-1, 0)]
    return draw(*parent, *([(2, 32, 40 - d, 8), (3, 33, 40 + d, 8)] for d in half_distances))


@scene
def division() -> Scene:
    truth = _dividing(10, 12, 13, 14, 15)
    return Scene(truth, truth, {2: 1, 3: 1})


@scene
def cut_for_two_frames() -> Scene:
    truth = draw(*([(1, 31 + t % 2, 36 + t, 12)] for t in range(7)))
    masks = truth.copy()
    masks[2, :, 39:] *= 2
    masks[3, 31:] *= 2
    return Scene(masks, truth, {})


@scene
def children_touch_at_birth() -> Scene:
    truth = _dividing(7, 7.5, 10, 12, 13)
    masks = truth.copy()
    masks[2:4] = truth[2:4] > 0
    return Scene(masks, truth, {2: 1, 3: 1})


@scene
def joined_in_passing() -> Scene:
    truth = draw(*([(1, 30, 40 - d, 10), (2, 34, 40 + d, 9)] for d in (14, 12, 9, 8, 9, 12, 14)))
    masks = truth.copy()
    masks[2:5] = truth[2:5] > 0
    return Scene(masks, truth, {})


@scene
def missed_for_two_frames() -> Scene:
    truth = draw(*([(1, 22, 25 + 2 * t, 9), (2, 44, 55 - t, 9)] for t in range(7)))
    truth[2:4][truth[2:4] == 1] = 0
    return Scene(truth, truth, {})


@scene
def a_fragment_is_no_child() -> Scene:
    cell = [[(1, 32, 34 + t / 2, 10)] for t in range(7)]
    cell[2:4] = [[(1, 32, 31, 8), (2, 32 + t, 51, 7)] for t in range(2)]
    truth = draw(*cell)
    return Scene(truth, truth, {})


@scene
def the_bright_cell_divides() -> Scene:
    """Either of two cells could be the parent of the one that appears between them."""
    before = [(1, 32, 24, 7), (2, 32, 56, 7)]
    truth = draw(*[before] * 3, *[[(1, 32, 20, 7), (3, 32, 40, 7), (4, 32, 60, 7)]] * 4)
    images = 100.0 + 100 * (truth > 0)
    images[2][truth[2] == 2] = 280
    return Scene(truth, truth, {3: 2, 4: 2}, images)


@scene
def stage_jolt_in_a_crowd() -> Scene:
    """The field moves by four cell widths, and so cells leave it and enter it."""
    rng = np.random.default_rng(0)
    places = 13.0 * np.argwhere(np.ones((12, 14))) + rng.uniform(-3, 3, (168, 2))
    places = places[rng.random(168) < 0.8]
    frames, shape = [], (112, 140)
    for t in range(7):
        moved = places - np.array([19, 26]) * (t >= 3)
        now = moved + rng.normal(0, 0.3, places.shape)
        seen = np.flatnonzero(((moved > 6) & (moved < np.subtract(shape, 6))).all(axis=1))
        frames.append([(cell + 1, *now[cell], 4) for cell in seen])
    truth = draw(*frames, shape=shape)
    return Scene(truth, truth, {})


def picture(name: str) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    masks, _, _, images = SCENES[name]()
    masks = shuffled(masks)
    tracks = fms.track_labels(masks, images)
    parents = dict(tracks.lineage.tracks[["track_id", "parent"]].tolist())
    rows = {"masks": masks, "tracks": tracks.labels}
    if images is not None:
        rows = {"images": images, **rows}
    figure = Figure((1.25 * len(masks), 1.02 * len(rows) + 0.25), layout="constrained")
    colours = np.array(colormaps["Set2"].colors[:7] + colormaps["Set3"].colors[2:6])
    for panels, (title, video) in zip(
        figure.subplots(len(rows), len(masks)), rows.items(), strict=True
    ):
        panels[0].set_ylabel(title)
        for axes, frame in zip(panels, video, strict=True):
            axes.set(xticks=[], yticks=[])
            if title == "images":
                axes.imshow(frame, cmap="gray", vmin=video.min(), vmax=video.max())
                continue
            axes.imshow(np.where(frame[..., None], colours[frame % len(colours)], 1))
            labels = np.unique(frame[frame > 0])
            for label in labels if len(labels) < 10 else ():
                text = (
                    f"{label}←{parents[label]}" if title == "tracks" and parents[label] else label
                )
                y, x = np.argwhere(frame == label).mean(axis=0)
                axes.text(x, y, text, ha="center", va="center", fontsize=7)
    for t, axes in enumerate(figure.axes[: len(masks)]):
        axes.set_title(f"frame {t}", fontsize=9)
    figure.savefig(PICTURES / f"{name}.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    for name in SCENES:
        picture(name)
