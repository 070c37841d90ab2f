"""Outlines for cells that have only a marker: the network draws them, and the markers correct it.

A few outlined frames are soon learnt by heart. The other frames of their sequence show the same
cells in many more shapes, and their markers tell where the network joins, cuts or invents a cell.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ._annotations import Frame
from ._dataset import Example, example_of
from ._labels import UNKNOWN, with_markers, with_markers_as_cells

_MOST_FRAMES = 64  # in one round
_REACH = 1.2  # diameters; a piece further from every marker is part of no cell


def with_drawn_outlines(
    examples: list[Example],
    segment: Callable[[np.ndarray, float], np.ndarray],
    rng: np.random.Generator,
) -> list[Example]:
    """Return the examples, and as much weight again in frames that `segment` outlines."""
    hosts = {id(example.video): example for example in examples}
    videos = {key: list(host.video) for key, host in hosts.items()}
    marked = [(key, t) for key in videos for t, f in enumerate(videos[key]) if has_bare_markers(f)]
    added = []
    for choice in rng.permutation(len(marked))[:_MOST_FRAMES]:
        key, time = marked[choice]
        (image, labels), diameter = videos[key][time], hosts[key].diameter
        videos[key][time] = Frame(image, _completed(labels, segment(image, diameter), diameter))
        if labels.max() <= 0 < videos[key][time].labels.max():
            added.append(replace(example_of(videos[key], time), diameter=diameter))
    if added:
        weight = min(sum(e.odds for e in examples) / sum(e.odds for e in added), 1)
        added = [replace(example, weight=weight) for example in added]
    return [replace(example, video=videos[id(example.video)]) for example in examples] + added


def has_bare_markers(frame: Frame) -> bool:
    return bool(frame.labels.min() < UNKNOWN)


def _completed(labels: np.ndarray, found: np.ndarray, diameter: float) -> np.ndarray:
    """Fill in what is not known of training labels from the cells that were found."""
    markers = with_markers_as_cells(labels) * (labels < UNKNOWN)
    found = found * (labels <= 0)
    distances, places = ndimage.distance_transform_edt(markers == 0, return_indices=True)
    places = tuple(places)
    nearest = markers[places]
    # A marker belongs to the cell that covers most of it.
    spots = ndimage.value_indices(markers, ignore_value=0)
    owners = [np.bincount(found[spot]).argmax() for spot in spots.values()]
    counts = np.bincount(owners, minlength=found.max() + 1)[found]
    names = np.zeros(found.max() + 1, np.int64)
    names[owners] = list(spots)
    clumps = ndimage.label(found > 0)[0]
    attached = (clumps == clumps[places]) & (distances < _REACH * diameter)
    shared = (counts > 1) & (clumps == clumps[places])
    cells = np.select([found == 0, counts == 1, shared | attached], [0, names[found], nearest])
    completed = with_markers(cells, markers, diameter)
    completed[(found > 0) & (cells == 0) & (completed == 0)] = UNKNOWN
    return np.where((labels < 0) | (cells > 0), completed, labels).astype(np.int32)
