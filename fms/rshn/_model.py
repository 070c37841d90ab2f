"""A trained network, from images to embeddings, cells and tracks."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fms._tracking.tracks import Tracks

from ._files import SHIPPED, load_network
from ._network import Network, best_device
from ._pipeline import ImageTracker, Pipeline


class Model:
    """A trained network; `load` makes one.

    Its methods take 2D images of bright nuclei on a dark background, of any size and number type,
    grey or colour. Their `diameter` is that of a typical cell, in pixels. By default it is
    estimated by a quick first pass, over the first frame that shows cells.
    """

    def __init__(self, network: Network) -> None:
        self._network = network

    def __repr__(self) -> str:
        weights = sum(parameter.numel() for parameter in self._network.parameters())
        return f"Model({self._network.architecture.head!r} head, {weights:,} weights)"

    def segment(self, image: Any, diameter: float | None = None) -> np.ndarray:
        """Find the cells of an image.

        Parameters
        ----------
        image : array of shape (H, W), (H, W, 3), (H, W, 4) or (3, H, W)
        diameter : float, optional
            Of a typical cell, in pixels.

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
        return Pipeline(self._network, diameter).instances(image).runs.paint()

    def track(self, frames: Any, diameter: float | None = None) -> Tracks:
        """Find the cells of a video, and follow them through time and division.

        Parameters
        ----------
        frames : array of shape (T, H, W) or (T, H, W, 3), or an iterable of images
            Read one at a time. The network remembers the earlier ones.
        diameter : float, optional
            Of a typical cell, in pixels.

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
        tracker = self._tracker(diameter)
        labels = np.stack([tracker.step(frame) for frame in _each_frame(frames)])
        return Tracks(labels, tracker.lineage())

    def embed(self, frames: Any, diameter: float | None = None) -> np.ndarray:
        """Return pixel embeddings, for `fms.segment`, `fms.track` or `fms.meanshift`.

        Parameters
        ----------
        frames : array of shape (T, H, W) or (T, H, W, 3), or an iterable of images
            Or one image, of shape (H, W) or (H, W, 3).
        diameter : float, optional
            Of a typical cell, in pixels.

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
        pipeline = Pipeline(self._network, diameter)
        if _is_one_image(frames):
            return pipeline.embedding(frames)
        return np.stack([pipeline.embedding(frame) for frame in _each_frame(frames)])

    def _tracker(self, diameter: float | None = None, **keywords: Any) -> ImageTracker:
        """Return the streaming form of `track`; the keywords are as for `fms.track`."""
        return ImageTracker(self._network, diameter, **keywords)


def load(source: str | os.PathLike[str] = SHIPPED) -> Model:
    """Load a trained network, onto a CUDA device if torch has one. This never runs a file's code.

    Parameters
    ----------
    source : "nuclei" or path, default "nuclei"
        The shipped model for fluorescent nuclei, or a file written by ``fms train``.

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
