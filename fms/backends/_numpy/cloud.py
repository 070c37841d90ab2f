"""The backend protocol on the ball tree and its kernels."""

import operator

import numpy as np

from fms.backends._arrays import check_finite
from fms.backends._numpy.buffers import check_row_count, plain, with_masses
from fms.backends._numpy.queries import candidates
from fms.backends._numpy.queries.assign import assign_strips
from fms.backends._numpy.queries.cover import cover_strips
from fms.backends._numpy.queries.first_limit import first_limit
from fms.backends._numpy.queries.leaf_scan import FLAT, GAUSSIAN, ROUGH
from fms.backends._numpy.queries.seed_packets import pack
from fms.backends._numpy.queries.shift import shift_packets
from fms.backends._numpy.queries.step import EXTRA
from fms.backends._numpy.queries.thin import thin_directly, thin_some
from fms.backends._numpy.runtime import scratch
from fms.backends._numpy.runtime.loader import load
from fms.backends._numpy.runtime.thread_pool import share, worth_using
from fms.backends._numpy.simd.row_loader import load_rows
from fms.backends._numpy.simd.vectors import LANES
from fms.backends._numpy.tree.forest import Forest, build, workspaces
from fms.backends._numpy.tree.leaf_panels import read_rows
from fms.backends._numpy.tree.top_down import grow
from fms.backends._protocol import Assigned, Shifted, Sinks, Space
from fms.backends._thinning import thin_by_halves

KERNELS = (grow, shift_packets, load_rows, assign_strips, cover_strips, thin_some, read_rows)

SHIFT_STRIPS = 8
"""Each costs every seed a sum of its own. They never depend on the threads, as the sums would."""

STRIPS_PER_THREAD = 8

FEW_KEPT = 4096
"""Up to here, thinning is quicker with no index."""
_COUNT = np.arange(2**13, dtype=np.int32)


def prepare_tree(
    x: np.ndarray, weights: np.ndarray | None, space: Space, starts: np.ndarray | None, threads: int
) -> "TreeCloud":
    """Do as `Backend.prepare` says."""
    load(KERNELS, space.dtype, threads)
    n = len(x)
    check_row_count(n)
    starts = np.array([0, n]) if starts is None else starts
    usable = None if weights is None else weights > 0
    forest = build(x, weights, space, _count_to(n), starts, threads)
    if forest is None:  # rare enough that the first reading does not look for the cause
        check_finite(x)
        nonzero = np.asarray(x.any(axis=1))
        order = np.flatnonzero(nonzero).astype(np.int32)
        forest = build(x, weights, space, order, np.searchsorted(order, starts), threads)
        usable = nonzero if usable is None else usable & nonzero
    if forest is None:
        raise ValueError("x changed while it was being read; cluster a copy")
    eligible = None if usable is None or usable.all() else np.flatnonzero(usable)
    return TreeCloud(forest, space, n, eligible, threads)


class TreeCloud:
    def __init__(
        self, forest: Forest, space: Space, n_rows: int, eligible: np.ndarray | None, threads: int
    ) -> None:
        self.eligible = eligible
        self._forest, self._tree, self._space = forest, forest.tree, space
        self._n_rows, self._threads, self._dtype = n_rows, threads, forest.tree.points.dtype
        self._marks: tuple[np.ndarray, np.ndarray] | None = None
        self._room: tuple[np.ndarray, ...] = ()
        self._room_for = 0, 0
        if forest.n_members == 1:
            self._shift_cuts = self._strips(SHIFT_STRIPS)[0]
            self._largest_member = len(self._tree.order)
        else:
            self._shift_cuts = np.array([0, len(self._tree.order)])
            self._largest_member = self._strips(1)[1]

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
        tree, m = self._tree, len(seeds)
        positions = np.array(seeds, self._dtype, order="C")
        shifted = Shifted(positions, np.empty(m), np.zeros(m, np.int32), np.empty(m, np.int8))
        if not m:
            return shifted
        cuts, n = self._shift_cuts, self._largest_member
        n_strips = len(cuts) - 1
        threads = worth_using(self._threads, max_steps * self._cycles(n, m))
        packets, size, parts = pack(m, tree.d, owners, n_strips, threads)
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
            *(plain(a, self._dtype) for a in sinks),
            *shifted,
        )
        return shifted

    def cover(self, positions: np.ndarray, limits_sq: np.ndarray) -> np.ndarray:
        tree, m = self._tree, len(positions)
        n, limits_sq = len(tree.order), plain(limits_sq, self._dtype)
        if self._marks is None:
            self._marks = scratch.zeros(np.uint16, len(tree.nodes)), scratch.zeros(np.uint16, n)
        threads = worth_using(self._threads, self._cycles(n, m))
        cuts, longest = self._strips(STRIPS_PER_THREAD * threads)
        rest, stops = scratch.empty(np.int32, n), np.empty(len(cuts) - 1, np.int64)
        radii = np.sqrt(limits_sq, dtype=np.float64)
        threads = min(threads, len(stops))
        share(
            cover_strips,
            threads,
            len(stops),
            self._cycles(longest, m),
            *self._walking(threads, m),
            cuts,
            plain(positions, self._dtype),
            limits_sq,
            radii,
            float(radii.max(initial=0)),
            *self._marks,
            rest,
            stops,
        )
        spans = zip(cuts.tolist(), stops.tolist(), strict=False)
        return np.concatenate([rest[:0], *(rest[a:b] for a, b in spans if a < b)], dtype=np.int64)

    def assign(
        self, centers: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> Assigned:
        x, weights = self._forest.sources
        near_sq = first_limit(self._space, len(centers), limit_sq) if owners is None else limit_sq
        labels, sizes = self._label(centers, near_sq, owners)
        if near_sq < limit_sq and len(far := np.flatnonzero(labels < 0)):
            strays = prepare_tree(x[far], None, self._space, None, self._threads)
            labels[far], more = strays._label(centers, limit_sq, None)
            sizes += more
        return with_masses(labels, sizes, weights)

    def _label(
        self, centers: np.ndarray, limit_sq: float, owners: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' labels, and the count of each."""
        forest, tree, k = self._forest, self._tree, len(centers)
        labels = np.empty(self._n_rows, np.int64)
        if len(tree.order) < self._n_rows:
            labels.fill(-1)
        if owners is None:
            lowest, listed = np.array([0, k]), k
        else:
            lowest = owners.searchsorted(np.arange(forest.n_members + 1))
            listed = int(np.diff(lowest).max())
        threads = worth_using(self._threads, self._cycles(len(tree.order), listed + 2))
        cuts, longest = self._strips(STRIPS_PER_THREAD * threads)
        n_strips, threads = len(cuts) - 1, min(threads, len(cuts) - 1)
        tallies = np.zeros((threads, k + LANES), np.int64)  # apart, so as to share no cache line
        share(
            assign_strips,
            threads,
            n_strips,
            self._cycles(longest, listed),
            *self._walking(threads, listed),
            cuts,
            lowest,
            plain(centers, self._dtype),
            float(limit_sq),
            labels,
            tallies,
        )
        return labels, sum(tallies[1:], tallies[0])[1 : k + 1]

    def thin(
        self, positions: np.ndarray, limit_sq: float, owners: np.ndarray | None = None
    ) -> np.ndarray:
        positions = plain(positions, self._dtype)
        keep = thin_directly(positions, limit_sq, owners, FEW_KEPT if owners is None else None)
        if keep is not None:
            return keep
        space = self._space._replace(cosine=False)

        def uncovered(places: np.ndarray, kept: np.ndarray) -> np.ndarray:
            cloud = prepare_tree(positions[places], None, space, None, self._threads)
            return cloud.cover(positions[kept], np.full(len(kept), limit_sq))

        def thin_block(places: np.ndarray) -> np.ndarray:
            return self.thin(positions[places], limit_sq)

        return thin_by_halves(len(positions), FEW_KEPT, thin_block, uncovered)

    def _walking(self, threads: int, n_positions: int) -> tuple[object, ...]:
        """Return the first arguments of every walk: the tree, and each thread's room."""
        if threads > self._room_for[0] or n_positions > self._room_for[1]:
            self._room_for = threads, max(n_positions, LANES**2)
            lists = candidates.allocate(*self._room_for, self._forest.depth, self._dtype)
            self._room = workspaces(self._tree, threads), *lists
        return self._tree, *self._room

    def _strips(self, most: int) -> tuple[np.ndarray, int]:
        """Join strips, but not members, to leave at most so many; return cuts and longest."""
        cuts = self._forest.cuts
        if self._forest.n_members == 1:
            cuts = [*cuts[: -1 : -(-(len(cuts) - 1) // most)], cuts[-1]]
        return np.array(cuts), max(map(operator.sub, cuts[1:], cuts))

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
