"""Write the labels and centres of a clustering."""

from collections.abc import Iterator, Sequence
from itertools import chain, count, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fms._io.npy import RESULT_VERSION
from fms._io.points import Points
from fms._io.table_output import write_rows

if TYPE_CHECKING:
    from fms._core.clusters import Clusters

CLUSTER_SUFFIXES = (".npz", ".npy", ".csv", ".tsv")


def write_clusters(paths: Sequence[Path], points: Points, result: "Clusters", metric: str) -> None:
    """Write one .npz, or else the labels to the first path and the centres to the second."""
    suffix, labels = paths[0].suffix.lower(), result.labels.reshape(points.shape)
    # Given a name in capitals, NumPy would add a suffix of its own.
    if suffix == ".npz":
        with paths[0].open("wb") as file:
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
            with path.open("wb") as file:
                np.save(file, array)
    else:
        table = points.table
        separator = table.layout.separator if table else ","
        encoding = table.output_encoding if table else "utf-8"
        write_rows(paths[0], _labelled_rows(points, result.labels), separator, encoding)
        write_rows(paths[1], _center_rows(points, result), separator, encoding)


def _labelled_rows(points: Points, labels: np.ndarray) -> Iterator[list[Any]]:
    """Yield the input's rows, a table's as they were written, each with one more cell."""
    header: list[str] | None = points.names
    rows: Any = points.values
    if points.table is not None:
        header, rows = points.table.layout.header, (cells for _, cells in points.table.rows())
    if header is not None:
        yield [*header, _free_name("label", header)]
    for row, label in zip_longest(rows, labels.tolist(), fillvalue=""):
        yield [*row, label]


def _center_rows(points: Points, result: "Clusters") -> Iterator[list[Any]]:
    yield [_free_name("label", points.names), _free_name("size", points.names), *points.names]
    for label, (size, center) in enumerate(zip(result.sizes, result.centers, strict=True)):
        yield [label, size, *(str(value).replace(".", points.decimal) for value in center)]


def _free_name(name: str, taken: Sequence[str]) -> str:
    names = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(name for name in names if name not in map(str.casefold, taken))
