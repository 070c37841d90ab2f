"""Choose a window's links, divisions, gaps and repairs together, and learn from the choice."""

from typing import NamedTuple

import numpy as np

from fms._tracking import costs
from fms._tracking.constraints import Events, one_future, one_past, short_lived
from fms._tracking.divisions import learn_divisions, weigh_divisions
from fms._tracking.learning import Statistics
from fms._tracking.links import learn_links, weigh_links
from fms._tracking.pruning import (
    estimate_stakes,
    may_be_births,
    plausible_divisions,
    plausible_links,
)
from fms._tracking.solver import Program, solve, solve_around
from fms._tracking.window import Window


class Decision(NamedTuple):
    events: Events
    exists: np.ndarray
    """For each of the window's cells."""


def decide(window: Window, statistics: Statistics) -> Decision:
    """Return the cheapest lineage, and leave what it teaches in `statistics.fresh`."""
    links = weigh_links(window, statistics)
    start, end = costs.appearing(window, links, statistics), costs.vanishing(window, statistics)
    repair_costs = costs.repairing(window, statistics)

    # Each event is priced against the appearing and vanishing that it saves.
    link_costs = costs.linking(window, links, statistics)
    plausible = plausible_links(window, links, link_costs)
    link_costs += costs.lasting_slip(window, links, statistics)
    link_costs -= end[links.source] + start[links.target]
    kept = np.flatnonzero(plausible & (link_costs < 0))

    source, target = links.source[kept], links.target[kept]
    stakes = estimate_stakes(window, source, target, -link_costs[kept])
    wanted = may_be_births(window, links, stakes, start)
    divisions = weigh_divisions(window, links, wanted, statistics)
    division_costs = costs.dividing(window, links, divisions, statistics)
    division_costs -= end[divisions.parent] + start[divisions.children].sum(axis=1)
    listed = plausible_divisions(window, divisions, -division_costs, stakes, repair_costs)

    made, (repairs, replaced) = ~window.is_plain, window.repairs.replaced.T
    np.add.at(repair_costs, window.repair[made], (start + end)[made])
    np.subtract.at(repair_costs, repairs, (start + end)[replaced])

    events = Events(source, target, divisions.parent[listed], divisions.children[listed])
    prices = np.concatenate([link_costs[kept], division_costs[listed], repair_costs])
    linked, divided, repaired = _cheapest(window, events, prices)
    exists = np.append(repaired, True)[window.repair]
    exists[replaced[repaired[repairs]]] = False
    decision = Decision(_subset(events, linked, divided), exists)

    learn_links(window, links, kept[linked], statistics)
    learn_divisions(divisions, listed[divided], statistics)
    _learn_rates(window, decision, statistics)
    return decision


def _cheapest(window: Window, events: Events, prices: np.ndarray) -> list[np.ndarray]:
    """Return which links, which divisions and which repairs are chosen."""
    from scipy.sparse import vstack

    matrices, limits = zip(one_past(window, events), one_future(window, events), strict=True)
    program = Program(prices, vstack(matrices, format="csc"), np.concatenate(limits))
    borders = np.cumsum([len(events.source), len(events.parent)])
    chosen = solve(program)
    while True:
        linked, divided, repaired = np.split(chosen, borders)
        doomed = short_lived(window, _subset(events, linked, divided))
        if not len(doomed):
            return [linked, divided, repaired]
        banned = np.zeros(len(prices), bool)
        banned[slice(*borders)] = np.isin(events.children, doomed).any(axis=1)
        prices[banned] = 1  # any cost above 0 rules a division out
        chosen = solve_around(program, chosen & ~banned, chosen & banned)


def _subset(events: Events, linked: np.ndarray, divided: np.ndarray) -> Events:
    source, target, parent, children = events
    return Events(source[linked], target[linked], parent[divided], children[divided])


def _learn_rates(window: Window, decision: Decision, statistics: Statistics) -> None:
    (source, target, parent, children), cells = decision.events, window.cells
    present = decision.exists & (cells.frame >= window.first)
    has_past, has_future, goes_on = np.zeros((3, len(present)), bool)
    has_past[target] = has_past[children] = has_future[source] = has_future[parent] = True
    goes_on[target] = window.same_slip(source, target)

    zones, could_return = costs.zones(window), window.last - cells.frame <= min(window.max_gap, 2)
    for zone, (appear, vanish) in enumerate(zip(costs.APPEARING, costs.VANISHING, strict=True)):
        statistics.count(appear, ~has_past[present & (zones == zone) & (cells.frame > 0)])
        statistics.count(vanish, ~has_future[present & (zones == zone) & ~could_return])
    statistics.count(costs.CUT, (window.is_merged & ~goes_on)[present])
    clumps = np.unique(window.region[present & window.is_part & ~goes_on])
    statistics.count(costs.JOINED, np.isin(np.unique(window.region[present]), clumps))
    statistics.count(costs.DIVIDING, np.isin(np.flatnonzero(has_future), parent))
    statistics.count(costs.MISSED, cells.frame[target] - cells.frame[source] > 1)
