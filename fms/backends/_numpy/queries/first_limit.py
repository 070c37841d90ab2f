"""How far to look at first for each row's nearest centre, in either tree.

With no limit, a node that holds many clusters must consider the centres far around it too.
"""

from fms.backends._protocol import Space

LIKELY_REACH = 1.5
"""Nearly every row has a centre within so many radii. The others get a second look."""

FEW_CENTERS = 512
"""Up to here, one look with no limit is quicker."""


def first_limit(space: Space, n_centers: int, limit_sq: float) -> float:
    if n_centers <= FEW_CENTERS:
        return limit_sq
    return min(LIKELY_REACH**2 * space.radius_sq, limit_sq)
