"""A trained network, from images to embeddings, cells and tracks."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fms._core.checks import as_positive
from fms._tracking.segmented import Segmented
from fms._tracking.sliding_window import WindowTracker
from fms._tracking.tracks import Tracks

from ._calibration import Calibration, calibrate
from ._channels import to_grey
from ._files import load_network
from ._levels import clean, shared_levels
from ._network import Network, best_device
from ._pipeline import Pipeline
from ._scale import working_scale

_TILE_CONTEXT = 128  # pixels at the network's scale


class Model:
    """A trained network; `load` makes one.

    Its methods take 2D images of any size and number type. Their `diameter` is that of a typical
    cell, in pixels. By default it is estimated by a quick first pass, over the first frame that
    shows cells. `segment` and `track` warn if they find no cell in images that are not blank.
    """

    def __init__(self, network: Network) -> None:
        self._network = network

    def __repr__(self) -> str:
        weights = sum(parameter.numel() for parameter in self._network.parameters())
        return f"Model({self._network.architecture.head!r} head, {weights:,} weights)"

    def segment(
        self,
        image: Any,
        diameter: float | None = None,
        *,
        channel: int | None = None,
        exclude_border: bool = False,
    ) -> np.ndarray:
        """Find the cells of an image.

        Parameters
        ----------
        image : array of shape (H, W), (H, W, C) or (C, H, W)
        diameter : float, optional
            Of a typical cell, in pixels.
        channel : int, optional
            The channel that shows the cells. Channels lie along an image's first or last axis,
            whichever is shorter. Without it RGB is averaged; other channels give a warning or an
            error.
        exclude_border : bool, default False
            Leave out the cells that touch the image's edge.

        Returns
        -------
        int32 NumPy array of shape (H, W)
            0 for background, and 1 to n for the cells.

        Examples
        --------
        >>> import fms.rshn, numpy as np
        >>> y, x = np.mgrid[:64, :64]
        >>> int(fms.rshn.load().segment(np.hypot(y - 30, x - 30) < 12).max())
        1
        """
        pipeline = Pipeline(self._network, diameter, channel, exclude_border=exclude_border)
        labels = pipeline.segmented(image).runs.paint()
        pipeline.warn_if_nothing_found()
        return labels

    def track(
        self,
        frames: Any,
        diameter: float | None = None,
        *,
        channel: int | None = None,
        max_gap: int = 2,
    ) -> Tracks:
        """Find the cells of a video, and follow them through time and division.

        Parameters
        ----------
        frames : array of shape (T, H, W), (T, H, W, C) or (T, C, H, W), or an iterable of images
            Read one at a time. The network remembers the earlier ones.
        diameter : float, optional
            Of a typical cell, in pixels.
        channel : int, optional
            As for `segment`.
        max_gap : int, default 2
            The most frames in a row that a cell may be missing from, and keep its track.

        Returns
        -------
        Tracks
            As from `fms.track`: `labels` of shape (T, H, W), `lineage` and `to_ctc(folder)`.

        Examples
        --------
        >>> import fms.rshn, numpy as np
        >>> y, x = np.mgrid[:64, :64]
        >>> frames = [np.hypot(y - 30, x - 25 - 3 * t) < 12 for t in range(3)]
        >>> len(fms.rshn.load().track(frames).lineage)
        1
        """
        return WindowTracker(max_gap).collect(self._segmented(frames, diameter, channel=channel))

    def embed(
        self, frames: Any, diameter: float | None = None, *, channel: int | None = None
    ) -> np.ndarray:
        """Return pixel embeddings, for `fms.segment`, `fms.track` or `fms.meanshift`.

        Parameters
        ----------
        frames : array of shape (T, H, W), (T, H, W, C) or (T, C, H, W), or an iterable of images
            Or one image, of shape (H, W) or (H, W, 3); with `channel`, any array of three axes.
        diameter : float, optional
            Of a typical cell, in pixels.
        channel : int, optional
            As for `segment`.

        Returns
        -------
        float32 NumPy array of shape (T, 16, H, W), or (16, H, W) for one image
            Unit vectors, made for the cosine metric at bandwidth 0.1. The background points
            along the first axis.

        Examples
        --------
        >>> import fms.rshn, numpy as np
        >>> fms.rshn.load().embed(np.zeros((2, 40, 50))).shape
        (2, 16, 40, 50)
        """
        pipeline = Pipeline(self._network, diameter, channel)
        if _is_one_image(frames) or (channel is not None and getattr(frames, "ndim", 0) == 3):
            return pipeline.embedding(frames)
        return np.stack([pipeline.embedding(frame) for frame in _each_frame(frames)])

    def _segmented(
        self, frames: Any, diameter: float | None = None, **keywords: Any
    ) -> Iterator[Segmented]:
        """Yield each frame's cells; the keywords are `channel` and those of `fms.segment`."""
        pipeline = Pipeline(self._network, diameter, **keywords)
        yield from map(pipeline.segmented, _each_frame(frames))
        pipeline.warn_if_nothing_found()

    def _calibrate(self, samples: Iterable[Any], diameter: float | None) -> Calibration:
        """Measure, on crops of a large image, what its tiles must share."""
        normalization = self._network.architecture.normalization
        planes = [clean(to_grey(sample), normalization) for sample in samples]
        diameter = None if diameter is None else as_positive("diameter", diameter)
        found = calibrate(self._network, planes, diameter)
        scale = working_scale(found.diameter, normalization)
        levels = shared_levels(planes, scale, normalization, found.sign)
        return found._replace(levels=levels, context=round(_TILE_CONTEXT / scale))


def load(source: str | os.PathLike[str] = "nuclei") -> Model:
    """Load a trained network, onto a CUDA device if torch has one. This never runs a file's code.

    Parameters
    ----------
    source : "nuclei", "cells", "cosine" or path, default "nuclei"
        "nuclei" finds fluorescent or stained nuclei, and "cells" whole cells in transmitted light.
        "cosine" finds nuclei by the paper's own method. A path names a file from ``fms train``.

    Returns
    -------
    Model
        With the methods `segment`, `track` and `embed`.

    Examples
    --------
    >>> import fms.rshn, numpy as np
    >>> model = fms.rshn.load()
    >>> int(model.segment(np.zeros((64, 64))).max())
    0
    """
    return Model(load_network(source)[0].to(best_device()))


def _is_one_image(frames: Any) -> bool:
    shape: tuple[int, ...] = getattr(frames, "shape", ())
    return len(shape) == 2 or (len(shape) == 3 and shape[-1] in (1, 3, 4))


def _each_frame(frames: Any) -> Iterator[Any]:
    if _is_one_image(frames):
        raise ValueError(
            f"shape {tuple(frames.shape)} is one image, not a video; use segment, or pass a "
            "(T, H, W) array or a list of images"
        )
    if getattr(frames, "shape", ()):  # an array on disk is read a frame at a time
        video = frames
        frames = (video[index] for index in range(video.shape[0]))
    if not isinstance(frames, Iterable) or isinstance(frames, str | bytes):
        raise TypeError(f"frames must be an array or an iterable of images, not {frames!r}")
    count = 0
    for frame in frames:
        count += 1
        yield frame
    if not count:
        raise ValueError("there are no frames; has the iterator been used up?")
