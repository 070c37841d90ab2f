"""Track a stream of segmented frames."""

from collections.abc import Iterable, Iterator

import numpy as np

from fms._segmentation.instances import Instances
from fms._segmentation.runs import Runs
from fms._tracking.lineage import Lineage
from fms._tracking.linker import Linker
from fms._tracking.segmented import Segmented
from fms._tracking.tracks import Tracks


class WindowTracker:
    """Tracks one video."""

    def __init__(self, max_gap: int = 2) -> None:
        self._linker = Linker(max_gap)

    def track(self, frames: Iterable[Segmented]) -> Iterator[Runs]:
        """Yield each frame's final runs, labelled by track, some frames after it was read."""
        for runs, vectors, *_ in frames:
            vectors = np.zeros((runs.count, 1)) if vectors is None else vectors
            yield self._linker.link(Instances(runs, vectors))

    def lineage(self) -> Lineage:
        """Return the lineage of the frames yielded so far."""
        return self._linker.lineage()

    def collect(self, frames: Iterable[Segmented]) -> Tracks:
        """Track all the frames and keep their labels."""
        linked = list(self.track(frames))
        if not linked:
            raise ValueError("there are no frames to track; has the iterator been used up?")
        labels = np.empty((len(linked), *linked[0].shape), np.int32)
        for image, runs in zip(labels, linked, strict=True):
            image[...] = runs.paint()
        return Tracks(labels, self.lineage())
