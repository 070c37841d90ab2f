"""When a command works on Dask, and how it finds a cluster and resumes a stopped run."""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fms._cli import arguments
from fms._cli.outputs import Outputs, default_output
from fms._io.atomic import atomic_folder, check_folder

if TYPE_CHECKING:
    from fms._cli.cells import Cells
    from fms._dask.journal import Journal
    from fms._dask.modelling import ModelSegmenter
    from fms._dask.segmenting import Segmenter
    from fms._io.source import Source
    from fms._io.spacing import Spacing
    from fms._segmentation.frames import Frame

WORTH_RESUMING = 10**9
"""Bytes of embeddings from which Dask is used even if each frame fits in memory."""

WORKING_COPIES = 4
"""The memory that working on an array or a tile may take, in its own sizes."""

MODEL_BYTES = 100
"""The memory that a model may take for each pixel."""

LARGE_FRAME, LONG_VIDEO = 4096**2, 2**28
"""Pixels of chunked images from which a model runs on Dask, though a frame would fit in memory."""


def add_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("large data").add_argument(
        "--dask-address",
        metavar="ADDRESS",
        help='work chunk by chunk on this Dask cluster, or on this machine with "local" '
        "(default: local, for large Zarr or chunked HDF5 input and for .zarr output)",
    )


def is_zarr(output: Path | None) -> bool:
    return output is not None and output.suffix.lower() == ".zarr"


def refuse(args: argparse.Namespace, reason: str) -> None:
    """Stop if the user asked for Dask where it does not apply."""
    arguments.refuse(args, ["dask_address"], reason)
    if is_zarr(args.output):
        raise ValueError(f"a .zarr output {reason}")


def is_wanted(args: argparse.Namespace, source: "Source", limit: float = math.inf) -> bool:
    """Tell whether the user asked for Dask, or chunked input is over `limit` bytes or memory."""
    from fms._io.memory import available_memory

    if args.dask_address is not None or is_zarr(args.output):
        import_module("fms._dask")
        return True
    if source.chunks is None or source.nbytes <= min(limit, available_memory() / WORKING_COPIES):
        return False
    return _has_dask(source)


def is_wanted_for_cells(args: argparse.Namespace, cells: "Cells", output: Path) -> bool:
    return (
        is_wanted(args, cells.source, WORTH_RESUMING)
        or _journal_of(output).exists()
        or (cells.is_image and _is_much_for_a_model(cells))
    )


def labels_output(args: argparse.Namespace, cells: "Cells") -> tuple[Path, bool]:
    """Return where `fms segment` writes, and whether it works on Dask."""
    output = args.output or default_output(args.input, "-labels.zarr")
    on_dask = is_wanted_for_cells(args, cells, output)
    # Images that a model could take in memory go to TIFF, even where Dask does the work.
    is_forced = args.dask_address is not None or _journal_of(output).exists()
    if args.output or (on_dask and (is_forced or not cells.is_image or not _fits_a_model(cells))):
        return output, on_dask
    output = output.with_suffix(".tif")
    return output, on_dask or _journal_of(output).exists()


def _is_much_for_a_model(cells: "Cells") -> bool:
    pixels = _frame_pixels(cells)
    is_long = pixels > LARGE_FRAME or pixels * cells.n_frames > LONG_VIDEO
    is_much = (is_long and cells.source.chunks is not None) or not _fits_a_model(cells)
    return is_much and _has_dask(cells.source)


def _fits_a_model(cells: "Cells") -> bool:
    from fms._io.memory import available_memory

    return _frame_pixels(cells) * MODEL_BYTES <= available_memory()


def _frame_pixels(cells: "Cells") -> int:
    return math.prod(cells.shape) // cells.n_frames


def _has_dask(source: "Source") -> bool:
    try:
        import_module("fms._dask")
    except ImportError as error:
        warnings.warn(f"{source.path} is large, and {error}", stacklevel=1)
        return False
    return True


def scheduler(args: argparse.Namespace) -> AbstractContextManager[None]:
    from fms._dask.running import joined

    if args.dask_address in (None, "local"):
        return nullcontext()
    arguments.refuse(args, ["n_jobs"], "is for this machine; a cluster's workers set their threads")
    return joined(args.dask_address)


def frames(cells: "Cells") -> Iterator["Frame"]:
    from fms._segmentation.frames import Frame

    return (Frame(*pair) for pair in cells.frames(lazy=True))


@contextmanager
def segmenter(
    command: str,
    args: argparse.Namespace,
    cells: "Cells",
    output: Path,
    update: Callable[[int, int], None],
) -> Iterator["Segmenter"]:
    """Yield a segmenter that keeps its finished tasks beside the output until the block ends."""
    from fms._dask.jobs import Jobs
    from fms._dask.segmenting import Segmenter
    from fms._io.memory import check_fits
    from fms._segmentation.settings import Settings

    settings, first = Settings.create(**cells.keywords), next(frames(cells))
    jobs = Jobs(args.n_jobs, progress=update)
    made = Segmenter(settings, first, jobs, cells.n_frames)
    window = math.prod(side.stop - side.start for side in made.tiles[0].window)
    n_bytes = WORKING_COPIES * 4 * window * first.channels
    check_fits(n_bytes, f"a tile of {cells.source.path}", "pass a smaller --tile")
    with scheduler(args), _resuming(command, args, cells, output) as jobs.journal:
        yield made


@contextmanager
def model_segmenter(
    command: str,
    args: argparse.Namespace,
    cells: "Cells",
    output: Path,
    update: Callable[[int, int], None],
) -> Iterator["ModelSegmenter"]:
    """Do the same for images and `--model`."""
    from fms._dask.jobs import Jobs
    from fms._dask.modelling import ModelSegmenter
    from fms._io.memory import check_fits
    from fms._segmentation.settings import Settings
    from fms.rshn._files import SHIPPED
    from fms.rshn._pipeline import warn_of_no_cells
    from fms.rshn._tiled import TiledModel

    keywords = dict(cells.keywords)
    tile, exclude_border = keywords.pop("tile", None), keywords.pop("exclude_border", False)
    Settings.create(tile=tile)  # checks it; the model checks the rest
    source = args.model if args.model in SHIPPED else str(Path(args.model).absolute())
    model, jobs = TiledModel(source, args.diameter, keywords), Jobs(args.n_jobs, progress=update)
    made = ModelSegmenter(model, cells.source, "T" in cells.axes, jobs, tile, exclude_border)
    n_bytes = MODEL_BYTES * math.prod(made.tile_shape)
    check_fits(n_bytes, f"a tile of {cells.source.path}", "pass a smaller --tile")
    facts = {"the model's weights": model.fingerprint(), "the tile": made.tile_shape}
    with scheduler(args), _resuming(command, args, cells, output, facts) as jobs.journal:
        yield made
    if made.found_nothing:
        warn_of_no_cells()


def _resuming(
    command: str,
    args: argparse.Namespace,
    cells: "Cells",
    output: Path,
    facts: dict[str, Any] | None = None,
) -> AbstractContextManager["Journal"]:
    """Open the run's journal. Stopped runs hold these names and texts, so none may change."""
    from fms._dask.journal import resuming

    names = {*cells.keywords, "dataset", "channel", "position", "diameter"} - {"n_jobs"}
    flags = arguments.given(args, names | ({"max_gap"} if command == "track" else set()))
    options = {arguments.flag(name): value for name, value in flags.items()}
    options |= {"the command": command, "the input's axes": cells.describe(), **(facts or {})}
    if args.axes is not None:
        options["--axes"] = args.axes.upper()
    return resuming(_journal_of(output), options, cells.inputs)


def check_zarr(outputs: Outputs) -> None:
    from fms._io.zarr_labels import ZARR_FILES

    check_folder(outputs.name, outputs.force, inputs=outputs.inputs, ours=ZARR_FILES)


def write_zarr(
    outputs: Outputs,
    boxes: Iterator[Any],
    shape: tuple[int, ...],
    axes: str | None = None,
    spacing: "Spacing | None" = None,
) -> None:
    from fms._io.labels import is_ome
    from fms._io.zarr_labels import ZARR_FILES, write_zarr_labels

    with atomic_folder(
        outputs.name, outputs.force, inputs=outputs.inputs, ours=ZARR_FILES
    ) as draft:
        write_zarr_labels(draft, boxes, shape, axes, spacing, ome=is_ome(outputs.name))


def _journal_of(output: Path) -> Path:
    output = output.absolute()
    return output.parent / f"{output.name}.resume"
