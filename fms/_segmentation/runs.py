"""Label images as runs along the last axis, so that background costs nothing."""

import math
from typing import NamedTuple

import numpy as np

from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._protocol import Array


class Runs(NamedTuple):
    """A label image: ascending ranges of flat pixel indices, none of which leaves its row."""

    shape: tuple[int, ...]
    starts: np.ndarray
    lengths: np.ndarray
    labels: np.ndarray
    """Positive; the background has no runs."""

    @property
    def count(self) -> int:  # type: ignore[override]
        """The highest label."""
        return int(self.labels.max(initial=0))

    def where(self, keep: np.ndarray) -> "Runs":
        return Runs(self.shape, self.starts[keep], self.lengths[keep], self.labels[keep])

    def relabel(self, table: np.ndarray) -> "Runs":
        """Give label i the label `table[i]`, where 0 erases it."""
        labels = table[self.labels]
        return self._replace(labels=labels).where(np.flatnonzero(labels))

    def sizes(self) -> np.ndarray:
        """Count the pixels of each label from 1 up."""
        return np.bincount(self.labels, self.lengths)[1:].astype(np.int64)

    def pixels(self) -> np.ndarray:
        """Return the flat index of every labelled pixel."""
        return ranges(self.starts, self.lengths)

    def paint(self) -> np.ndarray:
        """Return the int32 label image."""
        edges = np.empty(2 * len(self.starts) + 2, np.int64)
        edges[0], edges[-1] = 0, math.prod(self.shape)
        edges[1:-1:2], edges[2:-1:2] = self.starts, self.starts + self.lengths
        values = np.zeros(len(edges) - 1, np.int32)
        values[1::2] = self.labels
        return np.repeat(values, np.diff(edges)).reshape(self.shape)


def no_runs(shape: tuple[int, ...]) -> Runs:
    return Runs(shape, *np.zeros((3, 0), np.int64))


def encode(shape: tuple[int, ...], labels: Array, pixels: Array | None = None) -> Runs:
    """Find the runs of flat labels on their device; only the runs come to the host.

    `pixels` holds the ascending flat index of each label, if they are not the whole image. Every
    value gets runs, even 0, so follow this with `relabel` or `where`.
    """
    xp, n = namespace(labels), labels.shape[0]
    if not n:
        return no_runs(shape)
    begins = xp.ones(n, dtype=xp.bool, device=device(labels))
    begins[1:] = labels[1:] != labels[:-1]
    if pixels is None:
        begins[:: shape[-1]] = True
    else:
        begins[1:] |= (pixels[1:] - pixels[:-1] != 1) | (pixels[1:] % shape[-1] == 0)
    found = xp.nonzero(begins)[0]
    firsts = to_numpy(found)  # synchronize
    starts = firsts if pixels is None else to_numpy(xp.take(pixels, found))
    return Runs(shape, starts, np.diff(firsts, append=n), to_numpy(xp.take(labels, found)))


def combine(shape: tuple[int, ...], parts: list[Runs]) -> Runs:
    """Put the runs of disjoint parts of one image together."""
    starts, lengths, labels = (np.concatenate(a) for a in zip(*(p[1:] for p in parts), strict=True))
    return Runs(shape, starts, lengths, labels).where(np.argsort(starts, kind="stable"))


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Concatenate `arange(start, start + length)` for each pair."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def meeting(a: Runs, b: Runs) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the pairs of runs that share a pixel."""
    first = np.searchsorted(b.starts + b.lengths, a.starts, side="right")
    counts = np.searchsorted(b.starts, a.starts + a.lengths) - first
    return np.repeat(np.arange(len(first)), counts), ranges(first, counts)


def shared_lengths(a: Runs, b: Runs, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    stops = np.minimum((a.starts + a.lengths)[i], (b.starts + b.lengths)[j])
    return stops - np.maximum(a.starts[i], b.starts[j])


def overlaps(a: Runs, b: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs of labels that overlap, in ascending order, and their shared pixels."""
    i, j = meeting(a, b)
    shared = shared_lengths(a, b, i, j)
    span = b.count + 1
    keys = a.labels[i].astype(np.int64) * span + b.labels[j].astype(np.int64)
    pairs, which = np.unique(keys, return_inverse=True)
    return pairs // span, pairs % span, np.bincount(which, shared)


def components(n: int, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return, for each of n nodes, the lowest node that the edges (i, j) connect it to."""
    roots = np.arange(n)
    while len(i):
        np.minimum.at(roots, np.maximum(i, j), np.minimum(i, j))
        while not np.array_equal(higher := roots[roots], roots):
            roots = higher
        i, j = roots[i], roots[j]
        apart = i != j
        i, j = i[apart], j[apart]
    return roots


def number(groups: np.ndarray, sizes: np.ndarray, min_size: int) -> np.ndarray:
    """Number the groups from 1 in ascending order, with 0 for those under `min_size` in all."""
    kept = np.bincount(groups, sizes) >= max(min_size, 1)
    return (np.cumsum(kept) * kept)[groups]


def crop(runs: Runs, box: tuple[slice, ...]) -> Runs:
    """Return the runs of a box, in the box's own coordinates."""
    *rows, x = np.unravel_index(runs.starts, runs.shape)
    stops = np.minimum(x + runs.lengths, box[-1].stop)
    x = np.maximum(x, box[-1].start)
    inside = x < stops
    for row, side in zip(rows, box, strict=False):
        inside &= (row >= side.start) & (row < side.stop)
    shape = tuple(side.stop - side.start for side in box)
    places = [axis[inside] - side.start for axis, side in zip((*rows, x), box, strict=True)]
    starts = np.asarray(np.ravel_multi_index(places, shape))
    return Runs(shape, starts, (stops - x)[inside], runs.labels[inside])


def place(runs: Runs, box: tuple[slice, ...], shape: tuple[int, ...]) -> Runs:
    """Undo `crop`: return a box's runs in the coordinates of the whole image."""
    local = np.unravel_index(runs.starts, runs.shape)
    places = [axis + side.start for axis, side in zip(local, box, strict=True)]
    return runs._replace(shape=shape, starts=np.asarray(np.ravel_multi_index(places, shape)))
