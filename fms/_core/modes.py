"""Modes, and their merging into centres."""

from fms.backends._bookkeeping import Modes, bookkeeper_of, join
from fms.backends._protocol import Cloud

__all__ = ["Modes", "join", "merge"]


def merge(modes: Modes, cloud: Cloud, radius_sq: float) -> Modes:
    """Rank the modes, densest first, and drop each within one radius of an earlier kept one."""
    return bookkeeper_of(cloud).merge(modes, radius_sq)
