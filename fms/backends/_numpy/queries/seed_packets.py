"""Deal seeds out in packets, and decide how threads share them."""

from typing import NamedTuple

import numpy as np

from fms.backends._numpy.queries.shift import FIRST, N_MOVING, PACKET_FIELDS, ROOT
from fms.backends._numpy.simd.vectors import LANES

SMALLEST_PACKET, PACKET_VALUES = 32, 16384
"""Larger packets share more loads, until their partial sums leave the cache."""


class Packing(NamedTuple):
    packets: np.ndarray
    size: int
    """Seeds in a packet, at most."""
    parts: int
    """Tasks for each packet: one, or one for each strip."""


def pack(m: int, d: int, owners: np.ndarray | None, n_strips: int, threads: int) -> Packing:
    """Cut `m` seeds into packets that each have one owner."""
    n_packets, parts = -(-m // max(SMALLEST_PACKET, PACKET_VALUES // (d + LANES))), 1
    if n_packets < 2 * threads:
        # Too few to keep the threads busy: share out the strips first, and then cut smaller.
        parts = n_strips
        n_packets = max(n_packets, -(-2 * threads // parts) if threads > 1 else 1)
    if n_packets == 1 and owners is None:
        packets = np.zeros((1, PACKET_FIELDS), np.int64)
        packets[0, N_MOVING] = m
        return Packing(packets, m, parts)
    size = -(-m // n_packets)
    firsts = np.arange(0, m, size)
    if owners is not None:
        firsts = np.union1d(firsts, np.flatnonzero(np.diff(owners)) + 1)
    packets = np.zeros((len(firsts), PACKET_FIELDS), np.int64)
    packets[:, FIRST], packets[:, N_MOVING] = firsts, size
    if owners is not None:
        packets[:, ROOT], packets[:-1, N_MOVING] = owners[firsts], np.diff(firsts)
    packets[-1, N_MOVING] = m - firsts[-1]
    return Packing(packets, size, parts)
