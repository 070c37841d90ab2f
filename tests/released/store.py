"""Store one of everything, as a release does: python store.py FOLDER, with that release installed.

`version-1` was written by a98c270. This script uses that release's private names.
"""

import contextlib
import functools
import pickle
import shutil
import sys
from pathlib import Path
from unittest import mock

import dask.array as da
import inputs
import numpy as np

import fms.rshn
import fms.sklearn
from fms._cli import main
from fms._dask import running
from fms.rshn import _training
from fms.rshn._presets import PRESETS


def store_pickles():
    x, scheduler = inputs.points(), fms.Scheduler(n_initial=8, gamma=0.8)
    objects = {
        "result": fms.meanshift(x, 1, metric="euclidean", cluster_all=False, scheduler=scheduler),
        "scheduler": scheduler,
        "tracks": fms.track(inputs.video()[:2]),
        "mean_shift": fms.sklearn.MeanShift(bandwidth=1).fit(x),
        "mean_shift_cosine": fms.sklearn.MeanShiftCosine(GPU=False).fit(x),
        "functions": [
            functools.partial(getattr(fms, name)) for name in fms.__all__ if name != "__version__"
        ],
        "dask_result": fms.meanshift(da.from_array(x, 25), 1, metric="euclidean"),
        "dask_tracks": fms.track(da.from_array(inputs.video()[:2])),
        "model": fms.rshn.load("centers.safetensors"),
    }
    for name, value in objects.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))


def stopping(function, calls):
    count = iter(range(calls))

    def stop_at_last(*arguments):
        if next(count, None) is None:
            raise KeyboardInterrupt
        return function(*arguments)

    return stop_at_last


def store_models():
    small = PRESETS["small"]
    tiny = type(small.architecture)((8, 8, 8), 2, 2, True, "centers")
    PRESETS["small"] = small._replace(architecture=tiny, crop=48, stills=4, clip_share=0.05)
    inputs.write_training_data(Path("data"))
    labels = {}
    for head in ("centers", "cosine"):
        assert not main(f"train data -o {head}.safetensors --head {head} --steps 300".split())
        labels[head] = fms.rshn.load(f"{head}.safetensors").segment(inputs.image())
    np.savez_compressed("labels.npz", **labels)
    with (
        mock.patch.object(_training, "_CHECKPOINT_SECONDS", 0),
        mock.patch.object(_training.Trainer, "step", stopping(_training.Trainer.step, 3)),
    ):
        assert main(["train", "data", "-o", "stopped.safetensors", "--steps", "5"]) == 130
    shutil.rmtree("data")


def store_resume_folders():
    inputs.write_stores(Path())
    for line, batches in ((inputs.RESUMED, 4), (inputs.RESUMED_VIDEO, 1)):
        with mock.patch("fms._dask.segmenting.compute", stopping(running.compute, batches)):
            assert main(line.split()) == 130
    for name in ("frame.zarr", "video.zarr"):
        shutil.rmtree(name)


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        store_resume_folders()
        store_models()
        store_pickles()
