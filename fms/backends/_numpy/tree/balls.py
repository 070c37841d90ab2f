"""Read and write a node's centre and radius, which lie in its siblings' panel."""

from fms.backends._numpy.runtime.routines import routine
from fms.backends._numpy.simd.pointers import Pointer, at, keep_small
from fms.backends._numpy.tree.nodes import ELDEST, FIELDS, N_SIBLINGS, Tree


@routine
def radius_of(tree: Tree, node: int) -> float:
    row = at(tree.nodes, node * FIELDS)
    return tree.bounds[row[ELDEST] * tree.d + node + tree.d * row[N_SIBLINGS]]


@routine
def set_ball(tree: Tree, node: int, center: Pointer, step: int, radius: float) -> None:
    """The centre's coordinates are `step` apart."""
    keep_small()
    row, d = at(tree.nodes, node * FIELDS), tree.d
    own = at(tree.bounds, row[ELDEST] * d + node)
    for j in range(d):
        own[j * row[N_SIBLINGS]] = center[j * step]
    own[d * row[N_SIBLINGS]] = radius
