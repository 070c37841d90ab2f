"""Choose the best set of events in which no track and no cell takes part twice."""

import functools

import numpy as np

from fms._segmentation.runs import components

FEW = 32
"""Up to this many rival events, trying them all is quicker than calling the solver."""

NODE_LIMIT = 200
"""Branch-and-bound nodes; a limit on time would make the result depend on the machine."""


def pack(members: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return the indices of the disjoint events with the highest total gain.

    `members` is (n, 3): the nodes of each event, with -1 in the last place if it has only two.
    Most cells have one obvious link, so only the rest goes to the solver.
    """
    events = np.flatnonzero(gains > 0)
    while len(events):
        kept = _undominated(members[events], gains[events])
        events = events[kept]
        if np.count_nonzero(kept) > 0.95 * len(kept):
            break
    if not len(events):
        return events
    first, second, third = members[events].T
    links = np.append(first, first), np.append(second, np.where(third < 0, second, third))
    groups = components(members.max() + 1, *links)[first]
    rivals = np.bincount(groups)[groups]
    chosen = [events[rivals == 1]]
    if len(many := events[rivals > FEW]):
        chosen.append(many[_solve(members[many], gains[many])])
    few = np.flatnonzero((rivals > 1) & (rivals <= FEW))
    if len(few):
        few = few[np.lexsort((first[few], groups[few]))]
        for group in np.split(events[few], np.flatnonzero(np.diff(groups[few])) + 1):
            chosen.append(group[_search(members[group].tolist(), gains[group].tolist())])
    return np.sort(np.concatenate(chosen))


def _search(members: list[list[int]], gains: list[float]) -> list[int]:
    """Try every set of a few events, which bit masks stand for."""
    users: dict[int, int] = {}
    for event, nodes in enumerate(members):
        for node in nodes:
            users[node] = users.get(node, 0) | 1 << event
    users[-1] = 0
    rivals = [users[a] | users[b] | users[c] for a, b, c in members]

    @functools.cache
    def best(left: int) -> tuple[float, tuple[int, ...]]:
        if not left:
            return 0.0, ()
        event = (left & -left).bit_length() - 1
        gain, others = best(left & ~rivals[event])
        return max((gain + gains[event], (event, *others)), best(left & ~(1 << event)))

    return list(best((1 << len(gains)) - 1)[1])


def _undominated(members: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Rule out each event that gains less than one of its nodes is worth to an outsider.

    If a link beats all else that its one end can do by some margin, then that end can pay the
    margin for the other, in any solution.
    """
    n_nodes = members.max() + 2  # the last stands for -1
    nodes, offers = members.ravel(), np.repeat(gains, 3)
    best, second, price = np.zeros((3, n_nodes))
    np.maximum.at(best, nodes, offers)
    holder = np.full(n_nodes, -1)
    is_best = np.flatnonzero(offers == best[nodes])
    holder[nodes[is_best]] = is_best
    is_other = holder[nodes] != np.arange(len(nodes))
    np.maximum.at(second, nodes[is_other], offers[is_other])
    links = members[:, 2] < 0
    for own, other in ((0, 1), (1, 0)):
        np.maximum.at(price, members[links, other], gains[links] - second[members[links, own]])
    return gains >= price[members].max(axis=1)


def _solve(members: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Solve the linear relaxation, which is nearly whole, and then branch on what it left open."""
    chosen = _optimum(members, gains, whole=False)
    sure = chosen > 1 - 1e-6
    if np.any((chosen > 1e-6) & ~sure):
        taken = members[sure].ravel()
        free = np.flatnonzero(~np.isin(members, taken[taken >= 0]).any(axis=1))
        sure[free] = _optimum(members[free], gains[free], whole=True) > 0.5
    return sure


def _optimum(members: np.ndarray, gains: np.ndarray, whole: bool) -> np.ndarray:
    from scipy.optimize import milp
    from scipy.sparse import csc_array

    used = members >= 0
    rows = np.unique(members[used], return_inverse=True)[1].astype(np.int32)
    ends = np.append(0, np.cumsum(used.sum(axis=1))).astype(np.int32)
    result = milp(
        -gains,
        integrality=int(whole),
        bounds=(0, 1),
        constraints=(csc_array((np.ones(len(rows)), rows, ends)), -np.inf, 1),
        options={"node_limit": NODE_LIMIT, "presolve": False},
    )
    if result.x is None:
        raise RuntimeError(f"linking the cells failed: {result.message}")
    return result.x
