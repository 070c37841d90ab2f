"""Solve a sparse 0-1 program with HiGHS: the linear relaxation, then branching where it is open."""

from typing import Any, NamedTuple

import numpy as np

NODE_LIMIT = 200
"""Branch-and-bound nodes; a limit on time would make the result depend on the machine."""
BATCH = 6000
"""Variables for one call. The solver's time grows faster than its input, so it gets pieces."""
HOPS = 2
"""How far round an open choice the variables are set free again, in shared constraints."""

_WHOLE = 1e-6


class Program(NamedTuple):
    """Minimise `costs @ x` for x of zeros and ones with `matrix @ x <= limits`."""

    costs: np.ndarray
    matrix: Any
    limits: np.ndarray


def solve(program: Program) -> np.ndarray:
    """Return which variables are 1. Rounding a relaxed solution down must keep it feasible."""
    relaxed = _optimum(program, whole=False)
    chosen = relaxed > 1 - _WHOLE
    return solve_around(program, chosen, (relaxed > _WHOLE) & ~chosen)


def solve_around(program: Program, chosen: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """Return the best solution that differs from a feasible one only near some variables."""
    if not changed.any():
        return chosen
    pattern, free = abs(program.matrix), changed
    for _ in range(HOPS):
        free = pattern.T @ (pattern @ free) > 0
    chosen = chosen & ~free
    limits = program.limits - program.matrix @ chosen
    rest = Program(program.costs[free], program.matrix[:, free], limits)
    values = _optimum(rest, whole=False)
    open_ = (values > _WHOLE) & (values < 1 - _WHOLE)
    if open_.any():
        pieces = _pieces(rest.matrix)
        hard = np.isin(pieces, pieces[open_])
        values[hard] = _optimum(Program(rest.costs[hard], rest.matrix[:, hard], limits), whole=True)
    chosen[free] = values > 0.5
    return chosen


def _pieces(matrix: Any) -> np.ndarray:
    """Number the sets of variables that share no constraint with the rest."""
    from scipy.sparse import block_array
    from scipy.sparse.csgraph import connected_components

    graph = block_array([[None, matrix.T], [matrix, None]], format="csr")
    return connected_components(graph, directed=False)[1][: matrix.shape[1]]


def _optimum(program: Program, whole: bool) -> np.ndarray:
    from scipy.optimize import milp
    from scipy.sparse import csc_array

    values = np.zeros(len(program.costs))
    if not len(values):
        return values
    pieces = _pieces(program.matrix)
    batches = (np.cumsum(np.bincount(pieces)) // (BATCH // 20 if whole else BATCH))[pieces]
    for batch in np.unique(batches):
        columns = np.flatnonzero(batches == batch)
        part = program.matrix[:, columns]
        rows, indices = np.unique(part.indices, return_inverse=True)
        part = csc_array((part.data, indices.astype(np.int32), part.indptr.astype(np.int32)))
        result = milp(
            program.costs[columns],
            integrality=int(whole),
            bounds=(0, 1),
            constraints=(part, -np.inf, program.limits[rows]),
            options={"node_limit": NODE_LIMIT, "presolve": whole},
        )
        if result.x is None:
            raise RuntimeError(f"linking the cells failed: {result.message}")
        values[columns] = result.x
    return values
