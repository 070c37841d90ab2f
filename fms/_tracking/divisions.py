"""The candidates for divisions, and the evidence for each."""

from typing import NamedTuple

import numpy as np

from fms._segmentation.runs import ranges
from fms._tracking.cells import elongation_along, lengths, shapes
from fms._tracking.learning import Cue, Logistic, Statistics, log_of
from fms._tracking.links import DISTANCE_NOISE, LOOKS_NOISE, Links, uncertainty
from fms._tracking.window import Window

_FEW = 8.0
"""Divisions that a prior is worth: they are rare, and some of the first may be false."""


def _looks(name: str, true: Logistic, false: Logistic, falling: bool = False) -> Cue:
    return Cue(name, true, false, falling, limit=2.5, prior_weight=_FEW)


SHRINKAGE = _looks("shrinkage", Logistic(-0.6, 0.22), Logistic(0, 0.3))
"""The log of the children's size over the parent's: they are mostly half as large."""
INFANCY = _looks("infancy", Logistic(-0.35, 0.28), Logistic(0, 0.3))._replace(limit=1.5)
"""And over the usual size: newborn cells are small, unlike two that part after a long join."""
SIZE_IMBALANCE = _looks("imbalance", Logistic(np.log(0.12), 0.5), Logistic(np.log(0.3), 0.6), True)
"""Siblings are alike in size."""
SHAPE_IMBALANCE = _looks("mirroring", Logistic(np.log(0.13), 0.5), Logistic(np.log(0.2), 0.5), True)
"""And in shape."""
GLOW_IMBALANCE = _looks("likeness", Logistic(np.log(0.07), 0.5), Logistic(np.log(0.2), 0.6), True)
"""And in brightness."""
BRIGHTENING = _looks("brightening", Logistic(0.25, 0.2), Logistic(0, 0.12))
"""A nucleus is brighter than it used to be as its chromatin condenses."""
AXIS = _looks("axis", Logistic(0, 0.4), Logistic(0, 0.4))
"""A whole cell divides along its length, and a metaphase plate across it: the video tells."""
PARTING = _looks("parting", Logistic(0.1, 0.25), Logistic(0, 0.25))
"""How fast the children go on to move apart: the spindle pushed them, and each needs room."""

OFF_CENTER, SEPARATION = 0.5, 2.2
"""In radii, for cells at rest: from a parent to the point between its children; between them."""
BUDDING = 0.15
"""The share of divisions in which one child takes the parent's place, and one turns up by it."""
REACH = 10.0
"""The furthest that two children may be apart, in radii, besides what cells move anyway."""
ONE_INHERITS = 0.04
"""The chance that just one child keeps the parent's vector; else both do, or neither."""


class Divisions(NamedTuple):
    parent: np.ndarray
    children: np.ndarray
    """(n, 2)"""
    span: np.ndarray
    evidence: np.ndarray
    """Against the children being some other cells."""
    values: dict[Cue, np.ndarray]


def weigh_divisions(
    window: Window, links: Links, wanted: np.ndarray, statistics: Statistics
) -> Divisions:
    """Weigh each two links from one cell into one frame, of which at least one is `wanted`."""
    cells, step = window.cells, window.motion.typical_step
    a, b = _pairs_of_links(links, wanted)
    apart = cells.position[links.target[a]] - cells.position[links.target[b]]
    near = lengths(apart) < REACH * (1 + step)
    a, b, apart = a[near], b[near], apart[near]
    parent, one, two, span = links.source[a], links.target[a], links.target[b], links.span[a]

    expected = cells.position[parent] + window.motion.ahead(parent, span)
    off_center = lengths((cells.position[one] + cells.position[two]) / 2 - expected)
    spread, log_size = uncertainty(window, parent, span), np.log(cells.size)
    shape, child_size = shapes(cells.covariance), (log_size[one] + log_size[two]) / 2
    midpoint = Cue("midpoint", Logistic(np.log(np.hypot(OFF_CENTER, step)), 0.4), prior_weight=_FEW)
    distance = Logistic(np.log(np.hypot(SEPARATION, step)), 0.3)
    separation = Cue("separation", distance, falling=False, prior_weight=_FEW)
    parting = np.sum((cells.step_out[one] - cells.step_out[two]) * apart, axis=1)
    values = {
        midpoint: log_of(off_center / spread, DISTANCE_NOISE),
        separation: log_of(lengths(apart) / spread, DISTANCE_NOISE),
        SHRINKAGE: child_size - log_size[parent],
        INFANCY: child_size - np.median(log_size[window.is_plain]),
        SIZE_IMBALANCE: log_of(log_size[one] - log_size[two], LOOKS_NOISE),
        SHAPE_IMBALANCE: log_of(lengths(shape[one] - shape[two]), LOOKS_NOISE),
        GLOW_IMBALANCE: log_of(cells.brightness[one] - cells.brightness[two], LOOKS_NOISE),
        BRIGHTENING: (cells.brightness - cells.usual_brightness)[parent],
        AXIS: elongation_along(cells.covariance.take(parent, axis=0), apart),
        PARTING: parting / np.maximum(lengths(apart), DISTANCE_NOISE) / (1 + step),
    }
    # Both have their clump's brightness and step, so that they match says nothing.
    for cue in (GLOW_IMBALANCE, PARTING):
        values[cue][window.region[one] == window.region[two]] = np.nan
    said = {cue: statistics.evidence(cue, value) for cue, value in values.items()}
    room = window.log_room - apart.shape[1] * np.log(spread)
    # Twice, because either child may be on either side.
    symmetric = np.log(2 * (1 - BUDDING)) + said.pop(midpoint) + room
    budding = np.log(BUDDING) + np.logaddexp(links.place_evidence[a], links.place_evidence[b])
    evidence = np.logaddexp(symmetric, budding) + room + sum(said.values())
    evidence += _inheritance(links.vector_evidence[a], links.vector_evidence[b])
    return Divisions(parent, np.column_stack([one, two]), span, evidence, values)


def learn_divisions(divisions: Divisions, chosen: np.ndarray, statistics: Statistics) -> None:
    for cue, values in divisions.values.items():
        statistics.observe(cue, values[chosen], np.delete(values, chosen))


def _pairs_of_links(links: Links, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    begins = (np.diff(links.source, prepend=-1) != 0) | (np.diff(links.span, prepend=0) != 0)
    a = np.flatnonzero(wanted)
    group = np.cumsum(begins) - 1
    counts = np.bincount(group)[group[a]]
    a, b = np.repeat(a, counts), ranges(np.flatnonzero(begins)[group[a]], counts)
    once = (a < b) | ~wanted[b]
    return a[once], b[once]


def _inheritance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = np.exp(first), np.exp(second)
    return np.log(((1 - ONE_INHERITS) * (first * second + 1) + ONE_INHERITS * (first + second)) / 2)
