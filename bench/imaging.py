"""Segmenting and tracking: time beside plain mean shift, and the memory of streaming.

`python -m bench.imaging quality` prints the manual's scores for segmenting and tracking instead.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np

import fms
from bench import videos, workloads
from bench.memory import tracking_megabytes
from bench.quality import instance_f1
from bench.timing import duration, header, race, row

FRAMES = 10


def speed() -> None:
    header("Frame", "meanshift", "segment", "Ratio", "track, a frame", "Ratio to segment", "F1")
    for name in workloads.frame_names("tight"):
        embedding = workloads.embedding(name)
        video = [np.roll(embedding, (t, 2 * t), (1, 2)) for t in range(FRAMES)]
        _compare(name, video, workloads.true_mask(name))
    if workloads.DATA.is_dir():
        video = videos.animate(workloads.true_mask("tight-3f9fc8e63f87"), FRAMES)
        _compare("520 x 696, per-cell vectors", list(videos.embed(video, "new")), video.labels[0])
    volume = videos.animate(videos.blobs((64, 256, 256), 300, radius=10), 3)
    _compare("64 x 256 x 256", list(videos.embed(volume, "new")), volume.labels[0])


def _compare(name: str, video: list[np.ndarray], truth: np.ndarray) -> None:
    plain, segmented, tracked = race(
        lambda: [fms.meanshift(frame.reshape(len(frame), -1).T).sizes for frame in video],
        lambda: [fms.segment(frame) for frame in video],
        lambda: fms.track(video),
        rounds=3,
        budget=2.0,
    )
    row(
        name,
        duration(plain.seconds / len(video)),
        duration(segmented.seconds / len(video)),
        f"{segmented.seconds / plain.seconds:.2f}",
        duration(tracked.seconds / len(video)),
        f"{tracked.seconds / segmented.seconds:.2f}",
        f"{instance_f1(segmented.result[0], truth):.3f}",
    )


def memory() -> None:
    """Run `fms track` on one .npy file of 100 frames and on one of 1,000."""
    video = videos.animate(videos.blobs((128, 128), 40), 20)
    clip = [frame.astype(np.float16) for frame in videos.embed(video, "new")]
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for frames in (2, 100, 1000):  # the first run compiles, which takes memory
            path = Path(folder, f"{frames}.npy")
            with path.open("wb") as file:
                shape = (frames, *clip[0].shape)
                np.lib.format.write_array_header_1_0(
                    file, {"descr": clip[0].dtype.str, "fortran_order": False, "shape": shape}
                )
                for frame in itertools.islice(itertools.cycle(clip + clip[::-1]), frames):
                    frame.tofile(file)
            peaks.append(tracking_megabytes(path))
    header("fms track, 16 x 128 x 128", "100 frames", "1,000 frames", "Ratio")
    row("Peak memory", f"{peaks[1]:.0f} MB", f"{peaks[2]:.0f} MB", f"{peaks[2] / peaks[1]:.2f}")


def quality() -> None:
    header("Frame", "F1", "F1 with tile=128")
    for name in workloads.frame_names("tight") + workloads.frame_names("smooth"):
        embedding, truth = workloads.embedding(name), workloads.true_mask(name)
        found = (fms.segment(embedding, tile=tile) for tile in (None, 128))
        row(name, *(f"{instance_f1(labels, truth):.3f}" for labels in found))

    firsts = {"3D ellipsoids": videos.blobs((16, 96, 96), 50, seed=7)}
    if workloads.DATA.is_dir():
        firsts["Real nuclei"] = workloads.true_mask("tight-29dd28df98ee")
    header("Cells", "Divisions", *(f"{kind}: TRA, division F1" for kind in videos.EMBEDDINGS))
    for name, first in firsts.items():
        video, scores = videos.animate(first, 20, videos.WILD._replace(dividing=0.05), seed=7), []
        for kind in videos.EMBEDDINGS:
            with tempfile.TemporaryDirectory() as folder:
                fms.track(videos.embed(video, kind)).to_ctc(folder)
                scores.append(videos.score(Path(folder), video))
        row(
            name,
            scores[0]["divisions"],
            *(f"{s['TRA']:.4f}, {s['division F1']:.2f}" for s in scores),
        )


if __name__ == "__main__":
    if not workloads.DATA.is_dir():
        print(f"Skipping the real frames: {workloads.NO_DATA}")
    for section in [quality] if sys.argv[1:] == ["quality"] else [memory, speed]:
        section()
