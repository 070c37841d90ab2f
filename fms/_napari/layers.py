"""Read a layer's planes, and place a result where the layer lies."""

from collections.abc import Iterator
from typing import Any

import numpy as np


class Planes:
    """The pixels of an image or labels layer, or one channel of them. Nothing is read until asked.

    A result keeps the channel's axis, one deep, so that the viewer's sliders still match; the
    first axis needs no such place, since napari lines layers up by their last axes.
    """

    def __init__(self, layer: Any, channel_axis: int | None = None, channel: int = 0) -> None:
        self.name: str = layer.name
        self._data = full_size(layer)
        self._channel_axis, self._channel = channel_axis, channel
        # The colours of RGB are an axis of the data, but not of the layer.
        self._kept_axis = channel_axis if channel_axis in range(1, layer.ndim) else None
        self._axes = [axis for axis in range(layer.ndim) if axis != channel_axis]
        self.shape = tuple(self._data.shape[axis] for axis in self._axes)
        if len(self.shape) < 2:
            raise ValueError(f"without its channel axis, {self.name} is no image; choose none")
        self.placement = _placement(layer, channel_axis, channel)

    def each(self, leading: int) -> Iterator[np.ndarray]:
        """Yield what lies at each index of the first `leading` axes."""
        for index in np.ndindex(self.shape[:leading]):
            key: list[Any] = [slice(None)] * len(self._data.shape)
            for axis, at in zip(self._axes, index, strict=False):
                key[axis] = at
            if self._channel_axis is not None:
                key[self._channel_axis] = self._channel
            yield np.asarray(self._data[tuple(key)])

    def as_layer_labels(self, labels: np.ndarray) -> np.ndarray:
        """Give labels of `shape` the axes that `placement` is for."""
        return np.expand_dims(labels, self._kept_axis) if self._kept_axis else labels

    def as_layer_tracks(self, rows: np.ndarray) -> np.ndarray:
        """Do the same for rows of a track's number and its place."""
        return np.insert(rows, 1 + self._kept_axis, 0, axis=1) if self._kept_axis else rows


def full_size(layer: Any) -> Any:
    """Return a layer's array; of a pyramid, the finest level."""
    return layer.data[0] if layer.multiscale else layer.data


def _placement(layer: Any, channel_axis: int | None, channel: int) -> dict[str, Any]:
    """Return the keywords that put a new layer over this one."""
    scale, translate = np.array(layer.scale, float), np.array(layer.translate, float)
    if channel_axis is not None and channel_axis < layer.ndim:
        translate[channel_axis] += channel * scale[channel_axis]
    shear = np.array(layer.shear)
    if shear.ndim == 1:
        shear = np.eye(layer.ndim)
        shear[np.triu_indices(layer.ndim, 1)] = layer.shear
    kept = slice(1 if channel_axis == 0 else 0, None)
    return {
        "scale": scale[kept],
        "translate": translate[kept],
        "rotate": np.array(layer.rotate)[kept, kept],
        "shear": shear[kept, kept],
        "affine": np.array(layer.affine.affine_matrix)[kept, kept],
        "units": layer.units[kept],
        "axis_labels": layer.axis_labels[kept],
    }
