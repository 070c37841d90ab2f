"""What each event costs, in nats. A usual link costs nothing, so that no cell pays to exist."""

import numpy as np

from fms._tracking.cells import concavity
from fms._tracking.divisions import Divisions
from fms._tracking.learning import Logistic, Rate, Statistics
from fms._tracking.links import Links
from fms._tracking.window import Window

# Tracks begin and end at rates of their own in each of these zones.
_ZONES = {
    "on the edge": 0.12,
    "by the edge": 0.025,
    "near it": 0.008,
    "inside": 0.003,
    "speck": 0.08,
}
APPEARING = [Rate(f"appearing {zone}", prior) for zone, prior in _ZONES.items()]
VANISHING = [Rate(f"vanishing {zone}", prior) for zone, prior in _ZONES.items()]
INSIDE = list(_ZONES).index("inside")
ZONE_BORDERS = np.array([0.7, 1.3, 3.0])
"""From the edge, in cell radii. They widen for cells that move fast."""
SPECK = 0.25
"""The share of the median size under which a region is likely to be debris."""

DIVIDING = Rate("dividing", 0.01, least=1e-3)
MISSED = Rate("missed", 0.02, least=1e-3)
CUT = Rate("cut", 0.01)
JOINED = Rate("joined", 0.01)
MISSED_AGAIN = 1.2
"""For each further frame of a gap: what hid a cell once tends to hide it again."""
LASTING_CUT, LASTING_JOIN = 3.5, 2.5
"""For each further frame of the same slip, before its shape has its say."""
FIRST_FRAME_JOIN = 3.5
"""For a clump that the video opens with: never seen apart, it may as well be about to divide."""
LEAST_MERGE = 1.5
"""However well two regions fit together, they are two cells if they stay two."""

WAIST = 0.09
"""What a clump has in concavity beyond a cell."""
WAIST_EVIDENCE = (-2.0, 5.5)
"""The least and the most that an outline may say for a clump."""
_CONCAVITY_NOISE, _CONCAVITY_WIDTH = 0.01, 0.22

ALREADY_TWO = 8.0
"""For merging pieces that divide next: more likely they were the children already."""
MATURITY = 0.3
"""The share of the mean time between divisions for which a newborn cell hardly divides."""
MATURITY_FRAMES = (3, 30)
PREMATURE = 5.0
"""For dividing again at once."""


def zones(window: Window) -> np.ndarray:
    """Return each cell's index into APPEARING and VANISHING."""
    zone = np.searchsorted(ZONE_BORDERS * np.hypot(1, window.motion.typical_step), window.margin)
    is_speck = window.cells.size < SPECK * np.median(window.cells.size)
    return np.where(is_speck & (zone > 0), len(_ZONES) - 1, zone)


def appearing(window: Window, links: Links, statistics: Statistics) -> np.ndarray:
    """For each cell, the cost of coming from nowhere. Those of the first frame have to."""
    cells = window.cells
    costs = np.array([statistics.cost(rate) for rate in APPEARING])
    # Debris and lost cells end tracks as often as they begin them. Any surplus of newcomers is
    # made of missed divisions, and to learn from those would hide more of them.
    costs[INSIDE] = max(costs[INSIDE], statistics.cost(VANISHING[INSIDE]))
    costs = costs[zones(window)]
    # Near the start of the video, it may have been there and been missed.
    early = cells.frame <= window.max_gap
    costs[early] = np.minimum(costs, gap(cells.frame + 1, statistics))[early]
    opening = FIRST_FRAME_JOIN * window.is_part / np.maximum(cells.slip, 1)
    return np.where(cells.frame == 0, opening, costs + links.typical)


def vanishing(window: Window, statistics: Statistics) -> np.ndarray:
    """For each cell, the cost of going nowhere. Near the window's end, it may yet come back."""
    costs = np.array([statistics.cost(rate) for rate in VANISHING])[zones(window)]
    left = window.last - window.cells.frame
    return np.where(left <= window.max_gap, np.minimum(costs, gap(left + 1, statistics)), costs)


def gap(span: np.ndarray, statistics: Statistics) -> np.ndarray:
    """The cost of being missed in the frames between two that are `span` apart."""
    further = MISSED_AGAIN * 2 * np.log2(np.maximum(span, 2) / 2)
    return np.where(span > 1, statistics.cost(MISSED) + further, 0)


def linking(window: Window, links: Links, statistics: Statistics) -> np.ndarray:
    costs = links.typical[links.target] - links.evidence
    # The parts of a clump are modelled on their neighbours in time, so their match proves nothing:
    # together they do no better than one usual link.
    best = np.full(len(window.repair), np.inf)
    np.minimum.at(best, links.target, costs)
    best = best[np.isfinite(best) & window.is_plain]
    parts = np.maximum(window.cells.slip[links.source], window.cells.slip[links.target])
    usual = min(np.median(best), 0) if len(best) else 0
    costs = np.where(parts > 1, np.maximum(costs, usual / np.maximum(parts, 1)), costs)
    return costs + gap(links.span, statistics)


def lasting_slip(window: Window, links: Links, statistics: Statistics) -> np.ndarray:
    """For each link, a refund if it carries a repair on: a slip is rare, but tends to last."""
    cut = max(statistics.cost(CUT) - LASTING_CUT, 0)
    joined = max(statistics.cost(JOINED) - LASTING_JOIN, 0)
    refunds = np.where(window.is_merged, cut, joined / np.maximum(window.cells.slip, 2))
    lasts = window.same_slip(links.source, links.target) & (links.span == 1)
    return -refunds[links.target] * lasts


def dividing(
    window: Window, links: Links, divisions: Divisions, statistics: Statistics
) -> np.ndarray:
    costs = links.typical[divisions.children].sum(axis=1) - divisions.evidence
    costs += statistics.cost(DIVIDING) + gap(divisions.span, statistics)
    costs += ALREADY_TWO * window.is_merged[divisions.parent]
    return costs + _premature(window, statistics)[divisions.parent]


def repairing(window: Window, statistics: Statistics) -> np.ndarray:
    """For each repair: a slip for every cell that it adds or removes, less what the shapes say."""
    repairs, n = window.repairs, len(window.repairs.splits)
    added = np.bincount(repairs.repair, minlength=n) - np.bincount(repairs.replaced[:, 0], None, n)
    slips = np.where(repairs.splits, statistics.cost(JOINED), statistics.cost(CUT)) * np.abs(added)
    clumped = _clumped(window)
    return np.where(repairs.splits, slips - clumped, np.maximum(slips + clumped, LEAST_MERGE))


def _clumped(window: Window) -> np.ndarray:
    """Return the log odds that each repair's outline is a clump's, among this video's cells."""
    cells, single = window.cells, window.is_plain
    single[window.region[window.is_part & ~single]] = False
    values = np.log(concavity(cells.size[single], cells.covariance[single]) + _CONCAVITY_NOISE)
    low, middle = np.quantile(values, [0.25, 0.5])
    cell = Logistic(middle, max(middle - low, _CONCAVITY_WIDTH))
    clump = Logistic(np.log(np.exp(middle) + WAIST), _CONCAVITY_WIDTH)
    values = np.log(window.repairs.concavity + _CONCAVITY_NOISE)
    values = np.clip(values, cell.center, clump.center + clump.width)
    return np.clip(np.log(clump.pdf(values) / cell.pdf(values)), *WAIST_EVIDENCE)


def _premature(window: Window, statistics: Statistics) -> np.ndarray:
    maturity = np.clip(MATURITY / statistics.chance(DIVIDING), *MATURITY_FRAMES)
    age = window.cells.frame - window.cells.born
    return PREMATURE * np.nan_to_num(np.maximum(1 - age / maturity, 0))
