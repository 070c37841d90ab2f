"""Join the parts of cells that tiles cut apart."""

from typing import Any

import numpy as np

from fms._segmentation.runs import components, number
from fms._segmentation.settings import Settings
from fms._segmentation.tiles import Face, Piece


def merge_seams(pieces: list[Piece], settings: Settings) -> list[np.ndarray]:
    """Return a table for each tile, from its own labels to those of the whole image.

    Cells are numbered by their first pixel, as they are without tiles.
    """
    offsets = np.cumsum([0] + [len(piece.sizes) for piece in pieces])
    sizes = np.concatenate([piece.sizes for piece in pieces])
    firsts = np.concatenate([piece.firsts for piece in pieces])
    centers = np.concatenate([piece.centers for piece in pieces])
    if settings.split:
        groups = components(len(sizes), *_joins(pieces, offsets, centers, settings.radius))
    else:
        groups = _group_by_center(centers, sizes, settings.radius)
    np.minimum.at(firsts, groups, firsts.copy())
    ranks = np.unique(firsts[groups], return_inverse=True)[1]
    labels = number(ranks, sizes, settings.min_size)
    return [np.append(0, part) for part in np.split(labels, offsets[1:-1])]


def merge_vectors(
    pieces: list[Piece], tables: list[np.ndarray], means: list[Any]
) -> np.ndarray | None:
    """Average the mean vectors of each cell's parts, if the tiles have them."""
    if means[0] is None:
        return None
    labels = np.concatenate([table[1:] for table in tables])
    sizes = np.concatenate([piece.sizes for piece in pieces])
    sums = np.zeros((labels.max(initial=0) + 1, means[0].shape[1]))
    np.add.at(sums, labels, np.concatenate(means) * sizes[:, None])
    return sums[1:] / np.bincount(labels, sizes)[1:, None]


def _joins(
    pieces: list[Piece], offsets: np.ndarray, centers: np.ndarray, radius: float
) -> np.ndarray:
    """Return (2, n): the pairs of parts that are one cell."""
    waiting: dict[tuple[int, ...], tuple[Face, int]] = {}
    joins = [np.zeros((2, 0), np.int64)]
    for piece, offset in zip(pieces, offsets, strict=False):
        for seam, face in piece.faces.items():
            if seam not in waiting:
                waiting[seam] = face, offset
                continue
            other, other_offset = waiting.pop(seam)
            pairs, agreement = _contacts(face, other)
            pairs += np.array([[offset - 1], [other_offset - 1]])
            alike = np.linalg.norm(centers[pairs[0]] - centers[pairs[1]], axis=1) <= radius
            joins.append(pairs[:, agreement > np.where(alike, 0.25, 0.75)])
    return np.concatenate(joins, axis=1)


def _contacts(a: Face, b: Face) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels that touch, and how far the two tiles saw each pair as one, 0 to 1."""
    in_a, out_a, in_b, out_b = (runs.paint().ravel().astype(np.int64) for runs in (*a, *b))
    touch = (in_a > 0) & (in_b > 0)
    votes = (in_a == out_a)[touch] / 2 + (in_b == out_b)[touch] / 2
    span = b.inside.count + 1
    pairs, which = np.unique(in_a[touch] * span + in_b[touch], return_inverse=True)
    return np.stack(np.divmod(pairs, span)), np.bincount(which, votes) / np.bincount(which)


def _group_by_center(centers: np.ndarray, sizes: np.ndarray, radius: float) -> np.ndarray:
    """Merge the tiles' clusters as modes are merged: into the largest within one bandwidth."""
    from scipy.spatial import KDTree

    tree, groups = KDTree(centers), np.full(len(sizes), -1)
    for part in np.argsort(-sizes, kind="stable"):
        if groups[part] < 0:
            near = np.array(tree.query_ball_point(centers[part], radius))
            groups[near[groups[near] < 0]] = part
    return groups
