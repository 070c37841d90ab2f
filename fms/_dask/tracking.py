"""Segment a video's frames in parallel, and link them in order."""

from collections.abc import Iterable, Iterator

from fms._dask.segmenting import Labelled, Segmenter
from fms._segmentation.frames import Frame
from fms._segmentation.instances import Instances
from fms._segmentation.runs import Runs
from fms._tracking.linker import Linker
from fms._tracking.segmented import Segmented


def embedded_frames(segmenter: Segmenter, frames: Iterable[Frame]) -> Iterator[Segmented]:
    """Yield what the tracker takes for each frame of embeddings."""
    for found in _with_one_bandwidth(segmenter, frames):
        yield Segmented(found.whole(), found.vectors)


def link_frames(segmenter: Segmenter, linker: Linker, frames: Iterable[Frame]) -> Iterator[Runs]:
    """Yield each frame's runs, labelled by track."""
    for found in _with_one_bandwidth(segmenter, frames):
        assert found.vectors is not None
        yield linker.link(Instances(found.whole(), found.vectors))


def _with_one_bandwidth(segmenter: Segmenter, frames: Iterable[Frame]) -> Iterator[Labelled]:
    """Take an estimate from the first frame with cells for all the rest, as `Tracker` does."""
    timed = enumerate(frames)
    while segmenter.settings.options.bandwidth is None and (first := next(timed, None)):
        (found,) = segmenter.run([first], describe=True)
        if found.n_cells:
            segmenter.settings = segmenter.settings.with_options(bandwidth=found.bandwidth)
        yield found
    yield from segmenter.run(timed, describe=True)
