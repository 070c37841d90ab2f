"""The paths of tracked cells, beside their lineage tree."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fms._cli.pictures.images import draw_cells
from fms._cli.pictures.style import label_colours, new_figure
from fms._tracking.lineage import Lineage

_MOST_ROWS = 150
_MOST_NUMBERED = 60


def tracks_beside_tree(
    pixels: np.ndarray,
    labels: np.ndarray,
    stride: int,
    is_image: bool,
    lineage: Lineage,
    n_frames: int,
) -> Figure:
    figure, (left, right) = new_figure(13, 6.5, panels=2)
    draw_cells(left, pixels, labels, stride, is_image)
    _draw_paths(left, lineage)
    volume = "z" in (lineage.detections.dtype.names or ())
    left.set_title(f"Paths, over {'one plane of ' * volume}the last frame")
    _draw_tree(right, lineage.tracks)
    right.set(xlabel="frame", xlim=(-0.5 - 0.02 * n_frames, 1.05 * n_frames - 0.5), yticks=[])
    right.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    right.spines[["left", "top", "right"]].set_visible(False)
    return figure


def _draw_paths(axes: Any, lineage: Lineage) -> None:
    rows = lineage.detections[np.argsort(lineage.detections["track_id"], kind="stable")]
    ids, starts = np.unique(rows["track_id"], return_index=True)
    parts = np.split(np.column_stack([rows["x"], rows["y"]]), starts)[1:]
    paths = dict(zip(ids.tolist(), parts, strict=True))
    lines = [
        np.vstack([paths[parent][-1:], paths[track]]) if parent else paths[track]
        for track, parent in lineage.tracks[["track_id", "parent"]].tolist()
    ]
    colours = label_colours(lineage.tracks["track_id"])
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1), autolim=False)
    if len(paths) <= _MOST_NUMBERED:
        for track in set(paths) - set(lineage.tracks["parent"].tolist()):
            axes.annotate(str(track), paths[track][-1], color="white", fontsize=7)


def _draw_tree(axes: Any, tracks: np.ndarray) -> None:
    spans = {track: (start, end) for track, start, end, _ in tracks.tolist()}
    children = defaultdict(list)
    for track, parent in tracks[["track_id", "parent"]].tolist():
        children[parent].append(track)
    rows, n_rows = _place(children, spans)

    lines, colours = [], label_colours(np.array(list(rows), int), 0.8)
    for track, row in rows.items():
        start, end = spans[track]
        lines.append([(start - 0.15, row), (end + 0.15, row)])
        forks = [[(end + 0.15, row), (spans[c][0] - 0.15, rows[c])] for c in children[track]]
        if forks:
            axes.add_collection(LineCollection(forks, colors="0.45", linewidths=0.7))
        elif n_rows <= _MOST_NUMBERED:
            axes.text(end + 0.15, row, f" {track}", va="center", fontsize=7)
    width = 2 if n_rows <= _MOST_NUMBERED else 1
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=width))
    axes.set_ylim(n_rows, -1)
    part = f": the largest families, {len(rows):,} of {len(tracks):,} tracks"
    axes.set_title("Lineage" + part * (len(rows) < len(tracks)))


def _place(
    children: dict[int, list[int]], spans: dict[int, tuple[int, int]]
) -> tuple[dict[int, float], int]:
    """Give each last descendant a row, and each parent the middle of its children's."""
    families = []
    for founder in children[0]:
        family, waiting = [], [founder]
        while waiting:
            family.append(waiting.pop())
            waiting += reversed(children[family[-1]])
        families.append(family)
    families.sort(key=lambda family: (-len(family), spans[family[0]][0] - spans[family[0]][1]))

    rows: dict[int, float] = {}
    n_rows = 0
    for family in families:
        if n_rows >= _MOST_ROWS:
            break
        for track in family:
            if not children[track]:
                rows[track], n_rows = n_rows, n_rows + 1
        for track in reversed(family):
            if children[track]:
                rows[track] = float(np.mean([rows[child] for child in children[track]]))
    return rows, n_rows
