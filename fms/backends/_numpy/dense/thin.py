"""Greedy thinning: settle a block among itself, and let those that it keeps drop all the rest."""

import numpy as np

from fms.backends._numpy.dense.products import Rows, blocks, within

FIRST_BLOCK, LARGEST_BLOCK = 64, 256


def thin(positions: np.ndarray, limit_sq: float, owners: np.ndarray | None) -> np.ndarray:
    """Do as `Cloud.thin` says."""
    rows, keep = Rows.of(positions, limit_sq), np.zeros(len(positions), bool)
    left, size = np.arange(len(positions)), FIRST_BLOCK

    def near(some: np.ndarray, others: np.ndarray) -> np.ndarray:
        found = within(rows.take(some), rows.take(others), limit_sq)
        return found if owners is None else found & (owners[some, None] == owners[others])

    while len(left):
        head, left = left[:size], left[size:]
        kept = head[_greedy(near(head, head))]
        keep[kept] = True
        dropped = np.zeros(len(left), bool)
        for some, others in blocks(len(kept), len(left), positions.shape[1]):
            dropped[others] |= near(kept[some], left[others]).any(axis=0)
        left, size = left[~dropped], LARGEST_BLOCK
    return keep


def _greedy(near: np.ndarray) -> list[int]:
    """Return the places that are near no earlier kept one. Each row is a set of bits."""
    packed = np.packbits(near, axis=1, bitorder="little")
    bits, width = packed.tobytes(), packed.shape[1]
    kept, undecided = [], (1 << len(near)) - 1
    while undecided:
        first = undecided & -undecided
        kept.append(i := first.bit_length() - 1)
        undecided &= ~(first | int.from_bytes(bits[i * width : (i + 1) * width], "little"))
    return kept
