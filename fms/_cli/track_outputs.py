"""What `fms track` writes: a Cell Tracking Challenge folder, one stack, or a GEFF store."""

import argparse
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fms._cli.cells import Cells
from fms._cli.outputs import Outputs, beside
from fms._io.atomic import TRACKING_FILES, atomic_folder, check_folder
from fms._io.geff import check_geff, geff_draft, write_geff_graph, write_geff_labels
from fms._io.labels import LABEL_SUFFIXES, write_labels
from fms._tracking.ctc import CtcWriter, TooManyLabelsError
from fms._tracking.graph import as_graph
from fms._tracking.lineage import Lineage
from fms._tracking.table import write_tracks

Frames = Iterator[np.ndarray]
Writer = Callable[[Outputs, Cells, Frames, Callable[[], Lineage]], Lineage]
"""Writes the frames as they come, and then asks for the lineage."""

_TABLE = "tracks.csv"
_NO_FOLDERS = (".npz", ".h5", ".hdf5", ".zarr", ".csv", ".png")


def check_name(output: Path) -> None:
    if output.suffix.lower() in _NO_FOLDERS:
        raise ValueError(
            f"cannot write {output}: name a folder, a .tif or .npy for one stack, or a .geff"
        )


def prepare(args: argparse.Namespace, output: Path, cells: Cells) -> tuple[Outputs, Writer]:
    """Check that the output can be written, before the work starts."""
    if output.suffix.lower() in LABEL_SUFFIXES:
        files = [output, beside(output, "-tracks", ".csv")]
        return Outputs(args, output, files, cells.inputs), _write_stack
    outputs = Outputs(args, output, [], cells.inputs)
    if output.suffix.lower() == ".geff":
        check_geff(output, args.force, cells.inputs)
        return outputs, _write_geff
    check_folder(output, args.force, inputs=cells.inputs, ours=_replaceable(outputs))
    return outputs, _write_ctc


def _replaceable(outputs: Outputs) -> str:
    """Return the pattern of the names that an earlier run left in the output folder."""
    names = [_TABLE]
    if outputs.picture and outputs.picture.resolve().parent == outputs.name.resolve():
        names.append(outputs.picture.name)
    return "|".join([TRACKING_FILES, *map(re.escape, names)])


def _write_ctc(
    outputs: Outputs, cells: Cells, frames: Frames, get_lineage: Callable[[], Lineage]
) -> Lineage:
    ours = _replaceable(outputs)
    with atomic_folder(outputs.name, outputs.force, inputs=cells.inputs, ours=ours) as folder:
        writer = CtcWriter(folder, cells.spacing)
        for labels in frames:
            try:
                writer.write(labels)
            except TooManyLabelsError as error:
                limit = str(error).partition(";")[0]
                raise ValueError(f"{limit}; -o NAME.tif writes a 32-bit stack instead") from error
        writer.finish(lineage := get_lineage())
        write_tracks(folder / _TABLE, lineage)
    return lineage


def _write_stack(
    outputs: Outputs, cells: Cells, frames: Frames, get_lineage: Callable[[], Lineage]
) -> Lineage:
    with outputs.drafts() as (stack, table):
        write_labels(stack, frames, cells.shape, cells.axes, cells.spacing)
        write_tracks(table, lineage := get_lineage())
    return lineage


def _write_geff(
    outputs: Outputs, cells: Cells, frames: Frames, get_lineage: Callable[[], Lineage]
) -> Lineage:
    with geff_draft(outputs.name, outputs.force, cells.inputs) as folder:
        write_geff_labels(folder, frames, cells.shape)
        write_geff_graph(folder, *as_graph(lineage := get_lineage()), cells.spacing)
    return lineage
