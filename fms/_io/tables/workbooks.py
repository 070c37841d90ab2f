"""An Excel sheet as tab-separated text, so that its layout is found as any table's is."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from fms._io.choices import listed
from fms._io.errors import FileError, import_for, reading
from fms._io.memory import check_fits
from fms._io.tables.table import SAMPLE_ROWS, Progress

_EXCELS_ROWS = 1 << 20
_MOST_EMPTY_CELLS = 10**7
"""They take no room in the file, but as much time as any."""
_PROGRESS_ROWS = 2000
_MEMORY_PER_XML_BYTE = 4
_BLOCK_BYTES = 1 << 20
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_CELL_OF_TEXT = b't="str"'


def sheet_as_text(path: Path, wanted: str | None, progress: Progress) -> str:
    openpyxl = import_for(path, "openpyxl", "cli")
    with reading(path), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
            n_bytes = sum(part.file_size for part in parts)
            check_fits(_MEMORY_PER_XML_BYTE * n_bytes, str(path), "save the sheet as CSV")
            is_uncomputed = any(_has_uncomputed_formulas(archive, part) for part in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not keep
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheet = _choose_sheet(path, book.worksheets, wanted)
            rows = list(_rows(path, sheet, max(n_bytes, _MOST_EMPTY_CELLS), progress))
    if is_uncomputed:
        message = f"{path} has formulas that were never computed, and they read as empty cells; "
        warnings.warn(message + "open it in a spreadsheet and save it", stacklevel=1)
    width = max(map(len, rows), default=0)
    check_fits(
        len(rows) * width * 8, f"{path} ({len(rows):,} x {width:,} cells)", "delete stray cells"
    )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", quoting=csv.QUOTE_ALL)
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _has_uncomputed_formulas(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    """Libraries such as openpyxl store a formula without its value."""
    with archive.open(part) as file:
        start = file.read(_BLOCK_BYTES)
    cells = (
        start[start.rfind(b"<c ", 0, m.start()) : m.start()] for m in _UNCOMPUTED.finditer(start)
    )
    return any(_CELL_OF_TEXT not in cell for cell in cells)


def _choose_sheet(path: Path, sheets: list[Any], wanted: str | None) -> Any:
    """Take the sheet that is named, or the only visible one with numbers in it."""
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet
        titles = listed([sheet.title for sheet in sheets])
        raise FileError(f"{path} has no sheet {wanted!r}; --dataset may be one of: {titles}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    filled = [sheet for sheet in visible if _has_numbers(sheet)] if len(visible) > 1 else visible
    if len(filled) > 1:
        titles = listed([sheet.title for sheet in filled])
        raise FileError(f"{path} has {len(filled)} sheets ({titles}); choose with --dataset NAME")
    return (filled or sheets)[0]


def _has_numbers(sheet: Any) -> bool:
    rows = islice(_cells(sheet), SAMPLE_ROWS)
    return any(type(cell) in (int, float) for row in rows for cell in row)


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers state a size that is too small, and some one too large
    return islice(sheet.iter_rows(values_only=True), _EXCELS_ROWS)


def _rows(path: Path, sheet: Any, most_cells: int, progress: Progress) -> Iterator[list[str]]:
    stated, n_cells = sheet.max_row, 0
    for number, cells in enumerate(_cells(sheet)):
        if (n_cells := n_cells + len(cells)) > most_cells:
            raise FileError(f"{path} has stray cells far to the right of its table; delete them")
        row = list(map(_as_text, cells))
        while row and not row[-1]:
            row.pop()
        yield row
        if stated and not number % _PROGRESS_ROWS:
            progress(number, max(stated, number))


def _as_text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return "" if cell is None else str(cell)
