"""The controls that both widgets have: a layer, its channel, a model and a diameter."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container, FileEdit, FloatSpinBox, SpinBox
from napari.layers import Image

from fms._napari.layers import Planes, full_size

SHIPPED_MODELS = ("nuclei", "cells", "cosine")
OWN_MODEL = "from a file"
NO_AXIS = -1
CHANNEL_LABELS = ("c", "ch", "channel", "channels")
MOST_CHANNELS_LAST = 8
"""A last axis this short is taken for channels, since no image is so narrow."""
LARGEST_DIAMETER = 10_000


class Inputs(Container):
    """Offers the viewer's layers of these `kinds`; the other controls show for an image."""

    def __init__(self, viewer: Any, kinds: tuple[type, ...]) -> None:
        self.layer = layer_choice(viewer, "layer", lambda layer: isinstance(layer, kinds))
        self.channel_axis = ComboBox(
            label="channel axis",
            choices=self._axes,
            tooltip="With none, each plane is an image of its own, and RGB is averaged.",
        )
        self.channel = SpinBox(label="channel", tooltip="Counted from 0.")
        self.model = ComboBox(
            label="model",
            choices=[*SHIPPED_MODELS, OWN_MODEL],
            tooltip="nuclei: fluorescent or stained. cells: whole cells in transmitted light.",
        )
        self.model_file = FileEdit(label="model file", tooltip="As written by fms train.")
        self.diameter = FloatSpinBox(
            label="diameter", max=LARGEST_DIAMETER, step=1, tooltip="Of a typical cell, in pixels."
        )
        self.diameter.native.setSpecialValueText("estimate")
        self.diameter.native.setSuffix(" pixels")
        model = self.model, self.model_file, self.diameter
        super().__init__()
        self.extend([self.layer, self.channel_axis, self.channel, *model])  # lines the labels up
        self.margins = (0, 0, 0, 0)
        self._guessed_for: Any = None
        for control in (self.layer, self.channel_axis, self.model):
            control.changed.connect(self._update)
        self._update()

    @property
    def is_image(self) -> bool:
        return isinstance(self.layer.value, Image)

    def planes(self) -> Planes:
        if self.layer.value is None:
            raise ValueError("open an image first; File > Open Sample > fms has one")
        axis = self.channel_axis.value
        return Planes(self.layer.value, None if axis == NO_AXIS else axis, self.channel.value)

    def model_loader(self) -> Callable[[], Any]:
        """Return what loads the model, which takes seconds the first time."""
        if self.model.value != OWN_MODEL:
            return partial(_load, self.model.value)
        if not self.model_file.value.is_file():
            raise ValueError("choose a model file, as written by fms train")
        return partial(_load, self.model_file.value)

    def _axes(self, _: ComboBox) -> list[tuple[str, int]]:
        if not self.is_image:
            return [("none", NO_AXIS)]
        shape = full_size(self.layer.value).shape
        if len(shape) < 3:
            return [("none", NO_AXIS)]
        return [("none", NO_AXIS), *((f"axis {i}, of {size}", i) for i, size in enumerate(shape))]

    def _update(self) -> None:
        layer = self.layer.value
        with self.channel_axis.changed.blocked():
            self.channel_axis.reset_choices()
            if (key := layer and layer.unique_id) != self._guessed_for:
                self._guessed_for = key
                self.channel_axis.value = _likely_channel_axis(layer) if self.is_image else NO_AXIS
        has_channel = self.channel_axis.value != NO_AXIS
        if has_channel:
            self.channel.max = full_size(layer).shape[self.channel_axis.value] - 1
        needs_model = layer is None or self.is_image
        self.channel_axis.visible = len(self.channel_axis.choices) > 1
        self.channel.visible = has_channel
        self.model.visible = self.diameter.visible = needs_model
        self.model_file.visible = needs_model and self.model.value == OWN_MODEL


def layer_choice(viewer: Any, label: str, suits: Callable[[Any], bool]) -> ComboBox:
    """Return a list of the layers that suit, which follows the viewer's."""
    box = ComboBox(
        label=label,
        choices=lambda _: [(layer.name, layer) for layer in viewer.layers if suits(layer)],
    )
    events = viewer.layers.events
    for event in (events.inserted, events.removed, events.reordered, events.renamed):
        event.connect(box.reset_choices)
    return box


def _likely_channel_axis(layer: Any) -> int:
    if layer.rgb or layer.ndim < 3:
        return NO_AXIS
    for axis, label in enumerate(layer.axis_labels):
        if label.lower() in CHANNEL_LABELS:
            return axis
    return layer.ndim - 1 if full_size(layer).shape[-1] <= MOST_CHANNELS_LAST else NO_AXIS


def _load(source: Any) -> Any:
    import fms.rshn

    return fms.rshn.load(source)
