"""The network's speed and scores: python -m bench.network [MODEL ...]. Default: the shipped one."""

import sys
import tempfile
from pathlib import Path
from statistics import fmean

import numpy as np

import fms.rshn
from bench.challenge import seg_and_tra, write_truth
from bench.nuclei_videos import LOOKS, Video, simulate
from bench.quality import instance_f1
from bench.timing import duration, header, race, row
from bench.workloads import DATA, NO_DATA
from fms._io.folders import list_files
from fms._io.images import read_image
from fms._segmentation.segment import find_instances
from fms._tracking.tracks import Tracks
from fms.rshn._model import Model
from fms.rshn._pipeline import Pipeline

TEST = DATA / "nuclei" / "test"


def speed(model: Model) -> None:
    header("520 x 696 image", "Image to labels (target 0.5 s)", "Clustering's share (target 20%)")
    images = (read_image(path) for path in list_files(TEST / "images"))
    for image in [image for image in images if image.shape == (520, 696)][:4]:
        pipeline = Pipeline(model._network, None)
        output = pipeline.run_network(image)
        (vectors, mask), settings = pipeline.readout.points(*output), pipeline.readout.settings
        whole, clustering = race(
            lambda: model.segment(image),  # noqa: B023
            lambda: find_instances(vectors, settings, mask).runs.paint(),  # noqa: B023
        )
        share = f"{clustering.seconds / whole.seconds:.0%}"
        row(f"{whole.result.max()} nuclei", duration(whole.seconds), share)


def mean_f1(model: Model, folder: Path) -> float:
    return fmean(
        instance_f1(
            model.segment(read_image(path)), read_image(folder / "masks" / path.name, labels=True)
        )
        for path in list_files(folder / "images")
    )


def challenge_scores(tracks: Tracks, video: Video) -> tuple[float, float]:
    """Return the Cell Tracking Challenge's SEG and TRA."""
    with tempfile.TemporaryDirectory() as truth:
        write_truth(Path(truth), video.labels, video.tracks)
        return seg_and_tra(tracks, Path(truth))


def clip_f1(model: Model, frames: np.ndarray, truth: np.ndarray, *, remember: bool) -> float:
    """Return the mean F1 of the frames after the first, with or without the GRUs' memory."""
    pipeline, scores = Pipeline(model._network, None), []
    for frame, labels in zip(frames, truth, strict=True):
        if not remember:
            pipeline.runner.states.clear()
        scores.append(instance_f1(pipeline.instances(frame).runs.paint(), labels))
    return fmean(scores[1:])


def videos(model: Model) -> None:
    header("Simulated video", "TRA (target 0.9)", "SEG (target 0.7)")
    for name, look in LOOKS.items():
        video = simulate(look, length=20, seed=100)
        seg, tra = challenge_scores(model.track(video.frames), video)
        row(name, f"{tra:.3f}", f"{seg:.3f}")


def memory(model: Model) -> None:
    header("Noise over contrast", "F1 with memory", "F1 without", "Clips better, worse")
    for noise in (1, 2, 3, 4):
        look = LOOKS["very noisy"]._replace(noise=noise, cells=10)
        clips = [simulate(look, length=8, size=320, seed=seed)[:2] for seed in range(100, 106)]
        on, off = np.array(
            [[clip_f1(model, *clip, remember=flag) for clip in clips] for flag in (True, False)]
        )
        row(noise, f"{on.mean():.3f}", f"{off.mean():.3f}", f"{sum(on > off)}, {sum(on < off)}")


def main() -> None:
    for source in sys.argv[1:] or ["nuclei"]:
        model = fms.rshn.load(source)
        print(f"\n## {source}")
        if TEST.is_dir():
            speed(model)
            header("Images", "Mean F1 at IoU 0.5 (target 0.89)")
            row("nuclei/test", f"{mean_f1(model, TEST):.3f}")
        else:
            print(f"Skipped the real images: {NO_DATA}")
        videos(model)
        memory(model)


if __name__ == "__main__":
    main()
