"""The names of a data frame's columns, by which `predict` matches them to the clustered ones."""

from typing import Any

from fms._core.inputs import as_points
from fms._core.warning import warn
from fms.backends._arrays import device, namespace, on_its_device


def column_names(x: Any) -> tuple[str, ...] | None:
    if hasattr(type(x), "__array_namespace__"):
        return None
    names = getattr(x, "column_names" if hasattr(type(x), "column_names") else "columns", None)
    return None if names is None else tuple(map(str, names))


def in_clustered_order(new_x: Any, clustered: tuple[str, ...] | None) -> Any:
    """Put a frame's columns in the order of the clustered frame's; pass an array through."""
    names = None if clustered is None else column_names(new_x)
    if clustered is None or names is None or names == clustered or len(names) != len(clustered):
        return new_x
    if sorted(names) == sorted(set(clustered)):
        points = as_points(new_x, "new_x")
        xp, order = namespace(points), [names.index(name) for name in clustered]
        with on_its_device(points):
            return xp.take(points, xp.asarray(order, device=device(points)), axis=1)
    if not any(all(map(str.isdigit, side)) for side in (names, clustered)):
        new, old = next(pair for pair in zip(names, clustered, strict=True) if len(set(pair)) > 1)
        warn(
            f"new_x has the column {new!r} where x had {old!r}, and is read by position; "
            "give it the columns that were clustered, or pass an array"
        )
    return new_x
