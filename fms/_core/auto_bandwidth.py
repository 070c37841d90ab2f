"""bandwidth="auto": cluster a sample at several bandwidths, and take the best separated result."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fms._core.charts import bandwidth_of
from fms._core.options import LEAST_ANGLE, Options
from fms._core.trials import LEAST_WINDOW, Sample, Trial
from fms.backends._protocol import Array, Backend

MOST_TRIALS = 9

SOME_SEPARATED, MOST_SEPARATED, ALL_SEPARATED = 0.25, 0.6, 0.95
"""Shares of the weight behind valleys. Any cut of one blob has a fair silhouette, but no valley."""

PLAIN_SILHOUETTE, PLAIN_COUNT = 0.75, 1.8
"""No even cut of one blob scores so high, so such clusters need not have rows enough for a test."""

FAINT = 0.15
"""A silhouette so low comes of many dimensions, where only large groups have the rows to show a
valley. Finer clusters with a higher one then need show none."""

ALIKE = 0.1
"""Trials whose counts and silhouettes differ by less than this share are on one plateau."""

LEAST_PLATEAU = 1.2
"""The ratio of radii that a plateau is taken to span, unless a narrower trial says otherwise."""

CLOSE = 2.0
"""Between radii closer than this ratio, no further level of clusters is expected."""

LEAST_CHANGE = 0.02

LEAST_PROSPECT = 0.3
"""The share of the best score with which even a range between poor trials is credited."""

WIDEST_CHORD = 1.999


class Sweep(NamedTuple):
    """The trials, by ascending bandwidth, and the choice."""

    bandwidths: np.ndarray
    counts: np.ndarray
    scores: np.ndarray
    chosen: float
    found_clusters: bool
    """If not, the choice spans the whole sample."""


def choose_bandwidth(backend: Backend, x: Array, weights: Array | None, options: Options) -> Sweep:
    """Choose for at least one row on the backend."""
    sample = Sample(backend, x, weights, options)
    trials = _sweep(sample) if sample.narrowest < sample.widest else []
    found_clusters = any(map(_shows_clusters, trials))
    radius = _best_radius(trials) if found_clusters else sample.widest
    if options.metric != "euclidean":
        radius = min(max(radius, 2 * LEAST_ANGLE), WIDEST_CHORD)
    radii, counts, scores = np.reshape(
        [(t.radius, t.n_effective, t.score) for t in trials], (-1, 3)
    ).T
    chosen = float(bandwidth_of(radius, options.metric))
    return Sweep(bandwidth_of(radii, options.metric), counts, scores, chosen, found_clusters)


def _sweep(sample: Sample) -> list[Trial]:
    """Halve the most promising range of radii, again and again. The two ends need no trial."""
    trials = [Trial(sample.narrowest, max(2, sample.size / LEAST_WINDOW)), Trial(sample.widest, 1)]
    for _ in range(MOST_TRIALS):
        best = max(trial.score for trial in trials)
        promises = [_promise(a, b, best) for a, b in itertools.pairwise(trials)]
        at = promises.index(max(promises)) + 1
        radius = math.sqrt(trials[at - 1].radius) * math.sqrt(trials[at].radius)
        trials.insert(at, sample.try_radius(radius))
        if _is_settled(trials):
            break
    return trials[1:-1]


def _promise(narrow: Trial, wide: Trial, best: float) -> float:
    """Rate a range by the scores at its ends, the change in clusters across it, and its width."""
    scores = [trial.score / best for trial in (narrow, wide) if trial.score and best]
    prospect = max(sum(scores) / len(scores), LEAST_PROSPECT) if scores else 1
    change = abs(math.log(narrow.n_effective / wide.n_effective)) + LEAST_CHANGE
    return prospect**3 * change * math.sqrt(math.log(wide.radius / narrow.radius))


def _shows_clusters(trial: Trial) -> bool:
    if trial.silhouette >= PLAIN_SILHOUETTE and trial.n_effective >= PLAIN_COUNT:
        return True
    # One valley may be chance if there are many places for it, and it parts two clusters.
    needed = min(max(SOME_SEPARATED, 3 / trial.n_effective), MOST_SEPARATED)
    return trial.separation.share >= needed and trial.score > 0


def _plateau(trials: list[Trial]) -> list[int]:
    """Return the places of the best trial and of those like it."""
    best = max(trials, key=lambda trial: trial.score)
    if best.silhouette < FAINT:
        best = max(trials[: trials.index(best) + 1], key=lambda trial: trial.silhouette)
    return [
        at
        for at, trial in enumerate(trials)
        if math.isclose(trial.separation.n_clusters, best.separation.n_clusters, rel_tol=ALIKE)
        and math.isclose(trial.silhouette, best.silhouette, rel_tol=ALIKE)
    ]


def _is_settled(trials: list[Trial]) -> bool:
    """Tell whether two trials agree on clusters that stand apart, which a narrower one shatters."""
    first, *others = _plateau(trials)
    if not (first and others) or trials[others[-1]].separation.share < ALL_SEPARATED:
        return False
    narrower = trials[first - 1]
    is_next = trials[first].radius < CLOSE * narrower.radius
    return is_next and narrower.separation.share < MOST_SEPARATED


def _best_radius(trials: list[Trial]) -> float:
    """Keep off the plateau's wide edge, where clusters may join once all the rows take part."""
    plateau = _plateau(trials)
    narrow, wide = trials[plateau[0]].radius, trials[plateau[-1]].radius
    if plateau[0]:
        narrow = min(narrow, max(trials[plateau[0] - 1].radius, wide / LEAST_PLATEAU))
    return math.sqrt(narrow) * math.sqrt(wide)
