"""Write Arrow strings as CSV or TSV, to the same bytes as `write_rows` would.

Arrays are built from buffers, because `pyarrow.array` and `scalar` would import all of pandas.
"""

import codecs
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fms._io.tables.output import inert, output_separator, write_rows
from fms._io.tables.table import Progress

_BATCH_CELLS = 1 << 18
_MOST_THREADS = 8
_MAY_BE_FORMULA = r"^[\s\x0b\x1c-\x1f\x85\pZ]*[=+@-]"


def write_columns(
    path: Path,
    header: list[str] | None,
    columns: list[Any],
    numbers: Collection[int],
    separator: str,
    encoding: str,
    progress: Progress,
) -> None:
    """`numbers` are the columns of which every cell is known to be one, and so no formula."""
    write_rows(path, [header] if header else [], separator, encoding)
    separator, n_rows = output_separator(path, separator), len(columns[0])
    step = max(1, _BATCH_CELLS // len(columns))

    def lines(start: int) -> Any:
        cells = [c.slice(start, step).cast(pa.large_string()).combine_chunks() for c in columns]
        cells = [part if i in numbers else _inert(part) for i, part in enumerate(cells)]
        cells = [_quoted(part, separator) for part in cells]
        cells[-1] = _joined("", cells[-1], "\r\n")
        data = _buffer_of(_joined(separator, *cells))
        return data if encoding.startswith("utf-8") else data.to_pybytes().decode().encode(encoding)

    n_threads = min(pa.cpu_count(), _MOST_THREADS)
    with path.open("ab") as file, ThreadPoolExecutor(n_threads) as pool:
        if encoding == "utf-8-sig" and not file.tell():
            file.write(codecs.BOM_UTF8)
        for first in range(0, n_rows, n_threads * step):
            end = min(first + n_threads * step, n_rows)
            file.writelines(pool.map(lines, range(first, end, step)))
            progress(end, n_rows)


def label_cells(labels: np.ndarray, is_empty: np.ndarray) -> Any:
    buffers = [np.packbits(~is_empty, bitorder="little"), labels.astype(np.int64)]
    numbers = pa.Array.from_buffers(pa.int64(), len(labels), list(map(pa.py_buffer, buffers)))
    return pa.chunked_array([pc.coalesce(numbers.cast(pa.large_string()), _strings([""])[0])])


def _inert(cells: Any) -> Any:
    is_risky = pc.match_substring_regex(cells, _MAY_BE_FORMULA)
    if not len(risky := cells.filter(is_risky)):
        return cells
    return pc.replace_with_mask(cells, is_risky, _strings(list(map(inert, risky.to_pylist()))))


def _quoted(cells: Any, separator: str) -> Any:
    data = _buffer_of(cells).to_pybytes()
    if not any(mark.encode() in data for mark in (separator, '"', "\r", "\n")):
        return cells
    quoted = _joined("", '"', pc.replace_substring(cells, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(cells, f'[{separator}"\r\n]'), quoted, cells)


def _joined(separator: str, *parts: Any) -> Any:
    values = [
        _strings([part])[0] if isinstance(part, str) else part for part in (*parts, separator)
    ]
    return pc.binary_join_element_wise(*values)


def _strings(texts: Sequence[str]) -> Any:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def _buffer_of(cells: Any) -> Any:
    """Return large strings end to end, as Arrow holds them."""
    _, offsets, data = cells.buffers()
    start, end = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)[[0, -1]]
    return data[start:end] if data else pa.py_buffer(b"")
