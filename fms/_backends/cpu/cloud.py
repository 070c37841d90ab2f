"""The backend protocol on the tree and its kernels."""

import contextlib

import numpy as np

from fms._backends.arrays import check_finite, to_numpy
from fms._backends.cpu import candidates, scratch
from fms._backends.cpu.assigning import assign_strips
from fms._backends.cpu.building import Forest, build, workspaces
from fms._backends.cpu.covering import cover_strips
from fms._backends.cpu.crew import BETWEEN_SIGNALS, share, worth_using
from fms._backends.cpu.reading import read_rows
from fms._backends.cpu.shifting import FIRST, N_MOVING, PACKET_FIELDS, ROOT, shift_packets
from fms._backends.cpu.simd import LANES
from fms._backends.cpu.thinning import thin_some
from fms._backends.cpu.threads import thread_count
from fms._backends.cpu.windows import EXTRA, FLAT, GAUSSIAN, ROUGH
from fms._backends.protocol import Array, Assigned, Shifted, Sinks, Space

SMALLEST_PACKET, PACKET_VALUES = 32, 16384
"""Larger packets share more loads, until their partial sums leave the cache."""

SHIFT_STRIPS = 8
"""Fewer than for other passes, as each costs every seed a sum of its own."""

MOST_ROWS = 2**31 - 2**16
_COUNT = np.arange(2**13, dtype=np.int32)
_NO_OWNERS = np.empty(0, np.int64)


class CpuBackend:
    def __init__(self, n_jobs: int | None) -> None:
        self._threads = thread_count(n_jobs)

    def scope(self) -> contextlib.nullcontext[None]:
        return contextlib.nullcontext()

    def receive(self, array: Array) -> np.ndarray:
        return to_numpy(array)

    def prepare(
        self, x: np.ndarray, weights: np.ndarray | None, space: Space, starts: np.ndarray | None
    ) -> "CpuCloud":
        n = len(x)
        if n > MOST_ROWS:
            raise ValueError(
                f"x has {n:,} rows, and the limit for an array in memory is {MOST_ROWS:,}; "
                "cluster a sample, and label the rest with predict"
            )
        starts = np.array([0, n]) if starts is None else starts
        usable = None if weights is None else weights > 0
        forest = build(x, weights, space, _count_to(n), starts, self._threads)
        if forest is None:  # rare enough that the first reading does not look for the cause
            check_finite(x)
            nonzero = np.asarray(x.any(axis=1))
            order = np.flatnonzero(nonzero).astype(np.int32)
            forest = build(x, weights, space, order, np.searchsorted(order, starts), self._threads)
            usable = nonzero if usable is None else usable & nonzero
        if forest is None:
            raise ValueError("x changed while it was being read; cluster a copy")
        eligible = None if usable is None or usable.all() else np.flatnonzero(usable)
        return CpuCloud(forest, space, n, eligible, self._threads)


class CpuCloud:
    def __init__(
        self, forest: Forest, space: Space, n_rows: int, eligible: np.ndarray | None, threads: int
    ) -> None:
        self.eligible = eligible
        self._forest, self._tree, self._space = forest, forest.tree, space
        self._n_rows, self._threads, self._dtype = n_rows, threads, forest.tree.points.dtype
        self._marks: tuple[np.ndarray, np.ndarray] | None = None
        every = -(-len(forest.roots) // (1 if forest.roots[-1] else SHIFT_STRIPS))
        self._shift_cuts = np.append(forest.cuts[:-1:every], forest.cuts[-1])

    def rows(self, indices: np.ndarray) -> np.ndarray:
        tree = self._tree
        out = np.empty((len(indices), tree.d), self._dtype)
        panel = np.empty((1, tree.slot + LANES), self._dtype)
        read_rows(tree.reader, tree.layout, panel, indices.astype(np.int32), out)
        return out

    def shift(
        self,
        seeds: np.ndarray,
        max_steps: int,
        owners: np.ndarray | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        forest, tree, m = self._forest, self._tree, len(seeds)
        positions = np.array(seeds, self._dtype, order="C")
        shifted = Shifted(positions, np.empty(m), np.zeros(m, np.int32), np.empty(m, np.int8))
        if not m:
            return shifted
        cuts, n = self._shift_cuts, len(tree.order) if owners is None else forest.longest_strip
        n_strips = len(cuts) - 1
        threads = worth_using(self._threads, max_steps * self._cycles(n, m))
        n_packets = -(-m // max(SMALLEST_PACKET, PACKET_VALUES // (tree.d + LANES)))
        # Threads share out the strips while the packets are too few to keep them all busy.
        parts = n_strips if threads > 1 and n_packets < 2 * threads else 1
        size = -(-m // max(n_packets, min(2 * threads - 1, -(-2 * threads // parts)) if threads > 1 else 1))
        packets = _pack(m, size, owners)
        sums = size * (tree.d + EXTRA) + LANES
        sinks = sinks or Sinks(positions[:0], positions[:0, 0])
        share(
            shift_packets,
            threads,
            len(packets) * parts,
            self._cycles(n, size) * (1 if parts > 1 else max_steps) / parts,
            *self._walking(threads, size),
            scratch.zeros(self._dtype, threads, sums * LANES),
            scratch.zeros(np.float64, len(packets) if parts > 1 else threads, n_strips, sums),
            cuts,
            parts,
            packets,
            np.arange(m),
            ROUGH if rough else GAUSSIAN if self._space.gaussian else FLAT,
            int(max_steps),
            *(_plain(a, self._dtype) for a in sinks),
            *shifted,
        )
        return shifted

    def cover(self, positions: np.ndarray, limits_sq: np.ndarray) -> np.ndarray:
        forest, tree, m = self._forest, self._tree, len(positions)
        n, limits_sq = len(tree.order), _plain(limits_sq, self._dtype)
        if self._marks is None:
            self._marks = scratch.zeros(np.uint16, len(tree.nodes)), scratch.zeros(np.uint16, n)
        rest, stops = scratch.empty(np.int32, n), np.empty_like(forest.roots)
        radii = np.sqrt(limits_sq, dtype=np.float64)
        threads = worth_using(min(self._threads, len(stops)), self._cycles(n, m))
        share(
            cover_strips,
            threads,
            len(stops),
            self._cycles(forest.longest_strip, m),
            *self._walking(threads, m),
            forest.cuts,
            _plain(positions, self._dtype),
            limits_sq,
            radii,
            float(radii.max()),
            *self._marks,
            rest,
            stops,
        )
        spans = zip(forest.cuts.tolist(), stops.tolist(), strict=False)
        return np.concatenate([rest[:0], *(rest[a:b] for a, b in spans if a < b)], dtype=np.int64)

    def assign(
        self, centers: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> Assigned:
        forest, tree, k = self._forest, self._tree, len(centers)
        labels = np.empty(self._n_rows, np.int64)
        if len(tree.order) < self._n_rows:
            labels.fill(-1)
        if owners is None:
            lowest, listed = np.array([0, k]), k
        else:
            lowest = owners.searchsorted(np.arange(forest.roots[-1] + 2))
            listed = int(np.diff(lowest).max())
        n_strips, cycles = len(forest.roots), self._cycles(len(tree.order), listed + 2)
        threads = worth_using(min(self._threads, n_strips), cycles)
        tallies = np.zeros((threads, k + LANES), np.int64)  # apart, so as to share no cache line
        share(
            assign_strips,
            threads,
            n_strips,
            self._cycles(forest.longest_strip, listed),
            *self._walking(threads, listed),
            forest.cuts,
            forest.roots,
            lowest,
            _plain(centers, self._dtype),
            float(limit_sq),
            labels,
            tallies,
        )
        sizes, weights = tallies[:, 1 : k + 1].sum(axis=0), forest.sources[1]
        if weights is None:
            return Assigned(labels, sizes, sizes)
        return Assigned(labels, sizes, np.bincount(labels + 1, weights, k + 1)[1:])

    def thin(
        self, positions: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> np.ndarray:
        m, d = positions.shape
        task = (
            _plain(positions, self._dtype),
            _plain(_NO_OWNERS if owners is None else owners, np.int64),
        )
        kept, keep = np.empty((m + LANES) * d + LANES, self._dtype), np.empty(m, np.uint8)
        done = n_kept = 0
        while done < m:
            done, n_kept = thin_some(
                *task, float(limit_sq), done, n_kept, BETWEEN_SIGNALS, kept, keep
            )
        return keep.view(bool)

    def _walking(self, threads: int, n_positions: int) -> tuple[object, ...]:
        """Return the first arguments of every walk: the tree, and each thread's room."""
        lists = candidates.allocate(threads, n_positions, self._forest.depth, self._dtype)
        return self._tree, workspaces(self._tree, threads), *lists

    def _cycles(self, n_points: int, n_positions: int) -> float:
        """Bound the cost of comparing points with positions, should nothing be skipped."""
        return (n_points / LANES + 1) * n_positions * (self._tree.d + 8)


def _count_to(n: int) -> np.ndarray:
    """Return `arange(n)` in working memory."""
    if n <= len(_COUNT):
        return _COUNT[:n].copy()
    blocks = scratch.empty(np.int32, -(-n // len(_COUNT)), len(_COUNT))
    np.add(np.arange(0, n, len(_COUNT), dtype=np.int32)[:, None], _COUNT, out=blocks)
    return blocks.reshape(-1)[:n]


def _pack(m: int, size: int, owners: np.ndarray | None) -> np.ndarray:
    """Cut seeds into packets of at most `size`, each with one owner."""
    firsts = np.arange(0, m, size)
    if owners is not None:
        firsts = np.union1d(firsts, np.flatnonzero(np.diff(owners)) + 1)
    packets = np.zeros((len(firsts), PACKET_FIELDS), np.int64)
    packets[:, FIRST], packets[:, ROOT] = firsts, 0 if owners is None else owners[firsts]
    packets[:-1, N_MOVING], packets[-1, N_MOVING] = firsts[1:] - firsts[:-1], m - firsts[-1]
    return packets


def _plain(array: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    """Return the array as the one type that the kernels are compiled for."""
    flags = array.flags
    if array.dtype == dtype and flags.c_contiguous and flags.writeable:
        return array
    return np.array(array, dtype, order="C")
