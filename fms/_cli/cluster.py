"""`fms cluster`: cluster the rows of an array or a table."""

import argparse
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fms._cli import arguments, chunked
from fms._cli.mean_shift_flags import MEAN_SHIFT, POINTS_ONLY, add_mean_shift_flags
from fms._cli.outputs import Outputs, beside, counted, default_output
from fms._cli.progress import progress

if TYPE_CHECKING:
    from fms._core.clusters import Clusters
    from fms._core.options import Options
    from fms._io.points import Points
    from fms._io.source import Source

_MOST_LISTED = 8


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "cluster",
        help="cluster the rows of an array or a table",
        description="Cluster the rows of an array or a table, or the pixels of an embedding, and "
        "write labels and centres.",
        epilog="example: fms cluster cells.csv --columns x,y --metric euclidean --bandwidth auto",
    )
    add = parser.add_argument
    add("input", type=Path, metavar="FILE", help="a table (CSV, Excel, Parquet) or an array")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help=".npz, .npy, .csv, .tsv, .parquet or .zarr (default: NAME-clusters.npz, or a table "
        "for a table)",
    )
    add(
        "--columns",
        action="extend",
        nargs="+",
        metavar="LIST",
        help="names, or positions from 1, as in x,y or 2-17 (default: all numbers but IDs)",
    )
    add(
        "--no-cluster-all",
        dest="cluster_all",
        action="store_false",
        default=None,
        help="give -1 to points farther than the bandwidth from every centre",
    )
    arguments.add_report_flags(parser, "the clusters")
    add_mean_shift_flags(parser, for_points=True)
    arguments.add_array_flags(parser)
    add = parser.add_argument_group("reading tables (default: detected)").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--encoding", metavar="NAME", help="such as utf-8, cp1252 or gbk")
    chunked.add_flag(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from fms._core.options import Options
    from fms._io.clusters import CLUSTER_SUFFIXES
    from fms._io.tables.files import is_table
    from fms.backends._protocol import NonFiniteError

    options = Options(**arguments.given(args, (*MEAN_SHIFT, *POINTS_ONLY, "cluster_all")))
    if args.output is not None:
        arguments.check_suffix(args.output, (*CLUSTER_SUFFIXES, ".zarr"))
    try:
        (_from_table if is_table(args.input) else _from_array)(args, options)
    except NonFiniteError as error:
        raise NonFiniteError(error.row, str(args.input)) from None
    return 0


def _from_table(args: argparse.Namespace, options: "Options") -> None:
    from fms._io.points import from_table
    from fms._io.tables.files import output_suffix

    arguments.refuse(
        args, ["axes", "position", "channel"], "is for arrays; for a table, use --columns"
    )
    chunked.refuse(args, "is for arrays, not for tables")
    outputs = _outputs(args, output_suffix(args.input), [args.input])
    decimal = {"point": ".", "comma": ",", None: None}[args.decimal]
    with progress("Reading") as update:
        points = from_table(
            args.input, args.columns, args.encoding, args.header, decimal, args.dataset, update
        )
    _in_memory(points, args, options, outputs)


def _from_array(args: argparse.Namespace, options: "Options") -> None:
    from fms._io.axes import as_points
    from fms._io.formats import open_source
    from fms._io.points import from_array, wanted_columns

    arguments.refuse(args, ["header", "decimal", "encoding"], "is for CSV and TSV files")
    with open_source(
        args.input,
        args.dataset,
        position=args.position,
        channel=args.channel,
        axes=args.axes,
        video=False,
    ) as stored:
        source = as_points(stored, args.axes)
        args.columns = wanted_columns(source, args.columns, args.channel)
        if chunked.is_wanted(args, stored):
            outputs = _outputs(args, ".zarr", stored.files)
            return _on_dask(source, args, options, outputs)
        outputs = _outputs(args, ".npz", stored.files)
        with progress("Reading"):
            points = from_array(source, args.columns)
    _in_memory(points, args, options, outputs)


def _outputs(args: argparse.Namespace, default_suffix: str, inputs: Sequence[Path]) -> Outputs:
    output = args.output or default_output(args.input, f"-clusters{default_suffix}")
    if not chunked.is_zarr(output):
        paths = (
            [output] if output.suffix.lower() == ".npz" else [output, beside(output, "-centers")]
        )
        return Outputs(args, output, paths, inputs)
    outputs = Outputs(args, output, [beside(output, "-centers", ".npy")], inputs)
    chunked.check_zarr(outputs)
    return outputs


def _in_memory(
    points: "Points", args: argparse.Namespace, options: "Options", outputs: Outputs
) -> None:
    from fms._core.run import cluster
    from fms._io.clusters import write_clusters

    with progress("Clustering") as update:
        start = time.perf_counter()
        result = cluster(points.values, replace(options, progress=update))
        seconds = time.perf_counter() - start
    _warn_of_slips(points.values, points, result, args, options)
    with progress("Writing") as update:
        with outputs.drafts() as drafts:
            write_clusters(drafts, points, result, options.metric, update)
        if outputs.picture:
            outputs.save_picture(_draw(points, result, options.metric))
    outputs.report(*_summarise(points, result, options, seconds))


def _on_dask(
    source: "Source", args: argparse.Namespace, options: "Options", outputs: Outputs
) -> None:
    import numpy as np

    from fms._dask.meanshift import cluster_rows
    from fms._dask.rows import Rows, as_dask
    from fms._dask.running import compute, computed_chunks
    from fms._io.clusters import write_clusters
    from fms._io.labels import is_ome
    from fms._io.memory import check_fits
    from fms._io.points import Points, array_columns, array_names

    if outputs.picture or outputs.name.suffix.lower() in (".csv", ".tsv", ".parquet"):
        raise ValueError(
            f"{args.input} is clustered chunk by chunk, but a table or a picture needs all its "
            "points in memory; write .zarr, .npz or .npy, without --plot"
        )
    axes = source.axes[:-1] if is_ome(outputs.name) else None
    if chunked.is_zarr(outputs.name) and axes not in (None, "YX", "ZYX", "TYX", "TZYX"):
        raise ValueError(f"OME-Zarr holds images, and {args.input} has rows; write NAME.zarr")
    array = as_dask(source) if source.ndim > 1 else as_dask(source)[:, None]
    columns = array_columns(array.shape[-1], args.columns)
    rows = Rows(array if args.columns is None else array[..., columns], n_jobs=options.n_jobs)
    points = Points(np.empty((0, rows.d)), rows.shape, array_names(columns))
    if not chunked.is_zarr(outputs.name):
        check_fits(16 * rows.n, f"the labels of {args.input}", "write them with -o NAME.zarr")
    with chunked.scheduler(args):
        with progress("Clustering") as update:
            start = time.perf_counter()
            result = cluster_rows(rows, replace(options, progress=update))
            seconds = time.perf_counter() - start
        _warn_of_slips(rows.sample, points, result, args, options)
        with progress("Writing"), outputs.drafts() as drafts:
            if chunked.is_zarr(outputs.name):
                np.save(drafts[0], result.centers)
                boxes = computed_chunks(result.labels, rows.n_jobs)
                spacing = source.spacing if axes else None
                chunked.write_zarr(outputs, boxes, rows.shape, axes, spacing)
            else:
                (labels,) = compute([result.labels], rows.n_jobs)
                write_clusters(drafts, points, replace(result, labels=labels), options.metric)
    lines, facts = _summarise(points, result, options, seconds)
    lines.append(f"Passes over the data: {rows.n_passes}, and one for the labels")
    outputs.report(lines, facts | {"n_passes": rows.n_passes})


def _warn_of_slips(
    x: Any, points: "Points", result: "Clusters", args: argparse.Namespace, options: "Options"
) -> None:
    from fms._core.slips import warn_of_slips

    if points.table is not None:
        result = replace(result, _rule=result._rule._replace(columns=tuple(points.names)))
    warn_of_slips(x, math.prod(points.shape), result, options, args.metric is not None)


def _draw(points: "Points", result: "Clusters", metric: str) -> Any:
    from fms._cli.pictures.scatter import scatter

    return scatter(points, result, metric)


def _summarise(
    points: "Points", result: "Clusters", options: "Options", seconds: float
) -> tuple[list[str], dict[str, Any]]:
    import numpy as np

    n, d, sizes = math.prod(points.shape), points.values.shape[1], result.sizes.tolist()
    metric, bandwidth = options.metric, np.asarray(result.bandwidth)
    window = "bandwidth " + ",".join(f"{value:.4g}" for value in bandwidth.flat)
    if options.n_neighbors:
        window = f"{counted(options.n_neighbors, 'neighbour')}, median {window}"
    lines = [
        f"{counted(len(sizes), 'cluster')} among {counted(n, 'point')} of "
        f"{counted(d, 'dimension')} ({metric}, {window}, {seconds:.2f} s)"
    ]
    if points.table is not None:
        left_out = f" (left out: {_listed(points.left_out)})" if points.left_out else ""
        lines.append(f"Columns: {_listed(points.names)}{left_out}")
    if sizes:
        lines.append(f"Sizes: {_listed(sorted(sizes, reverse=True))}")
    if unlabelled := n - sum(sizes):
        lines.append(f"In no cluster (label -1): {unlabelled:,}")
    return lines, {
        "n_points": n,
        "n_features": d,
        "columns": points.names if points.table is not None else None,
        "n_clusters": len(sizes),
        "sizes": sizes,
        "n_unlabelled": unlabelled,
        "metric": metric,
        "bandwidth": bandwidth.tolist(),
        "n_iter": result.n_iter,
        "n_seeds": result.n_seeds,
        "seconds": seconds,
    }


def _listed(items: list[Any]) -> str:
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + more
