"""Fast, exact mean-shift clustering for NumPy, CuPy and PyTorch arrays."""

import importlib
from typing import TYPE_CHECKING, Any

from fms._moved import forward_old_modules
from fms._version import __version__

if TYPE_CHECKING:
    from fms import backends as backends
    from fms._api.bandwidth import estimate_bandwidth
    from fms._api.clustering import meanshift, meanshift_batch
    from fms._api.result import MeanShiftResult
    from fms._api.segmentation import segment
    from fms._api.tracking import track, track_labels
    from fms._core.scheduler import Scheduler
    from fms._core.warning import ConvergenceWarning
    from fms._tracking.tracks import Tracks

__all__ = [
    "ConvergenceWarning",
    "MeanShiftResult",
    "Scheduler",
    "Tracks",
    "__version__",
    "estimate_bandwidth",
    "meanshift",
    "meanshift_batch",
    "segment",
    "track",
    "track_labels",
]

# Loaded on first use, so that nobody waits for what they do not call.
_HOMES = {
    "ConvergenceWarning": "fms._core.warning",
    "MeanShiftResult": "fms._api.result",
    "Scheduler": "fms._core.scheduler",
    "Tracks": "fms._tracking.tracks",
    "estimate_bandwidth": "fms._api.bandwidth",
    "meanshift": "fms._api.clustering",
    "meanshift_batch": "fms._api.clustering",
    "segment": "fms._api.segmentation",
    "track": "fms._api.tracking",
    "track_labels": "fms._api.tracking",
}

forward_old_modules()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("backends", "rshn", "sklearn"):
            return importlib.import_module(f"fms.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'fms' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
