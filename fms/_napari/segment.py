"""The Segment widget: from an image layer to a labels layer."""

import math
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container
from napari.layers import Image

from fms._napari.inputs import Inputs
from fms._napari.jobs import Job, JobPanel, Plan, counted


class SegmentWidget(Container):
    """Segments each plane of a layer on its own."""

    def __init__(self, napari_viewer: Any) -> None:
        self._viewer = napari_viewer
        self.inputs = Inputs(napari_viewer, (Image,))
        self.exclude_border = CheckBox(text="leave out cells at the edge")
        self.job = JobPanel("Segment", self._plan)
        super().__init__(widgets=[self.inputs, self.exclude_border, self.job], labels=False)

    def _plan(self) -> Plan:
        planes, load = self.inputs.planes(), self.inputs.model_loader()
        diameter, exclude_border = self.inputs.diameter.value or None, self.exclude_border.value
        n_planes = math.prod(planes.shape[:-2])

        def work(job: Job) -> tuple[np.ndarray, int]:
            model, n_cells = load(), 0
            labels = np.zeros((n_planes, *planes.shape[-2:]), np.int32)
            images = job.counting(planes.each(len(planes.shape) - 2), n_planes)
            for index, image in enumerate(images):
                labels[index] = model.segment(image, diameter, exclude_border=exclude_border)
                n_cells += int(labels[index].max())
            return labels.reshape(planes.shape), n_cells

        def show(result: tuple[np.ndarray, int]) -> str:
            labels, n_cells = result
            name = f"{planes.name} cells"
            self._viewer.add_labels(planes.as_layer_labels(labels), name=name, **planes.placement)
            return counted(n_cells, "cell") + f" in {n_planes:,} planes" * (n_planes > 1) + "."

        return work, show
