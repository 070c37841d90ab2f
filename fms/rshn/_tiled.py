"""A model as the chunked commands send it to their workers."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from fms._segmentation.crops import Reading
from fms._tracking.segmented import Segmented

from ._calibration import Calibration
from ._channels import to_grey
from ._levels import Levels, is_blank
from ._model import Model, load
from ._pipeline import Pipeline


@dataclass(frozen=True)
class TiledModel:
    """Holds no weights: each task loads them, onto its own worker's device."""

    source: str
    diameter: float | None
    keywords: dict[str, Any]
    """Those of `fms.segment`."""

    def fingerprint(self) -> str:
        """Check the options, and digest the weights, which an update of fms may replace."""
        network, digest = load(self.source)._network, hashlib.sha256()
        Pipeline(network, self.diameter, **self.keywords)
        for weights in network.state_dict().values():
            digest.update(weights.numpy(force=True).tobytes())
        return digest.hexdigest()[:12]

    def calibrate(self, crops: list[np.ndarray], whole: bool, like: Reading | None) -> Reading:
        diameter = like.calibration[0] if like and like.shows_cells else self.diameter
        found = self._load()._calibrate(crops, diameter)
        blank = not found.found and all(is_blank(to_grey(crop, None)) for crop in crops)
        levels = None if whole or found.levels is None else tuple(found.levels)
        return Reading(found.context, found.found, blank, (found.diameter, found.sign, levels))

    def segment(self, frames: Iterable[np.ndarray], reading: Reading) -> Iterator[Segmented]:
        diameter, sign, levels = reading.calibration
        keywords: dict[str, Any] = self.keywords | {"n_jobs": 1}
        pipeline = Pipeline(self._load()._network, None, **keywords)
        pipeline.use(Calibration(diameter=diameter, sign=sign, levels=levels and Levels(*levels)))
        return map(pipeline.segmented, frames)

    def _load(self) -> Model:
        torch.set_num_threads(1)  # the other cores run other tasks
        return load(self.source)
