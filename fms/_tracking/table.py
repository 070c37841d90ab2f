"""Write where each tracked cell was, as a table."""

from pathlib import Path

from fms._tracking.lineage import Lineage


def write_tracks(path: Path, lineage: Lineage) -> None:
    """Write a CSV row for each cell in each frame: track_id, frame, (z,) y, x, size, parent.

    Tracks from masks have their label there too, before the parent.
    """
    tracks, detections = lineage.tracks, lineage.detections
    parents = dict(zip(tracks["track_id"].tolist(), tracks["parent"].tolist(), strict=True))
    names = detections.dtype.names or ()
    cells = ["{:.2f}" if detections.dtype[name].kind == "f" else "{}" for name in names]
    line = ",".join([*cells, "{}\n"])
    with path.open("w", encoding="ascii") as file:
        file.write(",".join([*names, "parent\n"]))
        for row in detections:
            file.write(line.format(*row.item(), parents[row["track_id"]]))
