"""The stages that made the shipped models."""

from typing import NamedTuple

from fms.rshn._normalizations import STAIN, TRANSMITTED


class Stage(NamedTuple):
    init: str
    shares: dict[str, float]  # of the samples, for each source
    steps: int
    learning_rate: float
    normalization: str = STAIN
    head: str = "centers"
    polish: bool = False  # gentler samples, mostly from where the first network is wrong


STAGES = {
    "trunk": Stage("released", {"nuclei": 0.42, "stained": 0.35, "tissue": 0.23}, 3500, 0.005),
    "rough-nuclei": Stage(
        "trunk",
        {"nuclei": 0.36, "stained": 0.24, "tissue": 0.18, "drawn nuclei": 0.22},
        7200,
        0.004,
    ),
    "robust-nuclei": Stage(
        "rough-nuclei",
        {"nuclei": 0.39, "stained": 0.24, "tissue": 0.15, "drawn nuclei": 0.22},
        4200,
        0.003,
    ),
    "nuclei": Stage(
        "robust-nuclei",
        {"nuclei": 0.52, "stained": 0.19, "tissue": 0.14, "drawn nuclei": 0.15},
        8965,
        0.003,
        polish=True,
    ),
    "unseen-phase": Stage(
        "trunk",
        {"drawn cells": 0.85, "relit nuclei": 0.07, "relit stained": 0.08},
        3600,
        0.006,
        TRANSMITTED,
    ),
    "rough-cells": Stage(
        "unseen-phase",
        {"phase": 0.4, "relit phase": 0.06, "drawn cells": 0.49, "relit stained": 0.05},
        5800,
        0.005,
        TRANSMITTED,
    ),
    "cells": Stage(
        "rough-cells",
        {"phase": 0.3, "relit phase": 0.05, "drawn cells": 0.57, "close cells": 0.08},
        24000,
        0.004,
        TRANSMITTED,
    ),
    "rough-cosine": Stage(
        "robust-nuclei",
        {"nuclei": 0.55, "stained": 0.12, "tissue": 0.1, "drawn nuclei": 0.23},
        3600,
        0.006,
        head="cosine",
    ),
    "cosine": Stage(
        "rough-cosine",
        {"nuclei": 0.5, "stained": 0.08, "tissue": 0.1, "drawn nuclei": 0.32},
        18000,
        0.005,
        head="cosine",
    ),
}
