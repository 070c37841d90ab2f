"""`fms track`: from a video of masks, images or embeddings to tracked cells."""

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fms._cli import arguments, chunked
from fms._cli.cell_flags import SEGMENTATION, add_cell_flags
from fms._cli.mean_shift_flags import MEAN_SHIFT, add_mean_shift_flags
from fms._cli.outputs import counted, default_output
from fms._cli.progress import progress

if TYPE_CHECKING:
    import numpy as np

    from fms._cli.cells import Cells
    from fms._io.source import Source
    from fms._tracking.lineage import Lineage
    from fms._tracking.segmented import Segmented


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "track",
        help="follow cells through a video, and find their lineage",
        description="Follow cells through time and division: those of a video of 2D or 3D masks "
        "with --labels, of images with --model, or else of embeddings. Frames are read one at a "
        "time.",
        epilog="examples: fms track masks/ --labels -o result.geff; "
        "fms track frames/ --model nuclei -o result --plot",
    )
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="a folder of frames, .npy, .npz, TIFF, HDF5 or Zarr")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="for the Cell Tracking Challenge's files; a name in .tif or .npy gets one stack "
        "instead, and one in .geff a GEFF store (default: NAME-tracks)",
    )
    add("--labels", action="store_true", help="IN holds masks: a label for each cell, or binary")
    add("--images", type=Path, metavar="PATH", help="with --labels: the images, for brightness")
    add("--max-gap", type=int, metavar="N", help="frames a cell may be missed for (default: 2)")
    arguments.add_report_flags(parser, "the tracks and the lineage tree")
    add_cell_flags(parser)
    arguments.add_array_flags(parser)
    add_mean_shift_flags(parser)
    chunked.add_flag(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from fms._cli.cells import open_cells
    from fms._cli.track_outputs import check_name, prepare
    from fms._tracking.sliding_window import WindowTracker

    output = args.output or default_output(args.input, "-tracks")
    check_name(output)
    _refuse_idle_flags(args)
    tracker, previews = WindowTracker(**arguments.given(args, ["max_gap"])), []
    with ExitStack() as stack:
        cells = stack.enter_context(open_cells(args, video=True, labels=args.labels))
        images = args.images and stack.enter_context(cells.open_images_for(args.images))
        if images is not None:
            cells = replace(cells, inputs=[*cells.inputs, *images.files])
        outputs, write = prepare(args, output, cells)
        start = time.perf_counter()
        update = stack.enter_context(progress("Tracking"))
        video = stack.enter_context(_segmented(cells, images, args, output, update))

        def frames() -> Iterator["np.ndarray"]:
            for done, runs in enumerate(tracker.track(video), 1):
                labels = runs.paint()
                if outputs.picture and done == cells.n_frames:
                    previews.append(_preview(cells, images, labels))
                yield labels

        lineage = write(outputs, cells, frames(), tracker.lineage)
        seconds = time.perf_counter() - start
    if previews:
        from fms._cli.pictures.tracks import tracks_beside_tree

        is_image = cells.is_image or cells.is_labels
        outputs.save_picture(tracks_beside_tree(*previews[0], is_image, lineage, cells.n_frames))
    outputs.report(*_summarise(cells, lineage, seconds))
    return 0


def _refuse_idle_flags(args: argparse.Namespace) -> None:
    if not args.labels:
        arguments.refuse(args, ["images"], "goes with --labels; to segment images, use --model")
        return
    finding = ["model", "diameter", "mask", *SEGMENTATION, *MEAN_SHIFT, "dask_address"]
    arguments.refuse(args, finding, "is for finding cells; --labels takes them as they are")


@contextmanager
def _segmented(
    cells: "Cells",
    images: "Source | None",
    args: argparse.Namespace,
    output: Path,
    update: Callable[..., None],
) -> Iterator[Iterator["Segmented"]]:
    """Yield the frames' cells, still to be found."""
    if cells.is_labels or not chunked.is_wanted_for_cells(args, cells, output):
        cells.check_memory()
        yield _reporting(_in_memory(cells, images, args), cells.n_frames, update)
        return
    from fms._dask.tracking import embedded_frames

    cells.check_labels_fit()
    if cells.is_image:
        with chunked.model_segmenter("track", args, cells, output, update) as modeller:
            yield modeller.video()
        return
    with chunked.segmenter("track", args, cells, output, update) as segmenter:
        yield embedded_frames(segmenter, chunked.frames(cells))


def _in_memory(
    cells: "Cells", images: "Source | None", args: argparse.Namespace
) -> Iterator["Segmented"]:
    pixels = (frame for frame, _ in cells.frames())
    if cells.is_labels:
        from fms._tracking.masks import masked_frames

        return masked_frames(pixels, None if images is None else images.frames())
    if cells.is_image:
        from fms.rshn import load

        return load(args.model)._segmented(pixels, args.diameter, **cells.keywords)
    from fms._segmentation.settings import Settings
    from fms._tracking.embeddings import clustered_frames

    return clustered_frames(cells.frames(), Settings.create(channel_axis=0, **cells.keywords))


def _reporting(
    frames: Iterator["Segmented"], total: int, update: Callable[..., None]
) -> Iterator["Segmented"]:
    for done, frame in enumerate(frames, 1):
        yield frame
        update(done, total, f"{done}/{total} frames")


def _preview(
    cells: "Cells", images: "Source | None", labels: "np.ndarray"
) -> tuple["np.ndarray", "np.ndarray", int]:
    shown = cells if images is None else replace(cells, source=images)
    pixels, labels, stride = shown.preview(cells.n_frames - 1, labels)
    if cells.is_labels and images is None:
        pixels = (pixels > 0).astype("uint8")
    return pixels, labels, stride


def _summarise(
    cells: "Cells", lineage: "Lineage", seconds: float
) -> tuple[list[str], dict[str, Any]]:
    from fms._tracking.lineage import count_divisions

    divisions = count_divisions(lineage)
    line = (
        f"{counted(len(lineage), 'track')} and {counted(divisions, 'division')} in "
        f"{counted(cells.n_frames, 'frame')} ({cells.describe()}; {seconds:.2f} s)"
    )
    return [line], {
        "n_tracks": len(lineage),
        "n_divisions": divisions,
        "axes": cells.axes,
        "shape": cells.shape,
        "seconds": seconds,
    }
