"""The points to cluster, from a table or an array, with what is needed to write them back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fms._io.source import Source
from fms._io.tables import Table, pick_positions

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab")


@dataclass(frozen=True)
class Points:
    values: np.ndarray
    """(n, d), or (0, d) if they stay on disk."""
    shape: tuple[int, ...]
    """Of the labels: (n,), or an embedding's pixels."""
    names: list[str]
    table: Table | None = None
    left_out: list[str] = field(default_factory=list)
    decimal: str = "."


def from_table(
    path: Path,
    wanted: Sequence[str] | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> Points:
    table = Table.read(path, encoding=encoding, header=header, decimal=decimal)
    columns = table.choose_columns(wanted)
    values, mark = table.numbers(columns, decimal)
    names = [table.name(column) for column in columns]
    left_out = []
    if wanted is None:
        unused = sorted(set(range(table.layout.width)) - set(columns))
        left_out = [table.name(column) for column in unused]
        if len(columns) > 1 and len(values) > 4 and (np.diff(values[:, 0]) == 1).all():
            message = f"column {names[0]} counts the rows; to leave it out, pass --columns"
            warnings.warn(message, stacklevel=1)
    return Points(values, (len(values),), names, table, left_out, mark)


def from_array(source: Source, wanted: Sequence[str] | None = None) -> Points:
    """Read a source whose last axis is the features, or whose only axis is the points."""
    values = source[...] if source.ndim > 1 else source[...][:, None]
    columns = array_columns(values.shape[-1], wanted)
    if wanted is not None:
        values = values[..., columns]
    shape = values.shape[:-1]
    rows = values.reshape(int(np.prod(shape)), len(columns))
    return Points(rows, shape, array_names(columns))


def array_names(columns: Sequence[int]) -> list[str]:
    return [f"x{column + 1}" for column in columns]


def array_columns(width: int, wanted: Sequence[str] | None) -> list[int]:
    """Turn positions from 1, such as "2-17", into indices."""
    if wanted is None:
        return list(range(width))
    items = ",".join(wanted).split(",")
    return [i for item in items for i in pick_positions(item, width, f"1 to {width}")]
