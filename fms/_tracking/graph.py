"""A lineage as a graph: a node for each detection, and an edge to where it is seen next."""

import numpy as np

from fms._io.geff import LINEAGE_ID, RADIUS, TRACK_ID
from fms._segmentation.runs import components
from fms._tracking.cells import ball_volume
from fms._tracking.lineage import Lineage, spatial_axes


def as_graph(lineage: Lineage) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the nodes' properties, and the (n, 2) edges between rows of the detections."""
    detections, ids = lineage.detections, lineage.detections["track_id"]
    order = np.argsort(ids, kind="stable")
    steps = np.column_stack([order[:-1], order[1:]])[np.diff(ids[order]) == 0]
    children = lineage.tracks[lineage.tracks["parent"] > 0]
    lasts = order[np.searchsorted(ids[order], children["parent"], side="right") - 1]
    firsts = order[np.searchsorted(ids[order], children["track_id"])]
    founders = components(int(ids.max(initial=0)) + 1, children["parent"], children["track_id"])

    axes, columns = spatial_axes(detections), detections.dtype.names or ()
    nodes: dict[str, np.ndarray] = {
        "t": detections["frame"],
        **{axis: detections[axis].astype(np.float64) for axis in axes},
        TRACK_ID: ids,
        LINEAGE_ID: founders[ids].astype(np.int32),
        RADIUS: (detections["size"] / ball_volume(len(axes))) ** (1 / len(axes)),
        **{name: detections[name] for name in ("size", "label") if name in columns},
    }
    edges = np.vstack([steps, np.column_stack([lasts, firsts])])
    return {name: np.ascontiguousarray(values) for name, values in nodes.items()}, edges
