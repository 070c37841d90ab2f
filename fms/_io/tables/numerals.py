"""Numbers as people write them: with a decimal point or comma, and thousands marks."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

_GROUPS = {".": ", '\u2019", ",": ". '\u2019"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{groups}]\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?"
    )
    for mark, groups in _GROUPS.items()
}
_PLAIN = {mark: str.maketrans(mark, ".", groups) for mark, groups in _GROUPS.items()}
_MISSING = re.compile(r"|[-?.]|#.*|n/?a|null|none|[+-]?(nan|inf|infinity)", re.IGNORECASE)


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.strip()


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(tidy(cell)) is not None


def is_number(cell: str) -> bool:
    return bool(possible_marks(cell))


def possible_marks(cell: str) -> str:
    """Return the decimal marks with which the cell is a number: "1,234" has both."""
    cell = tidy(cell)
    return "".join(mark for mark, number in _NUMBER.items() if number.fullmatch(cell))


def parse(cells: Sequence[str], mark: str) -> np.ndarray:
    """Return the cells' values, with NaN for each that is not a number."""
    joined = "".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        try:
            plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            return np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            pass
    number, plain_form = _NUMBER[mark], _PLAIN[mark]
    return np.array(
        [
            float(c.translate(plain_form)) if number.fullmatch(c) else math.nan
            for c in map(tidy, cells)
        ]
    )
