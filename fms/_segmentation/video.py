"""A video and its masks, checked, and taken a frame at a time."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from fms._segmentation.frames import as_sliceable


def frames_with_masks(frames: Any, mask: Any) -> Iterator[tuple[Any, Any]]:
    """Pair each frame with its mask: None, the one for all, or its own."""
    if hasattr(frames, "shape") and len(frames.shape) not in (4, 5):
        raise ValueError(
            "a video has time, channels and 2 or 3 axes of space, not shape "
            f"{tuple(frames.shape)}; use fms.segment for one frame, and fms.rshn for images"
        )
    masks, missing = None, object()
    for index, frame in enumerate(_along_time(frames, "embeddings")):
        frame = as_sliceable(frame, "each frame")
        if masks is None:
            for_all = mask is None or len(getattr(mask, "shape", ())) == len(frame.shape) - 1
            masks = itertools.repeat(mask) if for_all else _along_time(mask, "mask")
        if (own := next(masks, missing)) is missing:
            raise ValueError(f"mask ends after {index} frames; give one for each frame")
        yield frame, own
    if masks is not None and not for_all and next(masks, missing) is not missing:
        raise ValueError(f"mask has more than the video's {index + 1} frames; give one for each")


class LazyFrame:
    """One frame of a video on disk, of which only the slices asked for are read."""

    def __init__(self, video: Any, index: int) -> None:
        self.video, self.index, self.shape = video, index, tuple(video.shape[1:])

    def __getitem__(self, box: tuple[slice, ...]) -> Any:
        return self.video[self.index, *box]


def _along_time(video: Any, name: str) -> Iterator[Any]:
    if hasattr(video, "shape") and hasattr(video, "__getitem__"):
        return (LazyFrame(video, index) for index in range(video.shape[0]))
    if not isinstance(video, Iterable) or isinstance(video, str | bytes):
        raise TypeError(f"{name} must be an array or an iterable of frames, not {video!r}")
    return iter(video)
