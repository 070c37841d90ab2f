"""Tell the columns that name the rows from those that measure them."""

import re
from collections.abc import Sequence

import numpy as np

from fms._io.tables.numerals import is_missing

_THING = "cell|nucleus|object|obj|spot|track|particle|roi|sample|image|point|event|item|record"
_ALWAYS = re.compile(
    rf"(.* )?(ids?|oid|uid|uuid)( \d+)?|(id|parent) .*|({_THING}|parent|label|user|row)id|"
    rf"(({_THING}) )?label( \d+)?|unnamed \d+|level \d|#|(object|image) number|"
    r"number object number|track|particle|subject|patient|participant"
)
_IF_DISTINCT = re.compile(
    rf"((({_THING}|row|serial) ?)?(number|num|no|nr|index|idx|key|code|#))|{_THING}|barcode|name"
)
_WHOLE = re.compile(r"\s*-?\d+([.,]0*)?\s*")
_FEWEST_COUNTED, _FEWEST_RISING = 5, 12
_SAMPLE_ROWS = 1000
_MOSTLY = 0.8
"""Rows of summaries may have other cells."""


def is_identifier(name: str, cells: Sequence[str]) -> bool:
    """Go by the name, as in cell_id, TrackID or ObjectNumber, if the cells are whole numbers."""
    filled = [cell for cell in cells if not is_missing(cell)]
    is_distinct = len(set(filled)) == len(filled)
    return _names_rows(_ALWAYS, name, filled) or (is_distinct and may_be_identifier(name, filled))


def may_be_identifier(name: str, cells: Sequence[str]) -> bool:
    """Where its values repeat, a "cell number" or a "sample" may as well be a count."""
    return _names_rows(_IF_DISTINCT, name, cells)


def _names_rows(pattern: re.Pattern[str], name: str, cells: Sequence[str]) -> bool:
    if not pattern.fullmatch(_words(name)):
        return False
    return sum(bool(_WHOLE.fullmatch(cell)) for cell in cells) >= _MOSTLY * len(cells)


def heads_names(name: str) -> bool:
    """Tell whether a word is what people write above a column of names."""
    words = _words(name)
    kinds = "names?|gene|symbol|country|species|well|file(name)?|wavelength|word"
    return any(re.fullmatch(pattern, words) for pattern in (_ALWAYS, _IF_DISTINCT, kinds))


def counting_columns(values: np.ndarray) -> list[int]:
    """Return the columns that count the rows in any order, or alone are whole and always rise."""
    if values.shape[1] < 2 or len(values) < _FEWEST_COUNTED:
        return []
    head = values[:_SAMPLE_ROWS]
    is_whole = (head == np.rint(head)).all(0)
    found = []
    for column in np.flatnonzero(is_whole).tolist():
        if len(np.unique(head[:, column])) < len(head):
            continue
        steps, is_long = np.diff(values[:, column]), len(values) >= _FEWEST_RISING
        rises = is_whole.sum() == 1 and (steps > 0).all()
        if (steps == 1).all() or (
            is_long and (rises or not np.ptp(np.diff(np.sort(values[:, column]))))
        ):
            found.append(column)
    return found


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.casefold()))
