"""Join the parts of cells that tiles cut apart."""

from typing import Any

import numpy as np

from fms._segmentation.contacts import steps
from fms._segmentation.runs import components
from fms._segmentation.selection import select_cells
from fms._segmentation.settings import Settings
from fms._segmentation.tiles import Face, Piece, axes_crossed

AGREEMENT_IF_ALIKE, AGREEMENT_IF_UNLIKE = 0.25, 0.75
"""Two parts are one cell if their tiles agree more than this, by whether their modes are near."""

_LEFT_BY_STEP = {-1: slice(1, None), 0: slice(None), 1: slice(None, -1)}
"""The pixels of an axis from which a step stays inside it."""


def merge_seams(pieces: list[Piece], settings: Settings, channels: int) -> list[np.ndarray]:
    """Return a table for each tile, from its own labels to those of the whole image.

    Cells are numbered by their first pixel, as they are without tiles.
    """
    offsets = np.cumsum([0] + [len(piece.sizes) for piece in pieces])
    sizes = np.concatenate([piece.sizes for piece in pieces])
    firsts = np.concatenate([piece.firsts for piece in pieces])
    centers = np.concatenate([piece.centers for piece in pieces])
    pairs, agreement = _across_seams(pieces, offsets, settings.connectivity)
    if settings.split:
        alike = np.linalg.norm(centers[pairs[0]] - centers[pairs[1]], axis=1) <= settings.radius
        joins = agreement > np.where(alike, AGREEMENT_IF_ALIKE, AGREEMENT_IF_UNLIKE)
        groups = components(len(sizes), *pairs[:, joins])
    else:
        groups = _group_by_center(centers, sizes, settings.radius)
    np.minimum.at(firsts, groups, firsts.copy())
    ranks = np.unique(firsts[groups], return_inverse=True)[1]
    touching = at_border = None
    if settings.small == "merge":
        within = (piece.touching + at for piece, at in zip(pieces, offsets, strict=False))
        touching = np.concatenate([pairs, *within], axis=1)
    if settings.exclude_border:
        at_border = np.concatenate([piece.at_border for piece in pieces])
    labels = select_cells(ranks, sizes, centers[:, :channels], touching, at_border, settings)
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


def _across_seams(
    pieces: list[Piece], offsets: np.ndarray, connectivity: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, n) pairs of parts that touch, and how far their tiles saw each as one."""
    waiting: dict[tuple[int, ...], tuple[Face, int]] = {}
    touching, agreements = [np.zeros((2, 0), np.int64)], [np.zeros(0)]
    for piece, offset in zip(pieces, offsets, strict=False):
        for seam, face in piece.faces.items():
            if seam not in waiting:
                waiting[seam] = face, offset
                continue
            other, other_offset = waiting.pop(seam)
            slant = connectivity - axes_crossed(seam, len(face.inside.shape))
            pairs, agreement = _contacts(face, other, slant)
            touching.append(pairs + np.array([[offset - 1], [other_offset - 1]]))
            agreements.append(agreement)
    return np.concatenate(touching, axis=1), np.concatenate(agreements)


def _contacts(a: Face, b: Face, slant: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels that touch, and how far the two tiles saw each pair as one, 0 to 1.

    A step over the seam may also go along `slant` of the seam's own axes.
    """
    in_a, out_a, in_b, out_b = (runs.paint().astype(np.int64) for runs in (*a, *b))
    span, codes, votes = b.inside.count + 1, [], []
    for step in steps(in_a.ndim, slant):
        here = tuple(_LEFT_BY_STEP[by] for by in step)
        there = tuple(_LEFT_BY_STEP[-by] for by in step)
        touch = (in_a[here] > 0) & (in_b[there] > 0)
        own, other = in_a[here][touch], in_b[there][touch]
        codes.append(own * span + other)
        votes.append((own == out_a[there][touch]) / 2 + (other == out_b[here][touch]) / 2)
    pairs, which = np.unique(np.concatenate(codes), return_inverse=True)
    agreement = np.bincount(which, np.concatenate(votes)) / np.bincount(which)
    return np.stack(np.divmod(pairs, span)), agreement


def _group_by_center(centers: np.ndarray, sizes: np.ndarray, radius: float) -> np.ndarray:
    """Merge the tiles' clusters as modes are merged: into the largest within one bandwidth."""
    from scipy.spatial import KDTree

    tree, groups = KDTree(centers), np.full(len(sizes), -1)
    for part in np.argsort(-sizes, kind="stable"):
        if groups[part] < 0:
            near = np.array(tree.query_ball_point(centers[part], radius))
            groups[near[groups[near] < 0]] = part
    return groups
