"""Segment a video's frames in parallel, for the tracker to take in order."""

from collections.abc import Iterable, Iterator

from fms._dask.segmenting import Labelled, Segmenter
from fms._segmentation.frames import Frame
from fms._tracking.segmented import Segmented


def embedded_frames(segmenter: Segmenter, frames: Iterable[Frame]) -> Iterator[Segmented]:
    """Yield what the tracker takes for each frame of embeddings."""
    for found in _with_one_bandwidth(segmenter, frames):
        yield Segmented(found.whole(), found.vectors)


def _with_one_bandwidth(segmenter: Segmenter, frames: Iterable[Frame]) -> Iterator[Labelled]:
    """Take an estimate from the first frame with cells for all the rest, as in memory."""
    timed = enumerate(frames)
    while segmenter.settings.options.bandwidth is None and (first := next(timed, None)):
        (found,) = segmenter.run([first], describe=True)
        if found.n_cells:
            segmenter.settings = segmenter.settings.with_options(bandwidth=found.bandwidth)
        yield found
    yield from segmenter.run(timed, describe=True)
