"""The rules that a lineage obeys.

The program has a variable for each link, division and repair, in that order. A cell appears or
vanishes where it has no link, so those need none.
"""

from typing import Any, NamedTuple

import numpy as np

from fms._tracking.window import Window

LASTING = 4
"""Frames for which both children of a division must be there."""


class Events(NamedTuple):
    """Links and divisions between rows of a window's cells."""

    source: np.ndarray
    target: np.ndarray
    parent: np.ndarray
    children: np.ndarray
    """(n, 2)"""


def one_past(window: Window, events: Events) -> tuple[Any, np.ndarray]:
    """A cell that exists comes from at most one link or division."""
    divisions = len(events.target) + np.repeat(np.arange(len(events.parent)), 2)
    variables = np.append(np.arange(len(events.target)), divisions)
    return _at_most_once(window, events, np.append(events.target, events.children), variables)


def one_future(window: Window, events: Events) -> tuple[Any, np.ndarray]:
    """A cell that exists goes on in at most one link or division."""
    cells = np.append(events.source, events.parent)
    return _at_most_once(window, events, cells, np.arange(len(cells)))


def short_lived(window: Window, chosen: Events) -> np.ndarray:
    """Return the children that end too soon, and not by leaving or with the window.

    As rows of the program this rule would need a variable for each path, so it is checked
    afterwards, and the divisions that break it are ruled out.
    """
    frame = window.cells.frame
    following = np.arange(len(frame))
    following[chosen.source] = chosen.target
    children = ends = chosen.children.ravel()
    for _ in range(LASTING - 1):
        ends = following[ends]
    excused = window.at_edge | (frame >= window.last - min(window.max_gap, 1))
    excused[chosen.parent] = True
    return children[(frame[ends] - frame[children] < LASTING - 1) & ~excused[ends]]


def _at_most_once(
    window: Window, events: Events, cells: np.ndarray, variables: np.ndarray
) -> tuple[Any, np.ndarray]:
    """A region exists unless a repair replaces it, and a repair's cell only if that is made."""
    from scipy.sparse import csc_array

    first_repair = len(events.source) + len(events.parent)
    repairs, replaced = window.repairs.replaced.T
    made = np.flatnonzero(~window.is_plain)
    rows = np.concatenate([cells, replaced, made])
    columns = np.append(variables, first_repair + np.append(repairs, window.repair[made]))
    entries = np.append(np.ones(len(cells) + len(replaced)), -np.ones(len(made)))
    shape = len(window.repair), first_repair + len(window.repairs.splits)
    return csc_array((entries, (rows, columns)), shape), window.is_plain.astype(float)
