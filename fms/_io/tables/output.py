"""Write CSV and TSV that a spreadsheet opens without running anything in it."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from fms._io.tables.numerals import is_number


def write_rows(
    path: Path, rows: Iterable[Sequence[object]], separator: str = ",", encoding: str = "utf-8"
) -> None:
    with path.open("w", newline="", encoding=encoding, errors="surrogateescape") as file:
        writer = csv.writer(file, delimiter=output_separator(path, separator))
        writer.writerows([inert(str(cell)) for cell in row] for row in rows)


def output_separator(path: Path, separator: str) -> str:
    """Write tabs for .tsv; for .csv, semicolons if that is the separator, or else commas."""
    if path.suffix.lower() == ".tsv":
        return "\t"
    return ";" if separator == ";" else ","


def inert(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    start = cell.lstrip()
    if start.startswith(("=", "+", "-", "@")) and len(start) > 1 and not is_number(cell):
        return "'" + cell
    return cell
