"""Track a stream of frames: decide a window of them together, keep its first half, and move on."""

from collections.abc import Iterable, Iterator

import numpy as np

from fms._core.checks import check_count
from fms._segmentation.runs import Runs
from fms._tracking.backlog import Backlog, Pending
from fms._tracking.cells import Cells, typical_radius
from fms._tracking.decision import Decision, decide
from fms._tracking.learning import Counts, Statistics, added
from fms._tracking.ledger import Ledger, repaired_runs
from fms._tracking.lineage import Lineage
from fms._tracking.segmented import Segmented
from fms._tracking.tracks import Tracks
from fms._tracking.window import Window, open_window

STRIDE = 6
"""Frames that become final at a time."""
LOOKAHEAD = 6
"""Later frames that are in view then."""
EXPERIENCED = 200
"""Cells decided, until which each window is rehearsed."""
PLENTY = 2000
"""Cells in a window from which one rehearsal teaches enough."""
BRIGHTNESS_MEMORY = 0.8
"""What a cell's usual brightness keeps of itself in a frame."""


class WindowTracker:
    """Tracks one video. It holds the runs of STRIDE + LOOKAHEAD frames, and no image."""

    def __init__(self, max_gap: int = 2) -> None:
        check_count("max_gap", max_gap, least=0)
        self._max_gap = int(max_gap)
        self._backlog, self._ledger = Backlog(), Ledger()
        self._ends: Cells | None = None
        """The cells of final frames that may yet go on."""
        self._counts: Counts = {}
        self._experience = 0

    def track(self, frames: Iterable[Segmented]) -> Iterator[Runs]:
        """Yield each frame's final runs, labelled by track, some frames after it was read."""
        for frame in frames:
            if len(self._backlog.frames) == STRIDE + LOOKAHEAD:
                yield from self._advance(STRIDE)
            self._backlog.append(frame)
        yield from self._advance(len(self._backlog.frames), is_last=True)

    def lineage(self) -> Lineage:
        """Return the lineage of the frames that are final."""
        return self._ledger.lineage()

    def collect(self, frames: Iterable[Segmented]) -> Tracks:
        """Track all the frames and keep their labels."""
        linked = list(self.track(frames))
        if not linked:
            raise ValueError("there are no frames to track; has the iterator been used up?")
        labels = np.empty((len(linked), *linked[0].shape), np.int32)
        for image, runs in zip(labels, linked, strict=True):
            image[...] = runs.paint()
        return Tracks(labels, self.lineage())

    def _advance(self, n_final: int, is_last: bool = False) -> list[Runs]:
        """Decide the backlog, and return its first frames."""
        backlog, first = self._backlog, self._ledger.n_frames
        regions, touching = backlog.regions(self._ends)
        final, backlog.frames = backlog.frames[:n_final], backlog.frames[n_final:]
        if regions is None:
            none = np.arange(0)
            return [self._ledger.record(frame, frame.runs, none, none) for frame in final]

        unit, counts = typical_radius(regions), self._counts
        for _ in range(1 + self._rehearsals(len(regions.size), is_last)):
            scaled = regions.in_units(unit)
            window = open_window(scaled, touching, first, backlog.n_read - 1, self._max_gap)
            statistics = Statistics(counts, len(unit))
            decision = decide(window, statistics)
            # Each frame is in two windows.
            counts = added(self._counts, statistics.fresh, STRIDE / (STRIDE + LOOKAHEAD))
            cells = _with_history(window.cells.in_units(1 / unit), decision, first)
            _hand_down(window, decision, cells, regions)
        self._counts = counts
        self._experience += len(regions.size)

        starts = np.searchsorted(regions.frame, np.arange(first, backlog.n_read + 1))
        linked = [
            self._finish(frame, start, window, decision, cells)
            for frame, start in zip(final, starts, strict=False)
        ]
        self._ends = self._open_ends(cells, decision)
        for frame, start in zip(backlog.frames, starts[n_final:], strict=False):
            for column, decided in zip(frame.cells, regions, strict=True):
                if len(column):
                    column[:] = decided[start : start + len(column)]
        return linked

    def _rehearsals(self, n_cells: int, is_last: bool) -> int:
        """Return how often to decide a window only to learn from it."""
        if self._experience >= EXPERIENCED:
            return int(is_last)  # the last frames get no second window
        return 1 if n_cells > PLENTY else 2

    def _finish(
        self, frame: Pending, start: int, window: Window, decision: Decision, cells: Cells
    ) -> Runs:
        """Make the next frame final; its regions are the rows of `cells` from `start` on."""
        time, events = self._ledger.n_frames, decision.events
        rows = np.flatnonzero(decision.exists & (cells.frame == time))
        rows = rows[np.argsort(window.region[rows], kind="stable")]

        linked = cells.frame[events.target] == time
        sources = events.source[linked]
        cells.track[events.target[linked]] = cells.track[sources]
        cells.born[events.target[linked]] = cells.born[sources]
        new = rows[cells.track[rows] == 0]
        gaps = int(np.count_nonzero(cells.frame[sources] < time - 1))
        cells.track[new] = self._ledger.new_ids(len(new), gaps)
        divided = cells.frame[events.children[:, 0]] == time
        children, parents = events.children[divided].ravel(), np.repeat(events.parent[divided], 2)
        cells.born[children] = time
        self._ledger.record_births(cells.track[children], cells.track[parents])

        labels = window.region[rows] - start + 1
        cell_of_label = np.zeros(frame.runs.count + 1, np.intp)
        cell_of_label[labels] = np.arange(len(rows))
        repairs, replaced = window.repairs.replaced.T
        for index in np.flatnonzero(window.is_merged[rows]):
            cell_of_label[replaced[repairs == window.repair[rows[index]]] - start + 1] = index
        clumps = {label: np.flatnonzero(labels == label) for label in labels[window.is_part[rows]]}
        runs = repaired_runs(frame.runs, cell_of_label, clumps, cells.take(rows))
        return self._ledger.record(frame, runs, cells.track[rows], labels - 1)

    def _open_ends(self, cells: Cells, decision: Decision) -> Cells:
        events, first = decision.events, self._ledger.n_frames
        is_open = decision.exists & (cells.frame < first)
        is_open &= cells.frame >= first - 1 - min(self._max_gap, first)
        is_open[events.source[cells.frame[events.target] < first]] = False
        is_open[events.parent[cells.frame[events.children[:, 0]] < first]] = False
        rows = np.flatnonzero(is_open)
        return cells.take(rows[np.argsort(cells.frame[rows], kind="stable")])


def _with_history(cells: Cells, decision: Decision, first: int) -> Cells:
    """Fill in what the chosen links say of each cell's steps and past."""
    source, target = decision.events.source, decision.events.target
    undecided = cells.frame >= first
    cells.step_out[:] = cells.step_in[undecided] = np.nan
    cells.born[undecided] = cells.usual_brightness[undecided] = np.nan
    span = cells.frame[target] - cells.frame[source]
    steps = (cells.position[target] - cells.position[source]) / span[:, None]
    cells.step_out[source] = cells.step_in[target] = steps
    for frame in np.unique(cells.frame[target]):
        now = cells.frame[target] == frame
        before, after = source[now], target[now]
        usual, last = cells.usual_brightness[before], cells.brightness[before]
        usual = BRIGHTNESS_MEMORY * usual + (1 - BRIGHTNESS_MEMORY) * last
        cells.usual_brightness[after] = np.where(np.isnan(usual), last, usual)
        cells.born[after] = cells.born[before]
    return cells


def _hand_down(window: Window, decision: Decision, cells: Cells, regions: Cells) -> None:
    """Give the regions the history of the cells that they were read as, for the next decision."""
    rows = np.flatnonzero(decision.exists)
    for name in ("step_in", "step_out", "usual_brightness", "born"):
        getattr(regions, name)[window.region[rows]] = getattr(cells, name)[rows]
