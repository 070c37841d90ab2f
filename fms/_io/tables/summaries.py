"""Find the rows that sum the others up, as Excel, Fiji and pandas add them."""

import re
from collections.abc import Callable
from itertools import groupby, takewhile

import numpy as np

from fms._io.tables.table import Table

_SUM = r"(grand |sub-?|overall |column )?(totals?|sums?)|summe|gesamt|somme|合计|合計"
_MEAN = r"(grand |overall )?(means?|averages?|avg\.?)|mittelwert|moyenne|promedio|平均值?"
_SPREAD = r"std\.?|st(d|\.)?[ .]?dev(iation|\.?[sp]?)|standard dev(iation|\.)?"
_STATISTICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    f"{_SUM}|.* total|(total|sum) .*": lambda rows: rows.sum(0),
    f"{_MEAN}|.* (average|mean)|(average|mean) .*": lambda rows: rows.mean(0),
    rf"{_SPREAD}|s\.?d\.?": lambda rows: rows.std(0, ddof=1),
    r"median|50%": lambda rows: np.median(rows, 0),
    r"min(imum|\.)?": lambda rows: rows.min(0),
    r"max(imum|\.)?": lambda rows: rows.max(0),
    r"count|n": lambda rows: np.full(rows.shape[1], len(rows)),
}
_UNCHECKED = r"s\.?e\.?m?\.?|standard error|var(iance)?|cv|range|all|q[123]|[27]5%"
_PLAIN = f"{_SUM}|{_MEAN}|{_SPREAD}|median|minimum|maximum"
"""Words that are no one's name."""
_MOST_COLUMNS = 4
_FEWEST_SUMMED = 5
_ROUNDING = 5e-3
_NEAR = 0.05
"""In standard deviations."""


def summary_rows(table: Table, features: list[int], values: np.ndarray) -> list[int]:
    """Return their indices. A name such as Max, or a grade such as Average, is none."""
    others = [column for column in range(1, table.width) if column not in features]
    columns = [0, *others[: _MOST_COLUMNS - 1], *others[_MOST_COLUMNS - 1 :][-1:]]
    words = table.find(columns, _as_cell("|".join([*_STATISTICS, _UNCHECKED])))
    words, n = {index: word.casefold() for index, word in words.items()}, len(values)
    if len(words) == n:
        return []
    first = list(takewhile(words.__contains__, range(n)))
    last = list(takewhile(words.__contains__, range(n - 1, -1, -1)))[::-1]
    inner = {index: words[index] for index in sorted(words.keys() - {*first, *last})}
    found, categories = _subtotals(inner, values, len(first))
    for block in (first, last):
        rows = [index for index in block if words[index] not in categories]
        names = {words[index] for index in rows}
        is_plain = block is last and any(re.fullmatch(_as_cell(_PLAIN), name) for name in names)
        is_certain = is_plain or len(names) == len(rows) > 1 or (block is last and found)
        if rows and not is_certain:
            points = np.delete(values, [*first, *found, *last], axis=0)
            is_certain = any(_sums_up(words[index], values[index], points) for index in rows)
        found += rows if is_certain else []
    return [n - 1] if not found and _is_unnamed(table, others, features, values) else sorted(found)


def _subtotals(words: dict[int, str], values: np.ndarray, start: int) -> tuple[list[int], set[str]]:
    """Return the rows that sum up those just above them, and the words that once fail to."""
    categories: set[str] = set()
    for _, run in groupby(enumerate(words), key=lambda pair: pair[1] - pair[0]):
        block = [index for _, index in run]
        above, start = values[start : block[0]], block[-1] + 1
        rows = [index for index in block if words[index] not in categories]
        if not any(_sums_up(words[index], values[index], above) for index in rows):
            categories |= {words[index] for index in rows}
    return [index for index, word in words.items() if word not in categories], categories


def _is_unnamed(table: Table, others: list[int], features: list[int], values: np.ndarray) -> bool:
    """A last row is a summary if it is the others' sum, or their mean and is set apart."""
    last, above = values[-1], values[:-1]
    if len(above) < _FEWEST_SUMMED:
        return False
    if _is_close(last, above.sum(0)) and (np.abs(last) > 2 * np.abs(above).max(0)).any():
        return True
    mean = above.mean(0)
    if not _is_close(last, mean) or (np.abs(last - mean) > _NEAR * above.std(0)).any():
        return False
    first, second, before, own = map(table.row_number, (0, 1, len(above) - 1, len(above)))
    names = others[:1] if 0 in features else [0]
    return own - before > second - first or list(table.find(names, " *")) == [len(above)]


def _sums_up(word: str, row: np.ndarray, rows: np.ndarray) -> bool:
    return len(rows) > 1 and any(
        re.fullmatch(_as_cell(pattern), word) and _is_close(row, statistic(rows))
        for pattern, statistic in _STATISTICS.items()
    )


def _as_cell(words: str) -> str:
    return rf" *({words}) *(\(.*\))? *:? *"


def _is_close(row: np.ndarray, expected: np.ndarray) -> bool:
    """A summary may leave some columns empty."""
    filled = np.isfinite(row)
    return bool(filled.any()) and np.allclose(row[filled], expected[filled], _ROUNDING, atol=0)
