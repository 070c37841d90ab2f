"""The ball tree that the kernels share.

A node is a run of `order` with a centre, a radius and a sum, and has up to 16 children. Points and
children alike are held in panels: up to 16 of them, one column after another, so that one vector
holds one coordinate of each. A panel of children ends with their radii, and one of points with
their weights, if there are any. Under cosine, centres have unit length, as points do.
"""

from typing import NamedTuple

from fms.backends._numpy.runtime.signatures import Float64s, Int32s, Int32s2D, Int64s, Reals
from fms.backends._numpy.simd.vectors import LANES


class Tree(NamedTuple):
    """Arrays in Python; pointers inside kernels."""

    layout: Int64s
    reader: int
    """The address of the function that reads the caller's array by its layout."""
    d: int
    width: int
    """Columns in a panel of points: d, and one more for weights."""
    cosine: bool
    radius_sq: float
    slack: float
    """A relative margin that covers the rounding of one distance."""
    doubt: float
    """How far off a squared distance from dot products may be; 0 where they are not used."""
    slot: int
    """Values in each slot of a thread's workspace."""
    order: Int32s
    originals: Int32s
    """The row of each staged copy."""
    points: Reals
    nodes: Int32s2D
    bounds: Reals
    sums: Float64s
    """float64: each node's weighted sum, and then its weight."""


# The columns of `nodes`. A node's own bounds are in the panel of its eldest sibling. COST is about
# how many points' worth of work a walk does under it.
START, STOP, CHILD, N_CHILDREN, ELDEST, N_SIBLINGS, DEPTH, KIND, COST = range(9)
FIELDS = 9

# The kinds of node.
OPEN = 0
"""Its points may yet be sorted into closer groups."""
SETTLED = 1
"""Sorting would not help, so it is cut into runs as it stands. Windows take most such nodes whole
or not at all, so a settled leaf's points are not copied until something looks at them."""
SUMMED = 2
"""Settled, with its sum taken while its parent was sorted, which saves reading it again. Its runs
all have its ball, so a window takes all of them whole or none, and the first has its whole sum."""
STORED, COPIED = 3, 4
"""A leaf whose points are in `points`: one that was open, and one that was settled."""

MAX_DEPTH = 40
STACK = LANES * (MAX_DEPTH + 16)

# The slots of a workspace; each holds a panel.
BLOCK, PARTIAL, VALUES, PIVOTS, SAMPLE = range(5)
SAMPLE_BLOCKS = 8
PART_SUMS = SAMPLE
"""One for each of 16 parts, in place of the sample, which has served by then."""
SLOTS = PART_SUMS + LANES
