"""`fms segment`: from an embedding or an image to a label for each cell."""

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fms._cli import arguments, chunked
from fms._cli.cell_flags import add_cell_flags
from fms._cli.mean_shift_flags import add_mean_shift_flags
from fms._cli.outputs import Outputs, counted
from fms._cli.progress import progress

if TYPE_CHECKING:
    import numpy as np

    from fms._cli.cells import Cells
    from fms._dask.segmenting import Labelled


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "segment",
        help="find the cells in an embedding or an image",
        description="Find the cells in a 2D or 3D embedding, or with --model in an image. Each "
        "frame of a video or folder is segmented on its own; fms track links them.",
        epilog="example: fms segment image.tif --model nuclei -o labels.tif --plot",
    )
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="an array or image file, or a folder of frames")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="the labels: .tif, .ome.tif, .npy, .zarr or .ome.zarr "
        "(default: NAME-labels.tif, or .zarr for large input)",
    )
    arguments.add_report_flags(parser, "the cells' outlines")
    add_cell_flags(parser)
    arguments.add_array_flags(parser)
    add_mean_shift_flags(parser)
    chunked.add_flag(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from fms._cli.cells import open_cells
    from fms._io.labels import LABEL_SUFFIXES

    if args.output is not None:
        arguments.check_suffix(args.output, (*LABEL_SUFFIXES, ".zarr"))
    with open_cells(args, video=False) as cells:
        output, on_dask = chunked.labels_output(args, cells)
        outputs = Outputs(args, output, [] if chunked.is_zarr(output) else [output], cells.inputs)
        start = time.perf_counter()
        with progress("Segmenting") as update:
            counts, previews = (_on_dask if on_dask else _in_memory)(cells, args, outputs, update)
        seconds = time.perf_counter() - start
    if previews:
        from fms._cli.pictures.images import outlines

        where = " in frame 0" * ("T" in cells.axes) + ", one plane shown" * ("Z" in cells.axes)
        title = counted(counts[0], "cell") + where
        pixels, labels, stride = previews[0]
        outputs.save_picture(outlines(pixels, labels, stride, cells.is_image, title))
    frames = f" in {counted(len(counts), 'frame')}" if "T" in cells.axes else ""
    outputs.report(
        [f"{counted(sum(counts), 'cell')}{frames} ({cells.describe()}; {seconds:.2f} s)"],
        {"n_cells": sum(counts), "axes": cells.axes, "shape": cells.shape, "seconds": seconds},
    )
    return 0


def _in_memory(
    cells: "Cells", args: argparse.Namespace, outputs: Outputs, update: Callable[..., None]
) -> tuple[list[int], list[Any]]:
    """Write the labels; return each frame's number of cells, and the preview if one is wanted."""
    from fms._io.labels import write_labels

    cells.check_memory()
    counts: list[int] = []
    previews: list[tuple[Any, Any, int]] = []

    def frames() -> Iterator["np.ndarray"]:
        for labels in _segment(cells, args, update):
            counts.append(int(labels.max()))
            if outputs.picture and not previews:
                previews.append(cells.preview(0, labels))
            yield labels

    with outputs.drafts() as (draft,):
        write_labels(draft, frames(), cells.shape, cells.axes, cells.spacing)
    return counts, previews


def _on_dask(
    cells: "Cells", args: argparse.Namespace, outputs: Outputs, update: Callable[..., None]
) -> tuple[list[int], list[Any]]:
    """Do what `_in_memory` does, with frames and tiles in parallel, and able to resume."""
    from fms._io.labels import write_labels

    is_zarr, is_video = chunked.is_zarr(outputs.name), "T" in cells.axes
    if is_zarr:
        chunked.check_zarr(outputs)
    if outputs.picture or not is_zarr:
        cells.check_labels_fit()
    counts: list[int] = []
    previews: list[tuple[Any, Any, int]] = []

    def noting(frames: Iterator["Labelled"]) -> Iterator["Labelled"]:
        for found in frames:
            counts.append(found.n_cells)
            if outputs.picture and not previews:
                previews.append(cells.preview(0, found.whole().paint()))
            yield found

    with _labelled(cells, args, outputs.name, update) as labelled:
        frames = noting(labelled)
        if is_zarr:
            boxes = (
                ((t, *box) if is_video else box, labels)
                for t, found in enumerate(frames)
                for box, labels in found.painted()
            )
            chunked.write_zarr(outputs, boxes, cells.shape, cells.axes, cells.spacing)
        else:
            with outputs.drafts() as (draft,):
                painted = (found.whole().paint() for found in frames)
                write_labels(draft, painted, cells.shape, cells.axes, cells.spacing)
    return counts, previews


@contextmanager
def _labelled(
    cells: "Cells", args: argparse.Namespace, output: Path, update: Callable[..., None]
) -> Iterator[Iterator["Labelled"]]:
    if cells.is_image:
        with chunked.model_segmenter("segment", args, cells, output, update) as modeller:
            yield modeller.each_frame()
        return
    with chunked.segmenter("segment", args, cells, output, update) as segmenter:
        frames = enumerate(chunked.frames(cells))
        yield segmenter.run((t if "T" in cells.axes else None, frame) for t, frame in frames)


def _segment(
    cells: "Cells", args: argparse.Namespace, update: Callable[..., None]
) -> Iterator["np.ndarray"]:
    """Yield the labels of each frame."""
    from fms._segmentation.frames import Frame, naming_frame
    from fms._segmentation.segment import segment_frame
    from fms._segmentation.settings import Settings

    if cells.is_image:
        from fms.rshn import load

        model = load(args.model)
    else:
        settings = Settings.create(**cells.keywords)
    within = update if cells.n_frames == 1 else None
    for index, (pixels, mask) in enumerate(cells.frames()):
        if cells.is_image:
            (cells_found,) = model._segmented([pixels], args.diameter, **cells.keywords)
            yield cells_found.runs.paint()
        else:
            with naming_frame(index if "T" in cells.axes else None):
                found = segment_frame(Frame(pixels, mask), settings, progress=within)
            yield found.runs.paint()
        update(index + 1, cells.n_frames, f"{index + 1}/{cells.n_frames} frames")
