"""The way of a video's frames through the network and mean shift."""

from typing import Any

import numpy as np
from torch import Tensor

from fms._core.checks import as_positive
from fms._core.warning import warn
from fms._segmentation.contacts import labels_at_border
from fms._tracking.segmented import Segmented, mean_brightness

from ._calibration import Calibration, calibrate
from ._channels import to_grey
from ._credibility import keep
from ._giants import add_giants
from ._inference import Runner, affordable_mirrors
from ._levels import clean, is_blank
from ._network import Network
from ._readout import Readout
from ._scale import USUAL_DIAMETER, working_scale

# A vector changes with its cell's place too, which the tracker weighs already. Shrunk by this, it
# stays a hint: the tracker takes a change of over one and a half windows for another cell.
_VECTOR_DRIFT = 9


class Pipeline:
    """Takes the frames of one video in turn. `keywords` override those for `fms.segment`."""

    def __init__(
        self,
        network: Network,
        diameter: float | None,
        channel: int | None = None,
        *,
        exclude_border: bool = False,
        **keywords: Any,
    ) -> None:
        if not isinstance(exclude_border, bool | np.bool_):
            raise TypeError(f"exclude_border must be True or False, not {exclude_border!r}")
        self._network = network
        self._diameter = None if diameter is None else as_positive("diameter", diameter)
        self._channel = channel
        self._exclude_border = exclude_border
        self._keywords = keywords
        self._shape: tuple[int, ...] | None = None
        self._tracking = self._saw_cells = self._saw_detail = False
        self.use(Calibration(self._diameter or USUAL_DIAMETER, found=False))

    def use(self, calibration: Calibration) -> None:
        self.calibration = calibration
        architecture, diameter = self._network.architecture, calibration.diameter
        self.readout = Readout(architecture, diameter, **self._keywords)
        scale = working_scale(diameter, architecture.normalization)
        mirrors = affordable_mirrors(self._network, scale)
        self.runner = Runner(self._network, scale, calibration.sign, calibration.levels, mirrors)

    def segmented(self, image: Any) -> Segmented:
        grey = to_grey(image, self._channel)
        output = self.run_network(grey)
        found = self.readout.instances(output, grey.shape, self._tracking)
        self._tracking = found.runs.count > 0
        self._saw_cells |= self._tracking
        self._saw_detail = self._saw_detail or self._saw_cells or not is_blank(grey)
        runs, vectors = (
            keep(found, ~labels_at_border(found.runs)) if self._exclude_border else found
        )
        # Votes would only repeat a cell's centroid.
        cue = vectors / _VECTOR_DRIFT if self._network.architecture.head == "cosine" else None
        return Segmented(runs, cue, mean_brightness(runs, grey))

    def embedding(self, image: Any) -> np.ndarray:
        grey = to_grey(image, self._channel)
        output = self.run_network(grey)
        return self.readout.embedding(output, grey.shape)

    def run_network(self, grey: np.ndarray) -> Tensor:
        """Return the network's output; this may replace `readout`."""
        self._shape = self._shape or grey.shape
        if grey.shape != self._shape:
            raise ValueError(
                f"a frame has shape {grey.shape}, but the first has {self._shape}; crop or pad "
                "the frames to one shape"
            )
        architecture = self._network.architecture
        plane = clean(grey, architecture.normalization)
        if not self.calibration.found:
            calibration = calibrate(self._network, [plane], self._diameter)
            if calibration.found:
                self.use(calibration)
        output = self.runner(plane)
        if architecture.refined_votes:
            add_giants(output, self.runner, plane)
        return output

    def warn_if_nothing_found(self) -> None:
        if self._saw_detail and not self._saw_cells:
            warn_of_no_cells()


def warn_of_no_cells() -> None:
    warn(
        'no cell was found, though the image is not blank. Try another model ("nuclei" for stained '
        'nuclei, "cells" for whole cells in transmitted light), give a typical cell\'s width in '
        "pixels as diameter, choose the channel that shows the cells, or train a model on a few "
        "outlined images with `fms train --init`"
    )
