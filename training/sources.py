"""The frames that the stages train on: photographed, drawn, or photographed and lit anew."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from bench.workloads import DATA
from fms.rshn._annotations import still
from fms.rshn._dataset import Example, example_of, read_dataset
from fms.rshn._levels import Plane
from fms.rshn._normalizations import STAIN, TRANSMITTED
from fms.rshn._scale import USUAL_DIAMETER, rescale, working_scale
from training.drawn_cells import bright_field, draw_cells, phase_contrast, relief
from training.drawn_nuclei import draw_nuclei

_DRAWINGS = 1200

Scene = tuple[np.ndarray, np.ndarray]


def read_source(name: str, normalization: str, rng: np.random.Generator) -> list[Example]:
    """Return "drawn nuclei", "drawn cells", "close cells", a data set, or "relit" and one."""
    how, _, what = name.rpartition(" ")
    if not how:
        return _photographs(what, normalization)
    if name == "close cells":  # as the search for a diameter meets them: too large, yet sharp
        close = _examples((draw_cells(rng, rng.uniform(1.6, 3)) for _ in range(250)), normalization)
        return [replace(example, diameter=USUAL_DIAMETER) for example in close]
    if how == "drawn":
        draw = {"nuclei": draw_nuclei, "cells": draw_cells}[what]
        scenes = (draw(rng) for _ in range(_DRAWINGS))
    elif what == "phase":
        scenes = (_relit(e, relief, rng) for e in _photographs(what, TRANSMITTED) * 3)
    else:
        optics = (relief, phase_contrast, bright_field)
        scenes = (_relit(e, optics[rng.integers(3)], rng) for e in _photographs(what, STAIN))
    return _examples(scenes, normalization)


def _examples(scenes: Iterable[Scene], normalization: str) -> list[Example]:
    frames = (still(Plane(i.astype(np.float32)), cells, normalization) for i, cells in scenes)
    return [example_of([frame], 0, drawn=True) for frame in frames if frame.labels.any()]


def _photographs(name: str, normalization: str) -> list[Example]:
    return read_dataset(DATA / name / "train", normalization).training


def _relit(example: Example, optics: Callable, rng: np.random.Generator) -> Scene:
    """Take a photograph's brightness for optical thickness."""
    image, labels = example.frame
    small = rescale(image.astype(np.float32), min(working_scale(example.diameter, TRANSMITTED), 1))
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for new, old in zip(small.shape, labels.shape, strict=True)
    )
    return optics(small, rng), labels[np.ix_(rows, columns)]
