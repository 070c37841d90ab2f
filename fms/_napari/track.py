"""The Track widget: from an image or labels layer to tracks, and from those to files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, FileEdit, SpinBox
from napari.layers import Image, Labels

import fms
from fms._napari.inputs import Inputs, layer_choice
from fms._napari.jobs import Job, JobPanel, Plan, counted
from fms._napari.layers import Planes

RESULT = "fms"
"""The key of the `Result` in a tracks layer's metadata."""

CHALLENGE, GEFF = "Challenge folder", "GEFF"


@dataclass
class Result:
    tracks: fms.Tracks
    is_edited: bool = False
    """The labels layer shares its pixels with `tracks`, whose lineage does not follow an edit."""

    def note_edit(self, _: Any) -> None:
        self.is_edited = True


class TrackWidget(Container):
    """Tracks along a layer's first axis, apart from its channels."""

    def __init__(self, napari_viewer: Any) -> None:
        self._viewer = napari_viewer
        self.inputs = Inputs(napari_viewer, (Image, Labels))
        self.max_gap = SpinBox(
            label="max gap", value=2, tooltip="A cell missed for this many frames keeps its label."
        )
        self.inputs.append(self.max_gap)
        self.job = JobPanel("Track", self._plan)
        self.saving = Saving(napari_viewer)
        super().__init__(widgets=[self.inputs, self.job, self.saving], labels=False)

    def _plan(self) -> Plan:
        planes, is_image = self.inputs.planes(), self.inputs.is_image
        _check_is_video(planes, is_image)
        load = self.inputs.model_loader() if is_image else None
        diameter, max_gap = self.inputs.diameter.value or None, self.max_gap.value

        def work(job: Job) -> fms.Tracks:
            frames = job.counting(planes.each(1), planes.shape[0])
            if load is None:
                return fms.track_labels(frames, max_gap=max_gap)
            return load().track(frames, diameter, max_gap=max_gap)

        return work, lambda tracks: self._show(tracks, planes)

    def _show(self, tracks: fms.Tracks, planes: Planes) -> str:
        if not len(tracks.lineage):
            return "No cells were found."
        result, (rows, graph) = Result(tracks), tracks.lineage.to_napari()
        labels = self._viewer.add_labels(
            planes.as_layer_labels(tracks.labels), name=f"{planes.name} tracked", **planes.placement
        )
        labels.events.paint.connect(result.note_edit)
        self.saving.layer.value = self._viewer.add_tracks(
            planes.as_layer_tracks(rows),
            graph=graph,
            name=f"{planes.name} tracks",
            metadata={RESULT: result},
            **planes.placement,
        )
        divisions = np.count_nonzero(np.unique(tracks.lineage.tracks["parent"]))
        return f"{counted(len(tracks.lineage), 'track')}, {counted(int(divisions), 'division')}."


class Saving(Container):
    """Writes a tracks layer that the Track widget made."""

    def __init__(self, viewer: Any) -> None:
        self.layer = layer_choice(viewer, "tracks", lambda layer: RESULT in layer.metadata)
        self.format = ComboBox(label="save as", choices=[CHALLENGE, GEFF])
        self.path = FileEdit(label="name", mode="w")
        self.overwrite = CheckBox(text="overwrite an earlier result")
        self.job = JobPanel("Save", self._plan, can_cancel=False)
        fields = Container()
        fields.extend([self.layer, self.format, self.path])
        super().__init__(widgets=[fields, self.overwrite, self.job], labels=False)
        self.margins = fields.margins = (0, 0, 0, 0)

    def _plan(self) -> Plan:
        if self.layer.value is None:
            raise ValueError("there is nothing to save yet; track a layer first")
        result, overwrite = self.layer.value.metadata[RESULT], self.overwrite.value
        if result.is_edited:
            raise ValueError(
                "the labels were edited after tracking, so the lineage no longer fits them; "
                "track the edited labels layer, and save that"
            )
        if not self.path.line_edit.value.strip():
            raise ValueError("give a name to save under")
        path = Path(self.path.value).expanduser().absolute()
        write = result.tracks.to_geff if self.format.value == GEFF else result.tracks.to_ctc
        return lambda _: write(path, overwrite=overwrite), lambda _: f"Saved {path}"


def _check_is_video(planes: Planes, is_image: bool) -> None:
    has = f"{planes.name} has shape {planes.shape}"
    if len(planes.shape) == 2:
        raise ValueError(f"{has}: one image, not a time-lapse; use Segment, or a layer with time")
    if is_image and len(planes.shape) > 3:
        raise ValueError(
            f"{has}, but the models take time, y and x; choose its channel axis, or project z"
        )
    if len(planes.shape) > 4:
        raise ValueError(f"{has}, but labels to track have time, perhaps z, y and x")
