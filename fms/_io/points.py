"""The points to cluster, from a table or an array, with what is needed to write them back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fms._io.choices import choose
from fms._io.errors import FileError
from fms._io.source import Source
from fms._io.tables.files import open_table
from fms._io.tables.identifiers import counting_columns, may_be_identifier
from fms._io.tables.summaries import summary_rows
from fms._io.tables.table import Progress, Table, pick_positions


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
    columns: list[int] = field(default_factory=list)
    """The table's columns that are the features."""
    summaries: list[int] = field(default_factory=list)
    """The indices of a table's rows that are no points."""


def from_table(
    path: Path,
    wanted: Sequence[str] | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Progress = lambda done, total: None,
) -> Points:
    table = open_table(path, progress, sheet, encoding, header, decimal)
    if not table.sample():
        raise FileError(f"{path} has no rows below its header")
    columns = table.features() if wanted is None else table.choose_columns(wanted)
    values, mark = table.numbers(columns, progress)
    with np.errstate(all="ignore"):  # bad cells are reported below
        summaries = summary_rows(table, columns, values)
    _check_cells(table, columns, values, summaries, mark)
    if summaries:
        values = np.delete(values, summaries, axis=0)
        warnings.warn(_note_of_summaries(table, summaries), stacklevel=1)
    names, left_out = [table.name(column) for column in columns], []
    if wanted is None:
        left_out = [table.name(column) for column in sorted({*range(table.width)} - {*columns})]
        _point_out_identifiers(table, columns, values)
    return Points(values, (len(values),), names, table, left_out, mark, columns, summaries)


def _point_out_identifiers(table: Table, columns: list[int], values: np.ndarray) -> None:
    if len(columns) == 1:
        return
    cells = list(zip(*table.sample(), strict=True))
    doubts = {
        column: "holds whole numbers, and is named as an ID is"
        for column in columns
        if may_be_identifier(table.name(column), cells[column]) and len(set(cells[column])) > 1
    }
    for place in counting_columns(values)[:1]:
        doubts[columns[place]] = "counts the rows, or rises as an ID does"
    for column, doubt in doubts.items():
        message = f"column {table.name(column)} {doubt}; to leave it out, pass --columns"
        warnings.warn(message, stacklevel=1)


def _check_cells(
    table: Table, columns: list[int], values: np.ndarray, summaries: list[int], mark: str
) -> None:
    is_bad = ~np.isfinite(values)
    is_bad[summaries] = False
    if count := np.count_nonzero(is_bad):
        index, place = divmod(int(is_bad.argmax()), len(columns))
        problem, cure = table.bad_cell(index, columns[place], mark)
        others = f" (the first of {count:,} bad cells)" if count > 1 else ""
        raise FileError(
            f"{table.path}, row {table.row_number(index)}, column {table.name(columns[place])}: "
            f"{problem}{others}; {cure}"
        )


def _note_of_summaries(table: Table, summaries: list[int]) -> str:
    first = table.row_number(summaries[0])
    more = f" (the first of {len(summaries):,} such rows)" * (len(summaries) > 1)
    return f"row {first} holds totals or other summary statistics, and gets no label{more}"


def from_array(source: Source, wanted: Sequence[str] | None = None) -> Points:
    """Read a source whose last axis is the features, or whose only axis is the points."""
    values = source[...] if source.ndim > 1 else source[...][:, None]
    columns = array_columns(values.shape[-1], wanted)
    if wanted is not None:
        values = values[..., columns]
    shape = values.shape[:-1]
    rows = values.reshape(int(np.prod(shape)), len(columns))
    return Points(rows, shape, array_names(columns))


def wanted_columns(
    source: Source, columns: list[str] | None, channel: str | None
) -> list[str] | None:
    """Take --channel as the one column that it stands for."""
    if channel is None or source.metadata.chose_channel:
        return columns
    if columns is not None:
        raise FileError("--channel and --columns both choose the features; leave one out")
    width = source.shape[-1] if source.ndim > 1 else 1
    names = source.channels if len(source.channels) == width else [""] * width
    return [
        str(1 + choose(source.path, "channel", names, channel, source.metadata.channel_aliases))
    ]


def array_names(columns: Sequence[int]) -> list[str]:
    return [f"x{column + 1}" for column in columns]


def array_columns(width: int, wanted: Sequence[str] | None) -> list[int]:
    """Turn positions from 1, such as "2-17", into indices."""
    if wanted is None:
        return list(range(width))
    items = ",".join(wanted).split(",")
    return [i for item in items for i in pick_positions(item, width, f"1 to {width}")]
