"""A tree of boxes along a Z-order curve, for rows of few columns.

One sort builds it, equal rows become one weighted point, and each position walks it alone.
"""
