"""Parquet files, whose columns have types. A column of vectors counts as its components."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fms._io.errors import FileError, reading
from fms._io.folders import PARQUET_SUFFIXES, list_files
from fms._io.memory import check_fits
from fms._io.tables import arrow_text
from fms._io.tables.table import SAMPLE_ROWS, Progress, Table

_BATCH_ROWS = 1 << 14
_COPIES = 3
"""The table, its numbers as floats, and room to cluster them."""
_CURE = "save the numbers as .npy or Zarr"


class ParquetTable(Table):
    def __init__(self, path: Path, progress: Progress) -> None:
        self.path = path
        with reading(path):
            self._stored = _read(path, progress)
            index = (self._stored.schema.pandas_metadata or {}).get("index_columns", ())
        names: list[str] = []
        self._columns: list[Any] = []
        self._vectors: dict[str, list[int]] = {}
        for name, column in zip(self._stored.column_names, self._stored.columns, strict=True):
            if parts := self._components(name, column):
                self._vectors[name] = list(range(len(names), len(names) + len(parts)))
            names += [f"{name}_{i}" for i in range(1, len(parts) + 1)] or [name]
            self._columns += parts or [column]
        self.header, self.width = names, len(names)
        self.numeric = [
            i
            for i, column in enumerate(self._columns)
            if _is_number(column.type) and names[i] not in index
        ]

    def _components(self, name: str, column: Any) -> list[Any]:
        kind = column.type
        is_list = (
            pa.types.is_list(kind)
            or pa.types.is_large_list(kind)
            or pa.types.is_fixed_size_list(kind)
        )
        if not (is_list and _is_number(kind.value_type)):
            return []
        lengths = pc.unique(pc.list_value_length(column)).drop_null().to_pylist()
        return [pc.list_element(column, i) for i in range(lengths[0])] if len(lengths) == 1 else []

    def features(self) -> list[int]:
        """One column of vectors is an embedding, and the other numbers are notes on it."""
        return next(iter(self._vectors.values())) if len(self._vectors) == 1 else super().features()

    def _named(self, name: str) -> list[int]:
        return self._vectors.get(name.strip()) or super()._named(name)

    def numbers(self, columns: list[int], progress: Progress) -> tuple[np.ndarray, str]:
        is_single = all(self._columns[i].type in (pa.float16(), pa.float32()) for i in columns)
        values = np.empty((self._stored.num_rows, len(columns)), "f4" if is_single else "f8")
        for place, column in enumerate(self._columns[i] for i in columns):
            if _is_number(column.type) or pa.types.is_boolean(column.type):
                values[:, place] = column.cast(pa.float64(), safe=False).to_numpy()
            else:
                values[:, [place]] = arrow_text.numbers([_as_text(column)], ".")
        return values, "."

    def rows(self) -> Iterator[list[str]]:
        for start in range(0, self._stored.num_rows, SAMPLE_ROWS):
            parts = (_as_text(column.slice(start, SAMPLE_ROWS)) for column in self._columns)
            yield from map(list, zip(*(part.to_pylist() for part in parts), strict=True))

    def find(self, columns: list[int], pattern: str) -> dict[int, str]:
        kinds = (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)
        chosen = [self._columns[i] for i in columns]
        texts = [_as_text(column) for column in chosen if any(kind(column.type) for kind in kinds)]
        return arrow_text.find(texts, pattern)

    def text_columns(self) -> list[Any]:
        columns = [_as_text(column) for column in self._columns]
        is_ascii = "".join(self.header or ()).isascii() and all(
            pc.all(pc.string_is_ascii(column)).as_py() for column in columns
        )
        self.output_encoding = "utf-8" if is_ascii else "utf-8-sig"
        return columns

    def typed(self, mark: str) -> Any:
        return self._stored

    def row_number(self, index: int) -> int:
        return index + 1

    def bad_cell(self, index: int, column: int, mark: str) -> tuple[str, str]:
        cell = self._columns[column][index].as_py()
        problem = (
            "the value is missing" if cell is None else f"{str(cell)[:40]!r} is not a finite number"
        )
        return problem, "correct it, drop the row, or leave the column out with --columns"


def _read(path: Path, progress: Progress) -> Any:
    """Read a file, or the folder of parts that Dask and Spark write."""
    parts = list_files(path, PARQUET_SUFFIXES) if path.is_dir() else [path]
    if not parts:
        raise FileError(f"{path} holds no Parquet files; if its parts are in folders, name one")
    said = [pq.read_metadata(part) for part in parts]
    n_rows = sum(part.num_rows for part in said)
    n_values = sum(
        part.row_group(group).column(column).num_values
        for part in said
        for group in range(part.num_row_groups)
        for column in range(part.num_columns)
    )
    check_fits(_COPIES * 4 * n_values, f"{path} ({n_rows:,} rows)", _CURE)
    batches, done, n_bytes = [], 0, 0
    for part in parts:
        with pq.ParquetFile(part) as file:
            schema = file.schema_arrow
            for batch in file.iter_batches(_BATCH_ROWS):
                batches.append(batch)
                done, n_bytes = done + batch.num_rows, n_bytes + batch.nbytes
                # Text is stored once however often it occurs, so only reading shows its size.
                check_fits(n_bytes * (n_rows - done) // max(done, 1), f"the rest of {path}", _CURE)
                progress(done, n_rows)
    return pa.Table.from_batches(batches, schema)


def _is_number(kind: Any) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _as_text(column: Any) -> Any:
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return column.cast(pa.large_string()).fill_null("")
    cells = ["" if cell is None else str(cell) for cell in column.to_pylist()]
    return pa.chunked_array([pa.array(cells, pa.large_string())])
