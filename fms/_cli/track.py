"""`fms track`: from a video of embeddings or images to tracked cells."""

import argparse
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fms._cli import arguments, chunked
from fms._cli.outputs import Outputs, beside, counted, default_output
from fms._cli.progress import progress
from fms._io.atomic import TRACKING_FILES, atomic_folder, check_folder

if TYPE_CHECKING:
    import numpy as np

    from fms._cli.cells import Cells
    from fms._tracking.lineage import Lineage

_TABLE = "tracks.csv"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "track",
        help="follow cells through a video, and find their lineage",
        description="Find the cells in a video of 2D or 3D embeddings, or with --model of images, "
        "and follow them through time and division. Frames are read one at a time.",
        epilog="example: fms track frames/ --model nuclei -o result --plot",
    )
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="a folder of frames, .npy, .npz, TIFF, HDF5 or Zarr")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="for the Cell Tracking Challenge's files; a name in .tif or .npy gets one stack "
        "instead (default: NAME-tracks)",
    )
    add("--max-gap", type=int, metavar="N", help="frames a cell may be missed for (default: 2)")
    arguments.add_report_flags(parser, "the tracks and the lineage tree")
    arguments.add_cell_flags(parser)
    arguments.add_array_flags(parser)
    arguments.add_mean_shift_flags(parser)
    chunked.add_flag(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from fms._cli.cells import open_cells
    from fms._io.labels import LABEL_SUFFIXES

    output = args.output or default_output(args.input, "-tracks")
    is_stack = output.suffix.lower() in LABEL_SUFFIXES
    if output.suffix.lower() in (".npz", ".h5", ".hdf5", ".zarr", ".csv", ".png"):
        raise ValueError(f"cannot write {output}: name a folder, or a .tif or .npy for one stack")
    with open_cells(args, video=True) as cells:
        files = [output, beside(output, "-tracks", ".csv")] if is_stack else []
        outputs = Outputs(args, output, files, cells.inputs)
        if not is_stack:
            check_folder(output, args.force, inputs=cells.inputs, ours=_replaceable(outputs))
        start, previews = time.perf_counter(), []
        track = _on_dask if chunked.is_wanted_for_cells(args, cells, output) else _in_memory
        with progress("Tracking") as update, track(cells, args, output, update) as (video, tracker):

            def frames() -> Iterator["np.ndarray"]:
                for done, labels in enumerate(video, 1):
                    if outputs.picture and done == cells.n_frames:
                        previews.append(cells.preview(done - 1, labels))
                    yield labels

            lineage = (_write_stack if is_stack else _write_ctc)(outputs, cells, frames(), tracker)
        seconds = time.perf_counter() - start
    if previews:
        from fms._cli.pictures.tracks import tracks_beside_tree

        figure = tracks_beside_tree(*previews[0], cells.is_image, lineage, cells.n_frames)
        outputs.save_picture(figure)
    outputs.report(*_summarise(cells, lineage, seconds))
    return 0


@contextmanager
def _in_memory(
    cells: "Cells", args: argparse.Namespace, output: Path, update: Callable[..., None]
) -> Iterator[tuple[Iterator["np.ndarray"], Any]]:
    """Yield the frames' labels, still to be computed, and what then gives the `lineage()`."""
    cells.check_memory()
    tracker = _make_tracker(cells, args)

    def frames() -> Iterator["np.ndarray"]:
        for done, (pixels, mask) in enumerate(cells.frames(), 1):
            yield tracker.step(pixels) if mask is None else tracker.step(pixels, mask)
            update(done, cells.n_frames, f"{done}/{cells.n_frames} frames")

    yield frames(), tracker


@contextmanager
def _on_dask(
    cells: "Cells", args: argparse.Namespace, output: Path, update: Callable[..., None]
) -> Iterator[tuple[Iterator["np.ndarray"], Any]]:
    from fms._dask.tracking import link_frames
    from fms._tracking.linker import Linker

    cells.check_labels_fit()
    linker = Linker(**arguments.given(args, ["max_gap"]))
    with chunked.segmenter("track", args, cells, output, update) as segmenter:
        yield (
            (runs.paint() for runs in link_frames(segmenter, linker, chunked.frames(cells))),
            linker,
        )


def _make_tracker(cells: "Cells", args: argparse.Namespace) -> Any:
    linking = arguments.given(args, ["max_gap"])
    if cells.is_image:
        from fms.rshn import load

        return load(args.model)._tracker(args.diameter, **linking, **cells.keywords)
    from fms._segmentation.settings import Settings
    from fms._tracking.tracks import Tracker

    return Tracker(Settings.create(**cells.keywords), **linking)


def _replaceable(outputs: Outputs) -> str:
    """Return the pattern of the names that an earlier run left in the output folder."""
    names = [_TABLE]
    if outputs.picture and outputs.picture.resolve().parent == outputs.name.resolve():
        names.append(outputs.picture.name)
    return "|".join([TRACKING_FILES, *map(re.escape, names)])


def _write_ctc(
    outputs: Outputs, cells: "Cells", frames: Iterator["np.ndarray"], tracker: Any
) -> "Lineage":
    from fms._tracking.ctc import CtcWriter, TooManyLabelsError
    from fms._tracking.table import write_tracks

    ours = _replaceable(outputs)
    with atomic_folder(outputs.name, outputs.force, inputs=cells.inputs, ours=ours) as folder:
        writer = CtcWriter(folder)
        for labels in frames:
            try:
                writer.write(labels)
            except TooManyLabelsError as error:
                limit = str(error).partition(";")[0]
                raise ValueError(f"{limit}; -o NAME.tif writes a 32-bit stack instead") from error
        writer.finish(lineage := tracker.lineage())
        write_tracks(folder / _TABLE, lineage)
    return lineage


def _write_stack(
    outputs: Outputs, cells: "Cells", frames: Iterator["np.ndarray"], tracker: Any
) -> "Lineage":
    from fms._io.labels import write_labels
    from fms._tracking.table import write_tracks

    with outputs.drafts() as (stack, table):
        write_labels(stack, frames, cells.shape, cells.axes)
        write_tracks(table, lineage := tracker.lineage())
    return lineage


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
