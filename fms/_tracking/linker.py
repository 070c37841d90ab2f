"""Give the cells of each new frame their identities."""

import numpy as np

from fms._core.checks import check_count
from fms._segmentation.instances import Instances
from fms._segmentation.runs import Runs
from fms._tracking.cells import YOUTH, Cells, Scene, compare, describe
from fms._tracking.events import Story, explain
from fms._tracking.lineage import Lineage, build_lineage, detection_dtype
from fms._tracking.touching import find_hidden, separate
from fms._tracking.trust import Trust

EXPERIENCED = 30
"""With fewer links than this to learn from, a frame is linked again with its own lessons."""


class Linker:
    """Links frames in order. A frame's labels are final at once, and no image is kept."""

    def __init__(self, max_gap: int = 2) -> None:
        check_count("max_gap", max_gap, least=0)
        self.max_gap = max_gap
        self.frames = 0
        self._next_id = 1
        self._trust = Trust.untrained()
        self._last: tuple[Runs, Cells] | None = None
        """The last frame, and the open tracks: first its labels, then those that it missed."""
        self._detections = bytearray()
        self._births = bytearray()

    def link(self, instances: Instances) -> Runs:
        """Return the next frame's runs, labelled by track."""
        runs, cells = instances.runs, describe(instances)
        tracks = cells.where(np.arange(0)) if self._last is None else self._last[1]
        sources, parents = np.full((2, len(cells.sizes)), -1)
        drift = np.zeros(len(runs.shape))
        if self._last is not None and len(tracks.sizes) and len(cells.sizes):
            scene = compare(tracks, cells, self._last[0], runs, self._trust.persistence)
            story, drift = self._explain(scene), scene.drift
            near = scene.pairs.tracks
            sources[story.links // near.shape[1]] = near.flat[story.links]
            parents[story.divisions[:, 1:]] = story.divisions[:, :1]
            if hidden := find_hidden(scene, story, sources, parents):
                runs, origins, sources = separate(runs, scene, hidden, sources)
                cells = describe(Instances(runs, cells.vectors[origins]))
                cells.ages[np.isin(origins, list(hidden))] = -1  # this frame does not count
                parents = parents[origins]
        self._identify(cells, tracks, sources, parents, drift)
        self._record(cells)
        self._last = runs, self._still_open(cells, tracks, np.append(sources, parents), drift)
        self.frames += 1
        return runs.relabel(np.append(0, cells.ids))

    def lineage(self) -> Lineage:
        """Return the lineage of the frames so far."""
        ndim = 2 if self._last is None else len(self._last[0].shape)
        detections = np.frombuffer(self._detections, detection_dtype(ndim)).copy()
        return build_lineage(detections, np.frombuffer(self._births, np.int64).reshape(-1, 2))

    def _explain(self, scene: Scene) -> Story:
        """Choose the frame's story, and learn from it."""
        trust = self._trust
        story = explain(scene, trust)
        possible = min(int(np.count_nonzero(scene.tracks.missed == 0)), len(scene.cells.sizes))
        if 2 * _explained(story) < possible and (possible > 1 or not trust.experience):
            # Cells do not all get replaced at once; rather, the vectors have stopped holding.
            fresh = explain(scene, Trust.sceptical())
            if 4 * len(fresh.links) >= 3 * possible:
                trust, story = Trust.sceptical(), fresh
        taught = trust.taught(scene, story.links)
        for _ in range(3 if trust.experience < min(EXPERIENCED, 2 * possible) else 0):
            links, story = story.links, explain(scene, taught)
            if np.array_equal(links, story.links):
                break
            taught = trust.taught(scene, story.links)
        self._trust = taught
        return story

    def _identify(
        self,
        cells: Cells,
        tracks: Cells,
        sources: np.ndarray,
        parents: np.ndarray,
        drift: np.ndarray,
    ) -> None:
        """Fill in the cells' ids, ages and velocities, given the track that each goes on from."""
        old, new = np.flatnonzero(sources >= 0), np.flatnonzero(sources < 0)
        before = tracks.where(sources[old])
        cells.ids[old] = before.ids
        cells.ids[new] = self._next_id + np.arange(len(new))
        # One id stays free for each closed gap: CtcWriter needs a new label there.
        self._next_id += len(new) + int(np.count_nonzero(before.missed))
        cells.ages[:] += 1
        cells.ages[old] += before.ages
        steps = cells.centroids[old] - before.centroids - drift
        cells.velocities[old] = steps / (before.missed[:, None] + 1)
        born = np.flatnonzero(parents >= 0)
        cells.youth[old], cells.youth[born] = np.maximum(before.youth - 1, 0), YOUTH
        self._births += np.column_stack([cells.ids[born], tracks.ids[parents[born]]]).tobytes()

    def _record(self, cells: Cells) -> None:
        ndim = cells.centroids.shape[1]
        rows = np.empty(len(cells.ids), detection_dtype(ndim))
        rows["track_id"], rows["frame"], rows["size"] = cells.ids, self.frames, cells.sizes
        for axis, values in zip("zyx"[-ndim:], cells.centroids.T, strict=True):
            rows[axis] = values
        self._detections += rows.tobytes()

    def _still_open(
        self, cells: Cells, tracks: Cells, used: np.ndarray, drift: np.ndarray
    ) -> Cells:
        waiting = tracks.missed < self.max_gap
        waiting[used[used >= 0]] = False
        lost = tracks.where(waiting)
        lost = lost._replace(missed=lost.missed + 1, centroids=lost.centroids + drift)
        return Cells(*map(np.concatenate, zip(cells, lost, strict=True)))


def _explained(story: Story) -> int:
    return len(story.links) + len(story.divisions)
