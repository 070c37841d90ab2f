"""Write a graph of detections as a GEFF store, with the label images inside it."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fms._io.atomic import TRACKING_FILES, StrPath, atomic_folder, check_folder
from fms._io.errors import import_for
from fms._io.results import STORE_MARK, check_is_result
from fms._io.spacing import Spacing

LABELS = "labels"
TRACK_ID, LINEAGE_ID, RADIUS = "track_id", "lineage_id", "radius"
_PROPERTIES = {"t", "z", "y", "x", "size", "label", TRACK_ID, LINEAGE_ID, RADIUS}
_STORE_FILES = rf"\.zattrs|\.zgroup|nodes|edges|{LABELS}"
# The first release wrote a Challenge folder under such a name.
_REPLACEABLE = rf"{_STORE_FILES}|{TRACKING_FILES}|tracks\.csv"


def check_geff(path: Path, overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    """Raise what `geff_draft` would, so that a command can fail before it does the work."""
    import_for(path, "geff.core_io", "geff")
    check_folder(path, True, inputs=inputs, ours=_REPLACEABLE)
    if any((path / name).exists() for name in (".zattrs", ".zgroup", "nodes", "edges", LABELS)):
        if not _is_ours(path):
            raise FileExistsError(
                f"{path} is not an earlier result of fms, or has been added to, so even --force "
                "does not replace it; choose another output"
            )
    else:
        check_is_result(path)
    check_folder(path, overwrite, inputs=inputs, ours=_REPLACEABLE)


@contextmanager
def geff_draft(path: Path, overwrite: bool, inputs: Iterable[StrPath] = ()) -> Iterator[Path]:
    """Yield an empty folder, which becomes `path` if the block succeeds."""
    inputs = tuple(inputs)
    check_geff(path, overwrite, inputs)
    with atomic_folder(path, overwrite, inputs=inputs, ours=_REPLACEABLE) as draft:
        yield draft
        check_geff(path, overwrite, inputs)


def write_geff_labels(folder: Path, frames: Iterable[Any], shape: tuple[int, ...]) -> None:
    """Write the label images, a frame at a time. Version 2 of Zarr is what all readers know."""
    import zarr

    array = zarr.open_group(folder, mode="a", zarr_format=2).create_array(
        LABELS,
        shape=shape,
        chunks=(1, *shape[1:]),
        dtype=np.int32,
        fill_value=0,
        attributes={"_ARRAY_DIMENSIONS": ["t", *"zyx"[1 - len(shape) :]]},
    )
    for index, labels in enumerate(frames):
        array[index] = np.asarray(labels)


def write_geff_graph(
    folder: Path, nodes: dict[str, np.ndarray], edges: np.ndarray, spacing: Spacing
) -> None:
    """Write the nodes' properties, and the (n, 2) edges between their rows."""
    import geff.core_io

    metadata = geff.GeffMetadata(
        directed=True,
        axes=[_axis(name, spacing) for name in "tzyx" if name in nodes],
        node_props_metadata={},
        edge_props_metadata={},
        sphere=RADIUS,
        track_node_props={"tracklet": TRACK_ID, "lineage": LINEAGE_ID},
        related_objects=[{"type": "labels", "path": LABELS, "node_prop": TRACK_ID}],
        extra=dict(STORE_MARK),
    )
    properties: Any = {name: {"values": values, "missing": None} for name, values in nodes.items()}
    ids = np.arange(len(nodes["t"]), dtype=np.uint64)
    graph = folder / "graph"  # the package writes to no folder that exists
    geff.core_io.write_arrays(graph, ids, properties, edges.astype(np.uint64), {}, metadata)
    for part in list(graph.iterdir()):
        part.replace(folder / part.name)
    graph.rmdir()


def _axis(name: str, spacing: Spacing) -> dict[str, Any]:
    kind, unit = ("time", "frame") if name == "t" else ("space", "pixel")
    axis: dict[str, Any] = {"name": name, "type": kind, "unit": unit}
    if (step := spacing.get(name.upper())) is not None:
        axis |= {"scale": step.size, "scaled_unit": step.unit}
    return axis


def _is_ours(path: Path) -> bool:
    try:
        said = json.loads((path / ".zattrs").read_bytes())["geff"]
        is_marked = STORE_MARK.keys() <= said["extra"].keys()
        found = {name for part in ("nodes", "edges") for name in _listed(path / part / "props")}
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return False
    return is_marked and found <= _PROPERTIES


def _listed(folder: Path) -> list[str]:
    return [name for name in os.listdir(folder) if name[0] != "."] if folder.is_dir() else []
