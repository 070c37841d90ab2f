"""Turn a sparse mask into dense, padded lists, since the array API has no scatter."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fms.backends._arrays import device, namespace, to_numpy
from fms.backends._chunks import values_at_once
from fms.backends._protocol import Array
from fms.backends._shortcuts import gather


class Lists(NamedTuple):
    """Some rows of a mask, each with the columns that are set in it."""

    rows: Array
    """(b,)"""
    columns: Array
    """(b, k), ascending. A short list repeats its last column."""
    real: Array
    """(b, k) bool: false for those repeats."""


def padded_lists(mask: Array, values_each: int) -> Iterator[Lists]:
    """Yield every row of a mask once, with rows of like length, in pieces of bounded size.

    An entry is taken to need `values_each` temporary values. Empty rows come first, with k = 0.
    """
    xp, place = namespace(mask), device(mask)
    counts = to_numpy(xp.count_nonzero(mask, axis=1))  # synchronize
    columns = xp.nonzero(mask)[1]
    order = np.argsort(counts, kind="stable")
    lengths, firsts = counts[order], (np.cumsum(counts) - counts)[order]
    table = xp.asarray(np.stack([order, firsts, lengths], axis=1), dtype=xp.int64, device=place)
    entries, start = max(1, values_at_once(mask) // values_each), 0
    while start < len(order):
        if lengths[start]:
            ahead = lengths[start : start + entries]
            stop = start + max(1, int(np.sum(ahead * np.arange(1, len(ahead) + 1) <= entries)))
        else:
            stop = int(np.sum(lengths == 0))
        first, length = table[start:stop, 1:2], table[start:stop, 2:]
        steps = xp.arange(int(lengths[stop - 1]), dtype=xp.int64, device=place)
        listed = gather(columns, first + xp.minimum(steps, length - 1))
        yield Lists(table[start:stop, 0], listed, steps < length)
        start = stop


def in_order(rows: Sequence[Array], values: Sequence[Array]) -> Array:
    """Join pieces of values, and sort them by the distinct rows that they belong to."""
    xp = namespace(rows[0])
    return gather(xp.concat(values), xp.argsort(xp.concat(rows), stable=False))
