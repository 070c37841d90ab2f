"""Read columns of numbers from CSV or TSV as people save them."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.errors import FileError
from fms._io.tables import arrow_text, numerals
from fms._io.tables.layout import Row, TableLayout, is_comment, offset_of_row, split_rows
from fms._io.tables.table import Progress, Table

_BATCH_ROWS = 2000
WORTH_ARROW = 1 << 19
"""Characters from which pyarrow saves more time than importing it takes."""


class DelimitedTable(Table):
    """A large, regular body is split once by pyarrow.

    Any other is split again whenever it is needed: Python's cells take ten times the memory.
    """

    def __init__(
        self,
        path: Path,
        text: str,
        output_encoding: str,
        layout: TableLayout,
        decimal: str | None,
        stored: bytes = b"",
    ) -> None:
        """The bytes that were `stored` save encoding the text again."""
        self.path, self.text, self.output_encoding = path, text, output_encoding
        self.separator, self.header, self._first_row, self.width, self.numeric = layout
        self._decimal = decimal
        self._columns: list[Any] | None = None
        if len(text) >= WORTH_ARROW:
            with suppress(UnicodeEncodeError):  # bytes of no known encoding
                start = len(text[: offset_of_row(text, self.separator, self._first_row)].encode())
                data = stored if text.isascii() and len(stored) == len(text) else text.encode()
                self._columns = arrow_text.split(data, start, self.separator, self.width)

    def rows(self) -> Iterator[list[str]]:
        return (cells for _, cells in self._numbered_rows())

    def text_columns(self) -> list[Any] | None:
        return self._columns

    def numbers(self, columns: list[int], progress: Progress) -> tuple[np.ndarray, str]:
        mark = self._decimal or self._decimal_mark(columns)
        if self._columns is not None:
            return arrow_text.numbers([self._columns[i] for i in columns], mark, progress), mark
        blocks, n_lines = [np.empty((0, len(columns)))], self.text.count("\n")
        for batch in self._batches():
            values = numerals.parse([cells[i] for _, cells in batch for i in columns], mark)
            blocks.append(values.reshape(len(batch), -1))
            progress(batch[-1][0], max(n_lines, batch[-1][0]))
        return np.concatenate(blocks), mark

    def find(self, columns: list[int], pattern: str) -> dict[int, str]:
        if self._columns is not None:
            return arrow_text.find([self._columns[i] for i in columns], pattern)
        matches = re.compile(pattern, re.IGNORECASE).fullmatch
        return {
            index: cells[column]
            for index, cells in enumerate(self.rows())
            for column in columns
            if matches(cells[column])
        }

    def typed(self, mark: str) -> Any:
        columns = self._columns or arrow_text.from_rows(self.path, self.rows(), self.width)
        names = [self.name(column) for column in range(self.width)]
        return arrow_text.typed(columns, names, self.numeric, mark)

    def row_number(self, index: int) -> int:
        return next(islice(self._numbered_rows(), index, None))[0]

    def bad_cell(self, index: int, column: int, mark: str) -> tuple[str, str]:
        cells = next(islice(self.rows(), index, None))
        cell = cells[column].strip()
        problem = f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
        cure = "correct it, delete the row, or leave the column out with --columns"
        if numerals.possible_marks(cell) not in ("", ".,", mark):
            problem = f"{cell!r} does not use the decimal mark {mark!r}"
            cure = "correct it, or set --decimal"
        elif not index and self.header is None:
            cure += "; if the row is the header, pass --header"
        elif not index and not any(map(numerals.is_number, cells)):
            cure = "if the row holds units or a second header, delete it"
        return problem, cure

    def _numbered_rows(self) -> Iterator[Row]:
        """Yield the rows below the header, all of one width."""
        width, separator = self.width, self.separator
        try:
            for number, cells in split_rows(self.text, separator):
                if number < self._first_row:
                    continue
                if is_comment(cells, separator) and (len(cells) != width or separator == " "):
                    continue
                if len(cells) != width:
                    if "".join(cells[width:]).strip():
                        raise FileError(
                            f"row {number} has {len(cells)} cells, but the table has {width} "
                            "columns; put quotes round any cell that holds the separator"
                        )
                    cells = (cells + [""] * width)[:width]
                yield number, cells
        except FileError as error:
            raise FileError(f"{self.path}: {error}") from None

    def _batches(self) -> Iterator[list[Row]]:
        rows = self._numbered_rows()
        while batch := list(islice(rows, _BATCH_ROWS)):
            yield batch

    def _decimal_mark(self, columns: list[int]) -> str:
        """Go by cells that can be read only one way, unlike 1,234."""
        doubtful, whole = None, False
        has_marks = self._columns is None or any(
            arrow_text.has_marks(self._columns[i]) for i in columns
        )
        for batch in self._batches() if has_marks else ():
            votes: Counter[str] = Counter()
            for number, cells in batch:
                for column in columns:
                    if "," not in (cell := cells[column]) and "." not in cell:
                        whole = True
                    elif len(marks := numerals.possible_marks(cell)) == 1:
                        votes[marks] += 1
                    elif marks:
                        doubtful = doubtful or (number, column, cell)
                if votes.total() > 100:
                    break
            if votes:
                return votes.most_common(1)[0][0]
        if doubtful is None:
            return "."
        number, column, cell = doubtful
        semicolons = self.separator == ";"
        if "," in cell and semicolons:
            return ","
        if "." in cell and not (semicolons and whole):
            return "."
        raise FileError(
            f"{self.path}, row {number}, column {self.name(column)}: {cell!r} may have a "
            "decimal or a thousands mark; pass --decimal point or --decimal comma"
        )
