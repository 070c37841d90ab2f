"""Find a table in delimited text: its separator, its header and its columns of numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fms._io.errors import FileError
from fms._io.numerals import is_missing, is_number, tidy

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""

_SAMPLE_ROWS = 200
_NO_SEPARATOR = "\x1f"
_PADDED_ID = re.compile(r"0\d\d+")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


class TableLayout(NamedTuple):
    separator: str
    header: list[str] | None
    first_row: int
    width: int
    numeric: list[int]


def split_rows(text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    """Yield the rows that hold anything."""
    lines: Iterator[str] = (match[0] for match in _LINE.finditer(text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    number = 0
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        for number, cells in enumerate(reader, 1):
            if (content := "".join(cells).strip("\x1a \t\xa0")) and not content.startswith("```"):
                yield number, cells
    except csv.Error as error:
        if strict:
            raise FileError(f"row {number + 1} has an unmatched quote ({error})") from None


def find_layout(path: Path, text: str, header: bool | None, decimal: str | None) -> TableLayout:
    separator = _find_separator(text, decimal)
    rows = list(islice(split_rows(text, separator, strict=False), _SAMPLE_ROWS))
    body = [c for _, c in rows if not is_comment(c, separator) and any(map(is_number, c))]
    if not body:
        raise FileError(f"{path} has no rows of numbers")
    width = _usual_width(body)
    body = [cells for cells in body if len(cells) == width]
    numeric = [i for i, column in enumerate(zip(*body, strict=True)) if _is_numeric(column)]

    def numbers_in(cells: list[str]) -> int:
        return (
            0
            if is_comment(cells, separator)
            else sum(is_number(cell) for cell in _at(cells, numeric))
        )

    start = next((i for i, row in enumerate(rows) if 2 * numbers_in(row[1]) > len(numeric)), 0)
    above = [[] if is_comment(cells, separator) else cells for _, cells in rows[:start]]
    if above and not above[-1] and len(names := _uncommented(rows[start - 1][1])) == width:
        above[-1] = [] if any(map(is_number, names)) else names
    found = None if header is False else _find_header(above, numeric)
    if found is None and (header or (header is None and _counts_columns(rows[start:]))):
        found, above = start, [*above, rows[start][1]]
    if found is None:
        if above and decimal is None and _may_be_one_column(separator, above[-1], body):
            raise FileError(
                f"{path} may be one column with decimal commas or two of whole numbers; "
                "pass --decimal comma or --decimal point"
            )
        # A damaged first row is data to report, not a title to skip.
        while start and _is_damaged(above[start - 1], width):
            start -= 1
        return TableLayout(separator, None, rows[start][0], width, numeric)

    names = [name.strip() for name in above[found]]
    if len(names) == width - 1 and (0 not in numeric or _counts([cells[0] for cells in body])):
        names.insert(0, "")  # R gives its row names no heading
    return TableLayout(separator, names, rows[found][0] + 1, len(names), numeric)


def _find_separator(text: str, decimal: str | None) -> str:
    """Take the separator that leaves most of the text as numbers, in rows of one width."""
    if declared := re.match(r'"?sep=([^\r\n"])"?\r?\n', text, re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> float:
        rows = [cells for _, cells in islice(split_rows(text, separator, False), _SAMPLE_ROWS)]
        rows = [cells[:_SAMPLE_ROWS] for cells in rows]
        width = _usual_width(rows)
        if width == 1 and separator != _NO_SEPARATOR:
            return 0
        cells = (cell for row in rows if len(row) == width for cell in row)
        weight = {" ": 0.5, _NO_SEPARATOR: 1 if decimal == "," else 0.01}.get(separator, 1)
        return weight * sum(len(cell.strip()) for cell in cells if is_number(cell))

    return max(["\t", ";", ",", "|", " ", _NO_SEPARATOR], key=score)


def _find_header(rows: Sequence[list[str]], numeric: list[int]) -> int | None:
    """Take the row with most distinct names; titles, groups and units have fewer."""
    best, most = None, 0
    for index, cells in enumerate(rows):
        names = [cell for cell in _at(cells, numeric) if not is_missing(cell)]
        enough = len(names) > len(numeric) / 2 or (
            len(cells) > 1 and len(names) == len(numeric) / 2
        )
        enough |= len(cells) == 2 and not cells[0].strip() and numeric[-1:] == [1]
        if not enough or any(map(is_number, names)):
            continue
        count = len({cell.strip() for cell in cells} - {""})
        # With one column, a title is as full as the header below it.
        if count > most or count == most == 1:
            best, most = index, count
    return best


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[i] for i in columns if i < len(cells)]


def _usual_width(rows: Sequence[list[str]]) -> int:
    """Return the width of the rows that hold most of the numbers."""
    widths = Counter(len(cells) for cells in rows for cell in cells if is_number(cell))
    return max(widths, key=widths.__getitem__, default=1)


def _is_numeric(column: Sequence[str]) -> bool:
    """A few numbers are enough, so that bad cells are reported instead of hiding the column."""
    numbers = sum(is_number(cell) and not _PADDED_ID.fullmatch(cell) for cell in column)
    return numbers > 0 and 5 * numbers >= sum(not is_missing(cell) for cell in column)


def is_comment(cells: list[str], separator: str) -> bool:
    return cells[0] == "#" if separator == " " else cells[0].startswith("# ")


def _uncommented(cells: list[str]) -> list[str]:
    """np.savetxt writes its header as a comment."""
    return cells[1:] if cells[0] == "#" else [cells[0][2:], *cells[1:]]


def _is_damaged(cells: list[str], width: int) -> bool:
    if not cells:
        return False
    blank = len(cells) == width and all(map(is_missing, cells))
    return blank or is_number(cells[0]) or (len(cells) == width and any(map(is_number, cells)))


def _counts(cells: Sequence[str]) -> bool:
    values = [tidy(cell) for cell in cells]
    return any(values == [str(start + i) for i in range(len(values))] for start in (0, 1))


def _counts_columns(rows: Sequence[Row]) -> bool:
    """Tell whether the first row is the 0, 1, 2 that pandas writes over unnamed columns."""
    first = rows[0][1]
    if first[0] == "" and first[1:2] == ["0"]:
        return _counts(first[1:])
    fractions = all(re.search(r"[.,]", cell) for _, cells in rows[1:] for cell in cells)
    return len(rows) > 1 and first[0] == "0" and _counts(first) and fractions


def _may_be_one_column(separator: str, above: list[str], body: list[list[str]]) -> bool:
    split = all(re.fullmatch(r"-?\d+,\d+", ",".join(cells)) for cells in body)
    return separator == "," and len(above) == 1 and split
