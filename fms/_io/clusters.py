"""Write the labels and centres of a clustering."""

from collections.abc import Iterator, Sequence
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fms._io.atomic import writing
from fms._io.errors import import_for
from fms._io.npy import RESULT_VERSION
from fms._io.points import Points
from fms._io.tables.output import write_rows
from fms._io.tables.table import Progress

if TYPE_CHECKING:
    from fms._core.clusters import Clusters

CLUSTER_SUFFIXES = (".npz", ".npy", ".csv", ".tsv", ".parquet")
_PROGRESS_ROWS = 10_000


def write_clusters(
    paths: Sequence[Path],
    points: Points,
    result: "Clusters",
    metric: str,
    progress: Progress = lambda done, total: None,
) -> None:
    """Write one .npz, or else the labels to the first path and the centres to the second."""
    suffix, labels = paths[0].suffix.lower(), result.labels.reshape(points.shape)
    # Given a name in capitals, NumPy would add a suffix of its own.
    if suffix == ".npz":
        with writing(paths[0]), paths[0].open("wb") as file:
            np.savez(
                file,
                labels=labels,
                centers=result.centers,
                sizes=result.sizes,
                bandwidth=result.bandwidth,
                metric=metric,
                fms_format=RESULT_VERSION,
            )
    elif suffix == ".npy":
        for path, array in zip(paths, (labels, result.centers), strict=True):
            with writing(path), path.open("wb") as file:
                np.save(file, array)
    elif suffix == ".parquet":
        _write_parquet(paths, points, result)
    else:
        _write_text(paths, points, result, progress)


def _write_parquet(paths: Sequence[Path], points: Points, result: "Clusters") -> None:
    pa = import_for(Path(paths[0].name), "pyarrow", "cli")
    from pyarrow import parquet

    if points.table is None:
        table = pa.table(list(points.values.T), points.names)
    else:
        table = points.table.typed(points.decimal)
    labels, is_summary = _label_of_each_row(points, result.labels)
    table = table.append_column(
        _free_name("label", table.column_names), pa.array(labels, mask=is_summary)
    )
    centers = pa.table(
        [np.arange(len(result.sizes)), result.sizes, *result.centers.T], _center_names(points)
    )
    for path, part in zip(paths, (table, centers), strict=True):
        if len(set(part.column_names)) < part.num_columns:
            part = part.rename_columns(_distinct(part.column_names))
        with writing(path), path.open("wb") as file:
            parquet.write_table(part, file)


def _write_text(
    paths: Sequence[Path], points: Points, result: "Clusters", progress: Progress
) -> None:
    """Write the input's rows, a table's as they were written, each with one more cell."""
    table = points.table
    columns = table and table.text_columns()
    style = (table.separator, table.output_encoding) if table else (",", "utf-8")
    header = table.header if table else points.names
    header = header and [*header, _free_name("label", header)]
    labels, is_summary = _label_of_each_row(points, result.labels)
    with writing(paths[0]):
        if columns:
            from fms._io.tables.arrow_output import label_cells, write_columns

            numbers = {len(columns), *([] if points.summaries else points.columns)}
            columns = [*columns, label_cells(labels, is_summary)]
            write_columns(paths[0], header, columns, numbers, *style, progress)
        else:
            texts = np.where(is_summary, "", labels.astype(object))
            rows = _labelled_rows(table.rows() if table else points.values, texts, progress)
            write_rows(paths[0], chain([header] if header else [], rows), *style)
    with writing(paths[1]):
        write_rows(paths[1], _center_rows(points, result), *style)


def _label_of_each_row(points: Points, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread the points' labels over the rows, and tell which rows are summaries."""
    is_summary = np.zeros(labels.size + len(points.summaries), bool)
    is_summary[points.summaries] = True
    spread = np.zeros(len(is_summary), labels.dtype)
    spread[~is_summary] = labels.ravel()
    return spread, is_summary


def _labelled_rows(rows: Any, labels: np.ndarray, progress: Progress) -> Iterator[list[Any]]:
    for done, (row, label) in enumerate(zip(rows, labels, strict=True)):
        yield [*row, label]
        if not done % _PROGRESS_ROWS:
            progress(done, len(labels))


def _center_names(points: Points) -> list[str]:
    return [_free_name("label", points.names), _free_name("size", points.names), *points.names]


def _center_rows(points: Points, result: "Clusters") -> Iterator[list[Any]]:
    yield _center_names(points)
    for label, (size, center) in enumerate(zip(result.sizes, result.centers, strict=True)):
        yield [label, size, *(str(value).replace(".", points.decimal) for value in center)]


def _free_name(name: str, taken: Sequence[str]) -> str:
    names = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(name for name in names if name.casefold() not in map(str.casefold, taken))


def _distinct(names: Sequence[str]) -> list[str]:
    """Readers of Parquet refuse a name that occurs twice."""
    kept: list[str] = []
    for name in names:
        kept.append(_free_name(name, [*kept, *names]) if name in kept else name)
    return kept
