"""What every kind of table offers, and the choice of its columns."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.errors import FileError
from fms._io.tables.identifiers import is_identifier

Progress = Callable[[int, int], None]
"""Takes the work that is done, and all of it."""

SAMPLE_ROWS = 200


class Table(ABC):
    path: Path
    header: list[str] | None
    width: int
    numeric: list[int]
    """The columns that hold numbers."""
    separator = ","
    output_encoding = "utf-8"

    @abstractmethod
    def numbers(self, columns: list[int], progress: Progress) -> tuple[np.ndarray, str]:
        """Return (n, d) floats, with NaN for each bad cell, and the decimal mark."""

    @abstractmethod
    def rows(self) -> Iterator[list[str]]:
        """Yield the cells of each row below the header, as text."""

    @abstractmethod
    def find(self, columns: list[int], pattern: str) -> dict[int, str]:
        """Return the cells that match as a whole, in any letter case, by the row's index."""

    @abstractmethod
    def text_columns(self) -> list[Any] | None:
        """Return each column as Arrow strings, where that is the faster way to write them.

        `output_encoding` is known afterwards.
        """

    @abstractmethod
    def typed(self, mark: str) -> Any:
        """Return an Arrow table in which numbers are numbers, and text is text."""

    @abstractmethod
    def row_number(self, index: int) -> int:
        """Return the number by which the user knows a row."""

    @abstractmethod
    def bad_cell(self, index: int, column: int, mark: str) -> tuple[str, str]:
        """Return what is wrong with a cell, and the cure."""

    def sample(self) -> list[list[str]]:
        return list(islice(self.rows(), SAMPLE_ROWS))

    def name(self, column: int) -> str:
        return self.header[column] if self.header and self.header[column] else str(column + 1)

    def features(self) -> list[int]:
        """Return the columns of numbers, less an unnamed index and those named as identifiers."""
        if not self.numeric:
            raise FileError(f"{self.path} has no column of numbers")
        if not (header := self.header):
            return self.numeric
        sample = self.sample()
        first_named = next((column for column, name in enumerate(header) if name), 1)
        kept = [
            column
            for column in self.numeric
            if column >= first_named
            and not is_identifier(header[column], [cells[column] for cells in sample])
        ]
        return kept or self.numeric[-1:]

    def choose_columns(self, wanted: Sequence[str]) -> list[int]:
        """Find columns by name or position."""
        columns: list[int] = []
        for text in wanted:
            for item in [text] if self._named(text) else text.split(","):
                columns += self._named(item) or pick_positions(item, self.width, self._choices())
        return columns

    def _named(self, name: str) -> list[int]:
        def fold(text: str) -> str:
            return unicodedata.normalize("NFKC", text).strip().casefold()

        header = list(enumerate(self.header or ()))
        exact = [column for column, text in header if text == name.strip()]
        named = exact or [column for column, text in header if fold(text) == fold(name)]
        if len(named) > 1:
            places = " and ".join(str(column + 1) for column in named)
            raise FileError(f"columns {places} are both {name!r}; give --columns a number")
        return named

    def _choices(self) -> str:
        names = [self.name(column) for column in range(self.width)]
        return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


def pick_positions(item: str, width: int, choices: str) -> list[int]:
    """Turn "3" or "2-5", counted from 1, into indices."""
    if match := re.fullmatch(r"(\d+)(?:-(\d+))?", item.strip()):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= width:
            return list(range(first - 1, last))
    raise FileError(f"--columns: there is no column {item!r}; choose from {choices}")
