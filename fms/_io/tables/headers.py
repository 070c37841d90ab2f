"""Weigh the signs that a row with numbers in it is a header, and know rows of units."""

import re
from collections.abc import Sequence

import numpy as np

from fms._io.tables.identifiers import heads_names
from fms._io.tables.numerals import is_missing, is_number, parse, possible_marks, tidy

DOUBTFUL, CERTAIN = 2, 3
"""Weights of evidence."""

_FEWEST_FOR_RANGE = 5
_FAR, _REMOTE = 1, 10
_UNIT = re.compile(
    r"[(\[].*[)\]]|([numckμµ]?(m|s|g|l|v|a|hz|pa|mol)|microns?|pixels?|px|sec|min|h|hr|frames?|"
    r"deg|°c?|rad|k|%|a\.?u\.?|counts?)(\^?[23])?(/\w+)?",
    re.IGNORECASE,
)


def header_evidence(row: list[str], below: Sequence[list[str]]) -> int:
    """Weigh a row such as name,0,1 or sample,400,450,500 or x,y,2020 against those below it."""
    columns = [
        [cell for cell in cells if not is_missing(cell)] for cells in zip(*below, strict=True)
    ]
    if len(columns) != len(row) or len({cell.strip() for cell in row}) < len(row):
        return 0
    of_numbers = [2 * sum(map(is_number, cells)) > len(cells) for cells in columns]
    words = [i for i, cell in enumerate(row) if not (is_number(cell) or is_missing(cell))]
    places = [i for i, cell in enumerate(row) if is_number(cell) and of_numbers[i]]
    if not places:
        return 0
    if sum(of_numbers[i] for i in words) >= max(2, len(places)):
        return CERTAIN
    numbers = _values([row[i] for i in places])
    is_whole = all(re.fullmatch(r"-?\d+", tidy(row[i])) for i in places)
    are_fractions = len(below) > 1 and all(
        2 * sum(bool(re.search("[.,]", cell)) for cell in columns[i]) >= len(columns[i])
        for i in places
    )
    values = np.array([_values([cells[i] for i in places]) for cells in below])
    title, distance = _title_weight(row, columns, words, of_numbers), _distance(numbers, values)
    order = _order_weight(numbers, values, is_whole or title == 2 or distance > _FAR)
    are_years = order > 0 and distance > _REMOTE and bool((np.diff(numbers) == 1).all())
    return title + order + (is_whole and are_fractions) + (distance > _FAR) + are_years


def _title_weight(
    row: list[str], columns: list[list[str]], words: list[int], of_numbers: list[bool]
) -> int:
    if any(heads_names(row[i]) and row[i] not in columns[i] for i in words):
        return 2
    is_corner = not row[0].strip() and len(columns[0]) == max(map(len, columns)) and len(row) > 2
    over_text = any(
        is_number(cell) and len(column) > 2 and not numeric
        for cell, column, numeric in zip(row, columns, of_numbers, strict=True)
    )
    if is_corner or over_text:
        return 2
    digit = re.compile(r"\d")
    return any(
        not digit.search(row[i]) and len(columns[i]) > 2 and all(map(digit.search, columns[i]))
        for i in words
    )


def _order_weight(numbers: np.ndarray, values: np.ndarray, has_other_signs: bool) -> int:
    """Names such as years and wavelengths are in order, and often evenly spaced."""
    steps = np.diff(numbers)
    is_ordered = len(steps) > 0 and ((steps > 0).all() or (len(steps) > 1 and (steps < 0).all()))
    if not is_ordered or not (has_other_signs or len(steps) > 3):
        return 0
    if numbers[0] == 0 and (steps == 1).all():
        return 2
    is_even = len(steps) > 1 and np.allclose(steps, steps[0])
    like_it = (np.diff(values) * steps[0] > 0).all(1).mean() > 0.5
    return 0 if like_it and len(steps) > 1 else 1 + is_even


def _distance(numbers: np.ndarray, values: np.ndarray) -> float:
    """Return how far outside its column's range the nearest number lies, in such ranges."""
    values = values[np.isfinite(values).all(1)]
    if len(values) < _FEWEST_FOR_RANGE or not np.ptp(values, axis=0).all():
        return 0
    low, high = values.min(0), values.max(0)
    return float((np.maximum(low - numbers, numbers - high) / (high - low)).min())


def _values(cells: list[str]) -> np.ndarray:
    marks = {possible_marks(cell) for cell in cells}
    return parse(cells, "," if "," in marks else ".")


def continues_header(rows: Sequence[list[str]]) -> bool:
    """Tell more names or units from damaged data, given the cells above the columns of numbers.

    TrackMate writes two more rows of names, and one of units.
    """
    filled = [[tidy(cell) for cell in cells if not is_missing(cell)] for cells in rows]
    if not all(filled) or any(is_number(cell) for cells in filled for cell in cells):
        return False
    return len(rows) > 1 or all(_UNIT.fullmatch(cell) for cells in filled for cell in cells)
