"""Split and convert a large table's body with pyarrow, to the cells that Python's csv gives."""

import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.errors import FileError, import_for
from fms._io.tables import numerals
from fms._io.tables.table import Progress

_BLOCK_BYTES = 4 << 20
_BLANK = "^[\x1a \t\xa0]*$"
_ODD_SPACING = (b"\t", b"#", b"  ", b"\n ", b" \n", b" \r", b"\r ")
_CODE = r"^\s*[+]?0\d|^\s*[+]\d+\s*$"
"""Digits that a number would not keep, as in 007 and +4930123."""
_TOO_EXACT = r"^\s*-?\d{16,}\s*$"


def split(data: bytes, start: int, separator: str, width: int) -> list[Any] | None:
    """Return the columns of the UTF-8 from `start` on, or None if pyarrow would differ on it."""
    try:
        import pyarrow as pa
        import pyarrow.compute as pc
        from pyarrow import csv
    except ImportError:
        return None

    def has(*marks: bytes) -> bool:
        return any(
            data.find(mark[:1], start) >= 0 and data.find(mark, start) >= 0 for mark in marks
        )

    # pyarrow knows no comments, counts every space, and forgives stray quotes.
    edge = separator.encode()
    is_spaced = separator == " " and (has(*_ODD_SPACING) or data.startswith(b" ", start))
    if is_spaced or has(b"```") or (has(b'"') and not _quotes_enclose_cells(data, start, edge)):
        return None
    names = [str(column) for column in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            csv.ParseOptions(delimiter=separator, newlines_in_values=has(b'"')),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except ValueError:  # rows of other widths, for one
        return None
    is_blank = pc.match_substring_regex(table[0], _BLANK)
    if pc.any(is_blank).as_py():
        for column in table.columns[1:]:
            is_blank = pc.and_(is_blank, pc.match_substring_regex(column, _BLANK))
        table = table.filter(pc.invert(is_blank))
    if has(b" ") and (data.startswith(b" ", start) or has(edge + b" ", b"\n ", b"\r ")):
        return [pc.ascii_ltrim(column, " ") for column in table.columns]
    return table.columns


def _quotes_enclose_cells(data: bytes, start: int, separator: bytes) -> bool:
    """Quoted cells must also not start with a space, which would be trimmed."""
    edge = re.escape(separator) + rb"\r\n"
    quoted = rb'[^"]*+(?<![^%s])"(?! )[^"]*+(?:""[^"]*+)*+"(?![^%s])' % (edge, edge)
    return re.compile(rb'(?:%s)*+[^"]*+' % quoted).fullmatch(data, start) is not None


def from_rows(path: Path, rows: Iterable[list[str]], width: int) -> list[Any]:
    pa = import_for(path, "pyarrow", "cli")
    columns = list(zip(*rows, strict=True)) or [()] * width
    try:
        return [pa.chunked_array([pa.array(cells, pa.string())]) for cells in columns]
    except UnicodeEncodeError:
        raise FileError(f"Parquet holds Unicode, so {path} needs its right --encoding") from None


def has_marks(column: Any) -> bool:
    import pyarrow.compute as pc

    found = (pc.match_substring(chunk, mark) for chunk in column.chunks for mark in ".,")
    return any(pc.any(matches).as_py() for matches in found)


def numbers(columns: Sequence[Any], mark: str, progress: Progress = lambda *_: None) -> np.ndarray:
    import pyarrow as pa

    values = np.empty((len(columns[0]), len(columns)))
    batches = pa.Table.from_arrays(list(columns), [""] * len(columns)).to_batches()
    starts = np.cumsum([0, *map(len, batches)])

    def convert(batch: Any, start: int) -> int:
        if len(batch):
            floats = [_floats(cells, mark) for cells in batch.columns]
            values[start : start + len(batch)] = np.transpose(floats)
        return start + len(batch)

    pool = ThreadPoolExecutor(pa.cpu_count())
    try:
        for done in pool.map(convert, batches, starts.tolist()):
            progress(done, len(values))
    finally:
        pool.shutdown(cancel_futures=True)
    return values


def _floats(cells: Any, mark: str) -> np.ndarray:
    import pyarrow as pa
    import pyarrow.compute as pc

    with suppress(pa.ArrowInvalid):
        if mark == ".":
            return np.from_dlpack(cells.cast(pa.float64()))  # to_numpy would import pandas
        if not pc.any(pc.match_substring(cells, ".")).as_py():
            return np.from_dlpack(pc.replace_substring(cells, ",", ".").cast(pa.float64()))
    return numerals.parse(cells.to_pylist(), mark)


def find(columns: Sequence[Any], pattern: str) -> dict[int, str]:
    import pyarrow.compute as pc

    found: dict[int, str] = {}
    for column in columns:
        matches = pc.match_substring_regex(column, f"^(?:{pattern})$", ignore_case=True)
        indices = pc.indices_nonzero(matches) if len(column) else column
        found |= dict(zip(indices.to_pylist(), column.filter(matches).to_pylist(), strict=True))
    return found


def typed(columns: list[Any], names: list[str], numeric: list[int], mark: str) -> Any:
    import pyarrow as pa

    columns = [_typed(cells, mark) if i in numeric else cells for i, cells in enumerate(columns)]
    return pa.table(columns, names)


def _typed(cells: Any, mark: str) -> Any:
    """Make numbers of a column only if that loses nothing. An empty cell becomes a null."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pc.any(pc.match_substring_regex(cells, _CODE)).as_py():
        return cells
    with suppress(pa.ArrowInvalid):
        if not pc.any(pc.match_substring(cells, "x", ignore_case=True)).as_py():
            return pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.int64())
    if pc.any(pc.match_substring_regex(cells, _TOO_EXACT)).as_py():
        return cells
    values = numbers([cells], mark)[:, 0]
    others = cells.filter(pa.array(np.isnan(values))).to_pylist()
    return (
        pa.array(values, mask=np.isnan(values)) if all(map(numerals.is_missing, others)) else cells
    )
