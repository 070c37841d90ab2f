"""Greedy thinning of many positions, with whatever index a backend has for covering."""

from collections.abc import Callable

import numpy as np


def thin_by_halves(
    count: int,
    block: int,
    thin_block: Callable[[np.ndarray], np.ndarray],
    uncovered: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return the mask of `Cloud.thin`, on the host.

    What is kept of the first half does not depend on the second. So thin the first, drop from the
    second what that covers, and thin what is left of it.

    Both functions take ascending places among the positions. `thin_block(places)` returns the mask
    for up to `block` of them. `uncovered(places, kept)` returns the indices into `places`, in any
    order, of those beyond the limit of all the `kept`.
    """

    def survivors(places: np.ndarray) -> np.ndarray:
        if len(places) <= block:
            return places[thin_block(places)] if len(places) else places
        first, second = np.array_split(places, 2)
        kept = survivors(first)
        return np.concatenate([kept, survivors(second[np.sort(uncovered(second, kept))])])

    keep = np.zeros(count, bool)
    keep[survivors(np.arange(count))] = True
    return keep
