"""The tracker's scores and speed, beside laptrack's.

Run as ``python -m bench.tracking [migration] [cultures] [speed] [pruning]``.
"""

import sys
import time
from collections import defaultdict
from contextlib import nullcontext
from importlib.util import find_spec
from unittest import mock

import numpy as np
import tifffile

import fms
from bench import cultures, workloads
from bench.timing import duration, header, row
from bench.videos import Video, split_at_gaps
from fms._segmentation.instances import measure
from fms._segmentation.runs import encode, overlaps
from fms._tracking import decision
from fms._tracking.masks import masked_frames
from fms._tracking.sliding_window import WindowTracker

MIGRATION = workloads.DATA / "lineages" / "migration" / "TRA"
CUT_OFFS = (2, 3, 4.5)
"""For laptrack, in cell radii; it gets the best of them for each score."""


def scores(result: Video, truth: Video) -> tuple[float, float]:
    """Return py-ctcmetrics' LNK, and its F1 of divisions that are at most one frame off.

    Cells are matched here, by its rule of more than half the true cell: its own way takes minutes.
    """
    from ctc_metrics.scripts.evaluate import calculate_metrics

    (found, found_tracks), (true, true_tracks) = split_at_gaps(result), split_at_gaps(truth)
    matches = defaultdict(list)
    for frames in zip(true, found, strict=True):
        a, b = (encode(frame.shape, frame.ravel()) for frame in frames)
        a, b = a.where(a.labels > 0), b.where(b.labels > 0)
        i, j, shared = overlaps(a, b)
        most = 2 * shared > a.sizes()[i - 1]
        for side, runs, mapped in (("ref", a, i), ("comp", b, j)):
            matches[f"labels_{side}"].append(np.unique(runs.labels).tolist())
            matches[f"mapped_{side}"].append(mapped[most].tolist())
    said = calculate_metrics(found_tracks, true_tracks, matches, {}, ["TRA", "LNK", "BC"], True)
    return said["LNK"], said["BC(1)"] or 0.0


def with_fms(masks: np.ndarray, images: np.ndarray | None = None) -> Video:
    tracks = fms.track_labels(masks, images)
    rows = tracks.lineage.tracks
    return Video(tracks.labels, dict(rows[rows["parent"] > 0][["track_id", "parent"]].tolist()))


def with_laptrack(masks: np.ndarray, radii: float) -> Video:
    from laptrack import LapTrack

    frames = [frame.runs for frame in masked_frames(masks)]
    sizes, centroids, _ = zip(*map(measure, frames), strict=True)
    reach = radii**2 * np.median(np.concatenate(sizes)) / np.pi
    tracker = LapTrack(cutoff=reach, gap_closing_cutoff=reach, splitting_cutoff=reach)
    graph = tracker.predict(list(centroids))
    names, parents, count = [np.zeros(runs.count + 1, int) for runs in frames], {}, 0
    for frame, index in sorted(graph):
        before = next(graph.predecessors((frame, index)), None)
        name = 0 if before is None else names[before[0]][before[1] + 1]
        if before is None or graph.out_degree(before) > 1:
            count += 1
            parents[count], name = name, count
        names[frame][index + 1] = name
    labels = [runs.relabel(table).paint() for runs, table in zip(frames, names, strict=True)]
    return Video(np.stack(labels), parents)


def compare(name: str, truth: Video, images: np.ndarray | None = None, **slips: float) -> None:
    masks, identities = cultures.with_slips(truth.labels, **{"dropped": 0, "cut": 0} | slips)
    rival = "not run"
    if find_spec("laptrack") and masks.ndim == 3:
        rival = _shown(np.max([scores(with_laptrack(masks, r), truth) for r in CUT_OFFS], axis=0))
    ceiling = scores(Video(identities, truth.parents), truth)[0] if slips else 1
    row(name, rival, _shown(scores(with_fms(masks, images), truth)), f"{ceiling:.4f}")


def migration() -> None:
    if not MIGRATION.is_dir():
        print(f"Skipping the real video: {workloads.NO_DATA}")
        return
    labels = np.stack([tifffile.imread(path) for path in sorted(MIGRATION.glob("*.tif"))])
    parents = dict(np.loadtxt(MIGRATION / "man_track.txt", int)[:, [0, 3]].tolist())
    header("Masks", "laptrack", "fms", "LNK of the true identities")
    compare("As given", Video(labels, parents))
    compare("Every third frame", Video(labels[::3], parents))
    compare("2% dropped, 2% cut", Video(labels, parents), dropped=0.02, cut=0.02)


def simulated() -> None:
    header("Culture", "laptrack", "fms", "LNK of the true identities")
    for name, culture in cultures.CULTURES.items():
        truth, images = cultures.grow(culture, seed=1)
        compare(name, truth)
        slips = {"dropped": 0.015, "cut": 0.015, "joined": 0.03, "lasting": 0.5}
        compare(f"{name}, with slips and images", truth, images, **slips)


def speed() -> None:
    """Time the tracker on one thread, on copies of one culture side by side.

    Each of the 12 frames is decided twice, as in a long video.
    """
    culture = cultures.CULTURES["dense nuclei"]._replace(
        shape=(560, 560), cells=250, cycle=80, frames=12
    )
    truth = cultures.grow(culture, seed=1)[0].labels
    fms.track_labels(truth[:2])  # imports SciPy
    header("Cells in a frame", "CPU time for a frame", "With 2% dropped and 2% cut")
    for copies in (1, 2, 6):
        times = []
        for slips in (0, 0.02):
            masks = cultures.with_slips(truth, slips, slips)[0]
            frames = list(masked_frames(_tiled(mask, copies) for mask in masks))
            start = time.process_time()
            for _ in WindowTracker().track(frames):
                pass
            times.append(f"{1000 * (time.process_time() - start) / len(frames):.0f} ms")
        row(f"{np.mean([frame.runs.count for frame in frames]):,.0f}", *times)


def pruning() -> None:
    """Show what the pruning in front of the solver saves, and what it loses."""
    truth = cultures.grow(cultures.CULTURES["dense nuclei"]._replace(frames=12), seed=1)[0]
    masks = cultures.with_slips(truth.labels, 0.02, 0.02)[0]
    unpruned = mock.patch.multiple(
        decision,
        plausible_links=lambda _, links, *rest: np.ones(len(links.source), bool),
        may_be_births=lambda _, links, *rest: np.ones(len(links.source), bool),
        plausible_divisions=lambda _, divisions, gains, *rest: np.flatnonzero(gains > 0),
    )
    with_fms(masks[:2])  # imports SciPy
    header("Candidates", "CPU time for a frame", "Scores")
    for name, context in (("Pruned", nullcontext()), ("All", unpruned)):
        with context:
            start = time.process_time()
            result = with_fms(masks)
            seconds = (time.process_time() - start) / len(masks)
        row(name, duration(seconds), _shown(scores(result, truth)))


def _tiled(mask: np.ndarray, copies: int) -> np.ndarray:
    offsets = np.arange(copies**2).reshape(copies, copies) * mask.max()
    return np.block([[(mask + offset) * (mask > 0) for offset in line] for line in offsets])


def _shown(pair: tuple[float, float]) -> str:
    return f"{pair[0]:.4f}, {pair[1]:.2f}"


if __name__ == "__main__":
    sections = {"migration": migration, "cultures": simulated, "speed": speed, "pruning": pruning}
    for section in sys.argv[1:] or sections:
        sections[section]()
