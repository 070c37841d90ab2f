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
from fms._cli.outputs import Outputs
from fms._io.atomic import atomic_folder, check_folder

if TYPE_CHECKING:
    from fms._cli.cells import Cells
    from fms._dask.segmenting import Segmenter
    from fms._io.source import Source
    from fms._segmentation.frames import Frame

WORTH_RESUMING = 10**9
"""Bytes of embeddings from which Dask is used even if each frame fits in memory."""

WORKING_COPIES = 4
"""The memory that working on an array or a tile may take, in its own sizes."""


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
    try:
        import_module("fms._dask")
    except ImportError as error:
        warnings.warn(f"{source.path} is large, and {error}", stacklevel=1)
        return False
    return True


def is_wanted_for_cells(args: argparse.Namespace, cells: "Cells", output: Path) -> bool:
    if cells.is_image:
        refuse(args, "is for embeddings, not for --model")
        return False
    return is_wanted(args, cells.source, WORTH_RESUMING) or _journal_of(output).exists()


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
    from fms._dask.journal import resuming
    from fms._dask.segmenting import Segmenter
    from fms._io.memory import check_fits
    from fms._segmentation.settings import Settings

    settings, first = Settings.create(**cells.keywords), next(frames(cells))
    made = Segmenter(settings, first, progress=update, n_frames=cells.n_frames)
    window = math.prod(side.stop - side.start for side in made.tiles[0].window)
    n_bytes = WORKING_COPIES * 4 * window * first.channels
    check_fits(n_bytes, f"a tile of {cells.source.path}", "pass a smaller --tile")

    names = [*cells.keywords, "dataset", *(["max_gap"] if command == "track" else [])]
    flags = arguments.given(args, set(names) - {"n_jobs"})
    options = {arguments.flag(name): value for name, value in flags.items()}
    options |= {"the command": command, "the input's axes": cells.describe()}
    if args.axes is not None:
        options["--axes"] = args.axes.upper()
    with scheduler(args), resuming(_journal_of(output), options, cells.inputs) as made.journal:
        yield made


def check_zarr(outputs: Outputs) -> None:
    from fms._io.zarr_labels import ZARR_FILES

    check_folder(outputs.name, outputs.force, inputs=outputs.inputs, ours=ZARR_FILES)


def write_zarr(
    outputs: Outputs, boxes: Iterator[Any], shape: tuple[int, ...], axes: str | None = None
) -> None:
    from fms._io.zarr_labels import ZARR_FILES, write_zarr_labels

    with atomic_folder(
        outputs.name, outputs.force, inputs=outputs.inputs, ours=ZARR_FILES
    ) as draft:
        write_zarr_labels(draft, boxes, shape, axes)


def _journal_of(output: Path) -> Path:
    output = output.absolute()
    return output.parent / f"{output.name}.resume"
