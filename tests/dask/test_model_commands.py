"""`--model` on Dask, with the shipped network."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import fms
from bench.quality import instance_f1
from fms._napari.sample import dividing_nuclei

pytest.importorskip("dask.array")
pytest.importorskip("fms.rshn")
zarr = pytest.importorskip("zarr")

VIDEO = dividing_nuclei()[0][0]
SLIDE = np.hstack(VIDEO[-2:, 5:110])
SEGMENT = "segment slide.zarr --model nuclei --n-jobs 1"


@pytest.fixture(autouse=True)
def inputs(run):
    zarr.create_array("slide.zarr", data=SLIDE, chunks=(64, 64))


@pytest.fixture(scope="module")
def in_memory():
    return fms.rshn.load().segment(SLIDE, exclude_border=True)


def sent(batch):
    """As a cluster's worker gets it."""
    return pickle.loads(pickle.dumps(batch))


def test_a_stopped_slide_resumes_to_the_cells_found_in_memory(run, succeed, fail, tasks, in_memory):
    line = f"{SEGMENT} --tile 105,96 --exclude-border -o labels.zarr"
    tasks.stop_after = 4
    assert run(line).code == 130
    assert "--diameter was left out" in fail(f"{line} --diameter 30")
    assert succeed(line).startswith(f"{in_memory.max()} cells")
    assert tasks.done == 1 + 6
    assert not list(Path().glob("*.resume"))
    labels = zarr.open_array("labels.zarr")[...]
    assert instance_f1(labels, in_memory) == 1
    assert np.mean((labels > 0) != (in_memory > 0)) < 0.005


def test_a_large_image_goes_to_dask_unasked(succeed, tasks, monkeypatch, in_memory):
    tifffile = pytest.importorskip("tifffile")
    monkeypatch.setattr("fms._cli.chunked.LARGE_FRAME", 100)
    monkeypatch.setattr("fms._dask.jobs.compute", lambda batch, n: tasks(sent(batch), n))
    succeed(f"{SEGMENT} --exclude-border")
    assert tasks.done == 2
    np.testing.assert_array_equal(tifffile.imread("slide-labels.tif"), in_memory)


def test_a_frame_too_large_for_memory_goes_to_zarr(succeed, monkeypatch):
    np.save("small.npy", SLIDE[:, :100])
    monkeypatch.setattr("fms._cli.chunked._fits_a_model", lambda cells: False)
    assert "small-labels.zarr" in succeed("segment small.npy --model nuclei")


def test_tracks_run_on_from_clip_to_clip(succeed, tasks, monkeypatch):
    monkeypatch.setattr("fms._dask.modelling.CLIP", 3)
    video = VIDEO[:6, 50:120, 50:170]
    zarr.create_array("video.zarr", data=video)
    succeed("track video.zarr --axes TYX --model nuclei --dask-address local -o stack.npy")
    assert tasks.done == 1 + 2
    expected = fms.rshn.load().track(video).labels
    assert instance_f1(np.load("stack.npy"), expected) == 1


def test_a_bandwidth_is_judged_by_the_models_metric(succeed):
    np.save("small.npy", SLIDE[:, :100])
    succeed("segment small.npy --model nuclei --diameter 22 --bandwidth 3 -o labels.zarr")


def test_finding_nothing_is_told_unless_the_image_is_blank(run, succeed):
    np.save("blank.npy", np.zeros((48, 48)))
    np.save("stripes.npy", np.indices((64, 64))[1] // 4 % 2)
    assert succeed("segment blank.npy --model nuclei -o blank.zarr").startswith("0 cells")
    assert "no cell" in run("segment stripes.npy --model nuclei -o stripes.zarr").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--tile 0", "tile"), ("--tile 9,9,9", "3 sides"), ("--diameter -1", "diameter")],
)
def test_bad_options_leave_nothing(fail, flags, message):
    assert message in fail(f"{SEGMENT} -o labels.zarr {flags}")


def test_a_bad_value_leaves_nothing(fail):
    np.save("bad.npy", np.where(np.arange(576) == 500, np.nan, SLIDE))
    assert "NaN or infinity at pixel (0, 500)" in fail(
        "segment bad.npy --model nuclei --tile 140 -o labels.zarr"
    )
