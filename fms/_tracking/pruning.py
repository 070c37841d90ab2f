"""Spare the solver the candidates that stand no chance. Nothing is decided here."""

from typing import NamedTuple

import numpy as np

from fms._tracking.cells import ranks
from fms._tracking.divisions import Divisions
from fms._tracking.links import Links
from fms._tracking.window import Window

REGRET = 5.0
"""Nats by which a candidate may seem worse than what it would displace."""
GAP_REGRET = 2.0
"""The same across a gap, which can only be right if its cells lack good links of their own."""
SHORTLIST = 3
"""The divisions that are candidates for one child."""
_ROUNDS = 3


class Stakes(NamedTuple):
    """For each cell, about what the other links would lose if a division took it."""

    as_child: np.ndarray
    as_parent: np.ndarray
    successor: np.ndarray
    """The cell that it would be linked to, or -1."""
    gain: np.ndarray
    """Of that link."""


def plausible_links(window: Window, links: Links, costs: np.ndarray) -> np.ndarray:
    """Tell which links are not much worse than the best, for at least one of their cells."""
    # A repair may not be made, so its links cannot rule out those of plain regions.
    is_plain, regrets = window.is_plain, []
    for own, other in ((links.source, links.target), (links.target, links.source)):
        best = np.full(len(is_plain), np.inf)
        np.minimum.at(best, own[is_plain[other]], costs[is_plain[other]])
        regrets.append(costs - best[own])
    return np.minimum(*regrets) < np.where(links.span > 1, GAP_REGRET, REGRET)


def estimate_stakes(
    window: Window, source: np.ndarray, target: np.ndarray, gains: np.ndarray
) -> Stakes:
    """Match the plain regions greedily. A repair's cells get the stakes of their region."""
    n, is_plain = len(window.repair), window.is_plain
    plain = is_plain[source] & is_plain[target]
    source, target, gains = source[plain], target[plain], gains[plain]
    matched, rest = np.zeros(len(gains), bool), np.arange(len(gains))
    for _ in range(_ROUNDS):
        first_choice = [ranks(end[rest], -gains[rest]) == 0 for end in (source, target)]
        matched[rest[first_choice[0] & first_choice[1]]] = True
        rest = rest[
            ~np.isin(source[rest], source[matched]) & ~np.isin(target[rest], target[matched])
        ]
    successor, gain = np.full(n, -1), np.zeros(n)
    successor[source[matched]], gain[source[matched]] = target[matched], gains[matched]
    as_child = _losses(n, target, source, gains, matched)
    as_parent = _losses(n, source, target, gains, matched)
    return Stakes(*(column[window.region] for column in (as_child, as_parent, successor, gain)))


def may_be_births(window: Window, links: Links, stakes: Stakes, start: np.ndarray) -> np.ndarray:
    """Tell which links lead to a cell that no other needs much; a division has such a child."""
    frame, successor = window.cells.frame, stakes.successor
    is_spare = (stakes.as_child < start)[links.target]
    is_spare |= window.is_part[links.target] & (
        window.region[links.target] == successor[links.source]
    )
    goes_on = (successor >= 0) & (frame[successor] == frame + 1)
    return is_spare & ((links.span == 1) | (window.is_plain & ~goes_on)[links.source])


def plausible_divisions(
    window: Window, divisions: Divisions, gains: np.ndarray, stakes: Stakes, repairs: np.ndarray
) -> np.ndarray:
    """Return the divisions that gain about as much as they displace, a few for each child."""
    parent, children = divisions.parent, divisions.children
    follows = window.region[children] == stakes.successor[parent, None]
    displaced = np.where(follows.any(axis=1), stakes.gain[parent], stakes.as_parent[parent])
    net = gains - displaced - np.sum(stakes.as_child[children] * ~follows, axis=1)
    shares = np.append(np.maximum(repairs, 0), 0)[window.repair] / np.maximum(window.cells.slip, 1)
    net -= shares[parent] + shares[children].sum(axis=1)
    useful = np.flatnonzero((gains > 0) & (net > -2 * REGRET))
    places = ranks(children[useful].ravel(), np.repeat(-net[useful], 2)).reshape(-1, 2)
    places[(follows & ~window.is_part[children])[useful]] = SHORTLIST
    return useful[places.min(axis=1) < SHORTLIST]


def _losses(
    n: int, own: np.ndarray, other: np.ndarray, gains: np.ndarray, matched: np.ndarray
) -> np.ndarray:
    """Return each cell's link's gain, less what its partner could get elsewhere, and so on."""
    losses = np.zeros(n)
    losses[own[matched]] = gains[matched]
    for _ in range(_ROUNDS):
        elsewhere = np.zeros(n)
        np.maximum.at(elsewhere, other[~matched], (gains - losses[own])[~matched])
        losses[own[matched]] = np.maximum(gains[matched] - elsewhere[other[matched]], 0)
    return losses
