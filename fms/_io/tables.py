"""Read columns of numbers from CSV or TSV as people save them."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fms._io import numerals
from fms._io.errors import FileError
from fms._io.memory import check_fits
from fms._io.table_layout import Row, TableLayout, find_layout, is_comment, split_rows
from fms._io.text import read_text

_BATCH_ROWS = 2000
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Delimited text, whose rows are split again when needed: cells take ten times the memory."""

    path: Path
    text: str
    output_encoding: str
    layout: TableLayout

    @classmethod
    def read(
        cls,
        path: Path,
        *,
        encoding: str | None = None,
        header: bool | None = None,
        decimal: str | None = None,
    ) -> "Table":
        check_fits(4 * path.stat().st_size, str(path), "save the numbers as .npy or Zarr")
        text, output_encoding = read_text(path, encoding)
        return cls(path, text, output_encoding, find_layout(path, text, header, decimal))

    def rows(self) -> Iterator[Row]:
        """Yield the rows below the header, all of one width."""
        width, separator = self.layout.width, self.layout.separator
        try:
            for number, cells in split_rows(self.text, separator):
                if number < self.layout.first_row:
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

    def name(self, column: int) -> str:
        header = self.layout.header
        return header[column] if header and header[column] else str(column + 1)

    def choose_columns(self, wanted: Sequence[str] | None) -> list[int]:
        """Find columns by name or position; by default, all with numbers but an unnamed index."""
        header = self.layout.header
        if wanted is None:
            numeric = [column for column in self.layout.numeric if column < self.layout.width]
            if header and not header[0] and numeric[:1] == [0] and len(numeric) > 1:
                return numeric[1:]
            if not numeric:
                raise FileError(f"{self.path} has no column of numbers")
            return numeric
        columns: list[int] = []
        for text in wanted:
            for item in [text] if self._named(text) else text.split(","):
                named = self._named(item)
                if len(named) > 1:
                    places = " and ".join(str(column + 1) for column in named)
                    raise FileError(f"columns {places} are both {item!r}; give --columns a number")
                columns += named or pick_positions(item, self.layout.width, self._choices())
        return columns

    def numbers(self, columns: list[int], decimal: str | None) -> tuple[np.ndarray, str]:
        """Return the columns as (n, d) float64, and the decimal mark that they use."""
        mark = decimal or self._decimal_mark(columns)
        blocks, totals = [], []
        for batch in self._batches():
            values = numerals.parse([cells[i] for _, cells in batch for i in columns], mark)
            blocks.append(values.reshape(len(batch), -1))
            totals += [number for number, cells in batch if _TOTAL.fullmatch(cells[0].strip())]
        if not blocks:
            raise FileError(f"{self.path} has no rows below its header")
        points = np.concatenate(blocks)
        if totals == [batch[-1][0]] and len(points) > 1:
            points = points[:-1]
            warnings.warn(f"row {totals[0]} holds totals, and gets no label", stacklevel=1)
        if len(bad := np.argwhere(~np.isfinite(points))):
            raise self._bad_cell(int(bad[0, 0]), columns[bad[0, 1]], len(bad), mark)
        return points, mark

    def _batches(self) -> Iterator[list[Row]]:
        rows = self.rows()
        while batch := list(islice(rows, _BATCH_ROWS)):
            yield batch

    def _named(self, name: str) -> list[int]:
        def fold(text: str) -> str:
            return unicodedata.normalize("NFKC", text).strip().casefold()

        header = list(enumerate(self.layout.header or ()))
        exact = [column for column, text in header if text == name.strip()]
        return exact or [column for column, text in header if fold(text) == fold(name)]

    def _choices(self) -> str:
        names = [self.name(column) for column in range(self.layout.width)]
        return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")

    def _decimal_mark(self, columns: list[int]) -> str:
        """Go by cells that can be read only one way, unlike 1,234."""
        doubtful, whole = None, False
        for batch in self._batches():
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
        semicolons = self.layout.separator == ";"
        if "," in cell and semicolons:
            return ","
        if "." in cell and not (semicolons and whole):
            return "."
        raise FileError(
            f"{self._place(number, column)}: {cell!r} may have a decimal or a thousands mark; "
            "pass --decimal point or --decimal comma"
        )

    def _bad_cell(self, index: int, column: int, count: int, mark: str) -> FileError:
        number, cells = next(islice(self.rows(), index, None))
        cell = cells[column].strip()
        problem = f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
        cure = "correct it, delete the row, or leave the column out with --columns"
        if numerals.possible_marks(cell) not in ("", ".,", mark):
            problem = f"{cell!r} does not use the decimal mark {mark!r}"
            cure = "correct it, or set --decimal"
        elif not index and self.layout.header is None:
            cure += "; if the row is the header, pass --header"
        elif not index and not any(map(numerals.is_number, cells)):
            cure = "if the row holds units or a second header, delete it"
        others = f" (the first of {count:,} bad cells)" if count > 1 else ""
        return FileError(f"{self._place(number, column)}: {problem}{others}; {cure}")

    def _place(self, number: int, column: int) -> str:
        return f"{self.path}, row {number}, column {self.name(column)}"


def pick_positions(item: str, width: int, choices: str) -> list[int]:
    """Turn "3" or "2-5", counted from 1, into indices."""
    if match := re.fullmatch(r"(\d+)(?:-(\d+))?", item.strip()):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= width:
            return list(range(first - 1, last))
    raise FileError(f"--columns: there is no column {item!r}; choose from {choices}")
