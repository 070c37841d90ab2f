"""Find a table in delimited text: its separator, its header and its columns of numbers."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from fms._io.errors import FileError
from fms._io.tables.headers import CERTAIN, DOUBTFUL, continues_header, header_evidence
from fms._io.tables.numerals import is_missing, is_number, tidy
from fms._io.tables.table import SAMPLE_ROWS

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""

_SAMPLE_LINES = 25 * SAMPLE_ROWS
_LONGEST_CELL = 2**31 - 1
NO_SEPARATOR = "\x1f"
_PADDED_ID = re.compile(r"0\d\d+")
_ACCOUNTANTS_NEGATIVE = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


class TableLayout(NamedTuple):
    separator: str
    header: list[str] | None
    first_row: int
    width: int
    numeric: list[int]


def split_rows(text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    """Yield the rows that hold anything."""
    number = 0
    try:
        for number, cells in enumerate(_reader(text, separator, strict), 1):
            if (content := "".join(cells).strip("\x1a \t\xa0")) and not content.startswith("```"):
                yield number, cells
    except csv.Error as error:
        if strict:
            raise FileError(f"row {number + 1} has an unmatched quote ({error})") from None


def offset_of_row(text: str, separator: str, number: int) -> int:
    """Return the index in the text at which a row starts."""
    reader = _reader(text, separator, strict=False)
    for _ in islice(reader, number - 1):
        pass
    return max((line.end() for line in islice(_LINE.finditer(text), reader.line_num)), default=0)


def _reader(text: str, separator: str, strict: bool) -> Any:
    csv.field_size_limit(_LONGEST_CELL)
    lines: Iterator[str] = (match[0] for match in _LINE.finditer(text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_layout(
    path: Path, text: str, header: bool | None, decimal: str | None, separator: str | None = None
) -> TableLayout:
    start_of_text = _head(text)
    separator = separator or _find_separator(start_of_text, decimal)
    rows = list(islice(split_rows(start_of_text, separator, strict=False), SAMPLE_ROWS))
    rows = _after_count(rows, text)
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
    if found is None:
        if (
            above
            and not header
            and decimal is None
            and _may_be_one_column(separator, above[-1], body)
        ):
            raise FileError(
                f"{path} may be one column with decimal commas or two of whole numbers; "
                "pass --decimal comma or --decimal point"
            )
        # A damaged first row is data to report, not a title to skip.
        while start and _is_damaged(above[start - 1], width):
            start -= 1
        if header is False or not (header or _is_header(path, rows[start:], width)):
            return TableLayout(separator, None, rows[start][0], width, numeric)
        found, above = start, [*above[:start], rows[start][1]]
        start += 1
        below = [cells for _, cells in rows[start:] if len(cells) == width]
        numeric = [i for i, column in enumerate(zip(*below, strict=True)) if _is_numeric(column)]

    names = [name.strip() for name in above[found]]
    if len(names) == width - 1 and (0 not in numeric or _counts([cells[0] for cells in body])):
        names.insert(0, "")  # R gives its row names no heading
    names[0] = names[0].removeprefix("//")  # as CloudCompare marks its header
    between = [_at(cells, numeric) for cells in above[found + 1 : start] if cells]
    last = start - 1 if between and continues_header(between) else found
    numeric = [column for column in numeric if column < len(names)]
    return TableLayout(separator, names, rows[last][0] + 1, len(names), numeric)


def _head(text: str) -> str:
    """Return enough lines for the layout: a wrong separator can make one cell of the rest."""
    lines = islice(_LINE.finditer(text), _SAMPLE_LINES)
    return text[: max((line.end() for line in lines), default=0)]


def _after_count(rows: list[Row], text: str) -> list[Row]:
    """Skip the number of points that opens .xyz and .pts files, and a molecule's title."""
    if len(rows) > 1 and len(rows[0][1]) == 1 < len(rows[-1][1]) and rows[0][1][0].isdecimal():
        n_above = text.rstrip().count("\n") + 1 - int(rows[0][1][0])
        if n_above in (1, 2):
            return [row for row in rows if row[0] > n_above]
    return rows


def _is_header(path: Path, rows: Sequence[Row], width: int) -> bool:
    """Judge a first row that has numbers in it."""
    number, first = rows[0]
    table = [first, *(cells for _, cells in rows[1:] if len(cells) == width)]
    # A sheet's table need not start in its first column.
    filled = [i for i, cells in enumerate(zip_longest(*table, fillvalue="")) if any(cells)]
    first, *below = (_at(cells, filled) for cells in table)
    weight = header_evidence(first, below)
    if weight == DOUBTFUL:
        message = f"row {number} of {path} is read as a point, but may be a header; "
        warnings.warn(message + "pass --header or --no-header", stacklevel=1)
    return weight >= CERTAIN


def _find_separator(text: str, decimal: str | None) -> str:
    """Take the separator that leaves most of the text as numbers, in rows of one width."""
    if declared := re.match(r'"?sep=([^\r\n"])"?\r?\n', text, re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> float:
        rows = [cells for _, cells in islice(split_rows(text, separator, False), SAMPLE_ROWS)]
        rows = [cells[:SAMPLE_ROWS] for cells in rows]
        width = _usual_width(rows)
        if width == 1 and separator != NO_SEPARATOR:
            return 0
        cells = (cell for row in rows if len(row) == width for cell in row)
        weight = {" ": 0.5, NO_SEPARATOR: 1 if decimal == "," else 0.01}.get(separator, 1)
        return weight * sum(len(cell.strip()) for cell in cells if is_number(cell))

    return max(["\t", ";", ",", "|", " ", NO_SEPARATOR], key=score)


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
    if numbers or any("." in cell or "," in cell for cell in column):
        numbers += sum(bool(_ACCOUNTANTS_NEGATIVE.fullmatch(cell)) for cell in column)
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


def _may_be_one_column(separator: str, above: list[str], body: list[list[str]]) -> bool:
    split = all(re.fullmatch(r"-?\d+,\d+", ",".join(cells)) for cells in body)
    return separator == "," and len(above) == 1 and split
