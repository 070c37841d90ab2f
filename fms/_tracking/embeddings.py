"""From a video of embeddings to what the tracker takes."""

from collections.abc import Iterable, Iterator
from typing import Any

from fms._core.scheduler import Scheduler
from fms._segmentation.frames import Frame, naming_frame
from fms._segmentation.segment import segment_frame
from fms._segmentation.settings import Settings
from fms._tracking.segmented import Segmented


def clustered_frames(video: Iterable[tuple[Any, Any]], settings: Settings) -> Iterator[Segmented]:
    """Segment each embedding under its mask, starting from the modes of the frame before."""
    settings = settings.with_options(scheduler=Scheduler())
    axis, modes, first_layout = settings.channel_axis, None, None
    for index, (embedding, mask) in enumerate(video):
        frame = Frame(embedding, mask, axis)
        layout = tuple(frame.embedding.shape)
        axis, first_layout = frame.axis, first_layout or layout
        if layout != first_layout:
            raise ValueError(
                f"frame {index} has shape {layout}, but the first has {first_layout}; "
                "crop or pad the frames to one shape"
            )
        with naming_frame(index):
            found = segment_frame(frame, settings, hints=modes, describe=True)
        if found.runs.count:
            modes = found.modes
            if settings.options.bandwidth is None:
                settings = settings.with_options(bandwidth=found.bandwidth)
        yield Segmented(found.runs, found.vectors)
