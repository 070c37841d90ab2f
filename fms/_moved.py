"""Where the names in the pickles and examples of earlier releases are now."""

import importlib
import sys
import types
from typing import Any

_HOMES = {
    "_backends.portable": dict.fromkeys(("PortableBackend", "PortableCloud"), "backends._portable"),
    "_backends.protocol": {"NonFiniteError": "backends._protocol"},
    "_core.api": {"meanshift": "_api.clustering", "meanshift_batch": "_api.clustering"},
    "_core.bandwidth": {"estimate_bandwidth": "_api.bandwidth"},
    "_core.result": {"MeanShiftResult": "_api.result", "Rule": "_core.clusters"},
    "_dask.clustering": {"ChunkedResult": "_api.result", "_label": "_dask.meanshift"},
    "_imaging.lineage": {"Lineage": "_tracking.lineage"},
    "_imaging.runs": {"Runs": "_segmentation.runs"},
    "_imaging.segmentation": {"segment": "_api.segmentation"},
    "_imaging.tracking": {"Tracks": "_tracking.tracks", "track": "_api.tracking"},
}


class _Forwarding(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        home = _HOMES.get(self.__name__.removeprefix("fms."), {}).get(name)
        if home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"fms.{home}"), name)


def forward_old_modules() -> None:
    """Pickle imports `fms` before it looks for a module inside, and then finds these."""
    for old in (*_HOMES, "_backends", "_imaging"):
        sys.modules[f"fms.{old}"] = _Forwarding(f"fms.{old}")
