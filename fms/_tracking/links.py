"""The candidates for where each cell goes next, and the evidence for each."""

from typing import NamedTuple

import numpy as np

from fms._tracking.cells import FrameIndex, elongation_along, lengths, shapes
from fms._tracking.learning import Cue, Logistic, Statistics, log_of
from fms._tracking.vectors import VECTOR, weigh_vectors
from fms._tracking.window import Window

NEXT_CANDIDATES, LATER_CANDIDATES = (10, 6), (4, 1)
"""The nearest regions and repaired cells that a cell may go on as: at once, and after a gap."""
FURTHEST = 20.0
"""Radii, besides what cells move anyway, beyond which a cell is another one, however alike."""
DIFFUSION = 0.7
"""The power of time with which a position grows uncertain: between a random walk and a line."""
CHANGEABLE = 3.0
"""How much more a cell's looks may change at the edge of the image, or in a clump."""
PART_LEEWAY = 0.2
"""Radii by which the place of a clump's part may be off, since it is only modelled."""
CROPPED_LEEWAY = 1.0
"""And that of a cell of which the edge leaves only a sliver."""
TRANSFORMATION = -3.0
"""The log chance that a cell changes shape and brightness at once, as it does in mitosis."""

# The logs of: how far from its expected place a cell is, in radii; and how much it has changed.
DISTANCE = Cue("distance", Logistic(np.log(0.4), 0.45))
SIZE = Cue("size", Logistic(np.log(0.08), 0.45), Logistic(np.log(0.3), 0.6), limit=5)
SHAPE = Cue("shape", Logistic(np.log(0.1), 0.5), Logistic(np.log(0.2), 0.5), limit=3)
BRIGHTNESS = Cue("brightness", Logistic(np.log(0.06), 0.5), Logistic(np.log(0.2), 0.6), limit=3)
HEADING = Cue("heading", Logistic(0, 0.4), Logistic(0, 0.4), False, limit=1.5, prior_weight=50)
"""Spindles crawl along their length."""
DISTANCE_NOISE, LOOKS_NOISE = 0.08, 0.03


class Links(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    span: np.ndarray
    """1 to the next frame, and more across a gap."""
    evidence: np.ndarray
    """Against the target being some other cell."""
    place_evidence: np.ndarray
    """The part of that which the positions give."""
    vector_evidence: np.ndarray
    values: dict[Cue, np.ndarray]
    typical: np.ndarray
    """For each cell, the evidence that a usual link to it would have."""


def weigh_links(window: Window, statistics: Statistics) -> Links:
    source, target = _candidates(window)
    cells = window.cells
    span = cells.frame[target] - cells.frame[source]
    step = cells.position[target] - cells.position[source]
    miss = step - window.motion.between(source, target, span)
    spread = uncertainty(window, source, span)
    leeway = PART_LEEWAY * (window.is_part[source] | window.is_part[target])
    cropped = _cropped_by_jolt(window, source, target, lengths(step))
    leeway = np.where(cropped, CROPPED_LEEWAY, leeway)
    changeable = window.at_edge | window.is_part
    slack = np.sqrt(span) * np.where(changeable[source] | changeable[target], CHANGEABLE, 1)

    def change(of: np.ndarray) -> np.ndarray:
        difference = of.take(target, axis=0) - of.take(source, axis=0)
        return log_of((difference if of.ndim == 1 else lengths(difference)) / slack, LOOKS_NOISE)

    values = {
        DISTANCE: log_of(np.maximum(lengths(miss) / spread - leeway, 0), DISTANCE_NOISE),
        HEADING: elongation_along(cells.covariance.take(source, axis=0), miss),
        SIZE: change(np.log(cells.size)),
        SHAPE: change(shapes(cells.covariance)),
        BRIGHTNESS: change(cells.brightness),
    }
    values[SIZE][cropped] = values[SHAPE][cropped] = np.nan
    said = {cue: statistics.evidence(cue, values[cue]) for cue in values}
    place = said[DISTANCE] + said[HEADING] + window.log_room - step.shape[1] * np.log(spread)
    looks = said[SIZE] + np.logaddexp(said[SHAPE] + said[BRIGHTNESS], TRANSFORMATION)
    known = (cue for cue in values if np.isfinite(values[cue]).any())
    usual = window.log_room + sum(map(statistics.typical, known))
    values[VECTOR], by_vector, holds = weigh_vectors(window, source, target, statistics)
    typical = usual + holds * statistics.typical(VECTOR)
    evidence = place + looks + by_vector
    return Links(source, target, span, evidence, place, by_vector, values, typical)


def uncertainty(window: Window, source: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Return the factor on a cell's usual step; a large cell's centroid wanders further."""
    ndim = window.cells.position.shape[1]
    bulk = np.maximum(window.cells.size / np.median(window.cells.size), 1) ** (0.5 / ndim)
    return bulk[source] * span**DIFFUSION


def learn_links(window: Window, links: Links, chosen: np.ndarray, statistics: Statistics) -> None:
    """Count the links between plain regions: those chosen as true, and their rivals as false."""
    plain = (links.span == 1) & window.is_plain[links.source] & window.is_plain[links.target]
    true = np.zeros(len(plain), bool)
    true[chosen] = True
    true, false = np.flatnonzero(plain & true), np.flatnonzero(plain & ~true)
    for cue, values in links.values.items():
        statistics.observe(cue, values[true], values[false])


def _cropped_by_jolt(
    window: Window, source: np.ndarray, target: np.ndarray, travel: np.ndarray
) -> np.ndarray:
    """Tell where the edge came to a cell, or left it, by over a radius more than the cell moved."""
    cropped = np.zeros(len(source), bool)
    for margin in window.cells.margin.T:
        before, after = margin[source], margin[target]
        cropped |= (np.abs(after - before) > travel + 1) & (np.minimum(before, after) < 1)
    return cropped


def _candidates(window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of cells, those of one source and one span side by side."""
    cells, pairs = window.cells, [np.zeros((2, 0), np.intp)]
    # Apart, so that the many readings of one region cannot crowd out the others.
    regions = FrameIndex(cells, np.flatnonzero((cells.frame >= window.first) & window.is_plain))
    repaired = FrameIndex(cells, np.flatnonzero(~window.is_plain))
    for span in range(1, min(window.max_gap + 1, window.last - cells.frame.min()) + 1):
        frames = cells.frame + span
        sources = np.flatnonzero((frames >= window.first) & (frames <= window.last))
        expected = cells.position[sources] + window.motion.ahead(sources, span)
        k, more = NEXT_CANDIDATES if span == 1 else LATER_CANDIDATES
        distances, near = regions.nearest(frames[sources], expected, k)
        others, alternatives = repaired.nearest(frames[sources], expected, more)
        alternatives[others > distances[:, k // 2, None]] = -1
        near[~window.is_plain[sources], k // 2 :] = -1
        near = np.hstack([near, alternatives])
        reach = FURTHEST * (1 + window.motion.typical_step) * span**DIFFUSION
        near[np.hstack([distances, others]) > reach] = -1
        pairs.append(np.stack([sources[np.nonzero(near >= 0)[0]], near[near >= 0]]))
    source, target = np.hstack(pairs)
    return source, target
