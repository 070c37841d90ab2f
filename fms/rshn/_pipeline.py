"""The way of a video's frames through the network, mean shift and the linker."""

from typing import Any

import numpy as np
from torch import Tensor

from fms._core.checks import as_positive
from fms._segmentation.instances import Instances
from fms._tracking.lineage import Lineage
from fms._tracking.linker import Linker

from ._diameter import estimate_diameter
from ._inference import Runner
from ._intensity import to_grey
from ._network import Network
from ._readout import Readout
from ._scale import USUAL_DIAMETER, working_scale


class Pipeline:
    """Takes the frames of one video in turn. `keywords` override those for `fms.segment`."""

    def __init__(self, network: Network, diameter: float | None, **keywords: Any) -> None:
        self._network = network
        self._keywords = keywords
        self._settled = diameter is not None
        self._use(USUAL_DIAMETER if diameter is None else as_positive("diameter", diameter))
        self._shape: tuple[int, ...] | None = None
        self._tracking = False

    def instances(self, image: Any) -> Instances:
        output, shape = self.run_network(image)
        found = self.readout.instances(output, shape, self._tracking)
        self._tracking = found.runs.count > 0
        return found

    def embedding(self, image: Any) -> np.ndarray:
        output, shape = self.run_network(image)
        return self.readout.embedding(output, shape)

    def run_network(self, image: Any) -> tuple[Tensor, tuple[int, ...]]:
        """Return the network's output and the frame's shape; this may replace `readout`."""
        grey = to_grey(image)
        self._shape = self._shape or grey.shape
        if grey.shape != self._shape:
            raise ValueError(
                f"a frame has shape {grey.shape}, but the first has {self._shape}; crop or pad "
                "the frames to one shape"
            )
        if not self._settled and (diameter := estimate_diameter(self._network, grey)):
            self._use(diameter)
            self._settled = True
        return self.runner(grey), grey.shape

    def _use(self, diameter: float) -> None:
        self.readout = Readout(self._network.architecture.head, diameter, **self._keywords)
        self.runner = Runner(self._network, working_scale(diameter))


class ImageTracker:
    """Segments and links image after image, keeping no pixels."""

    def __init__(
        self, network: Network, diameter: float | None, max_gap: int = 2, **keywords: Any
    ) -> None:
        self._pipeline = Pipeline(network, diameter, **keywords)
        self._linker = Linker(max_gap)

    def step(self, image: Any) -> np.ndarray:
        """Return the next frame's final labels."""
        return self._linker.link(self._pipeline.instances(image)).paint()

    def lineage(self) -> Lineage:
        return self._linker.lineage()
