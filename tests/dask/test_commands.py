import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fms
from tests.dask.scenes import cells, embed, video

pytest.importorskip("dask.array")
zarr = pytest.importorskip("zarr")

pytestmark = pytest.mark.usefixtures("inputs")

TRUTH, VIDEO = cells((80, 100)), video(10)
SEGMENT = "segment frame.zarr --tile 30 --n-jobs 1 -o labels.zarr"
TRACK = "track video.zarr --dask-address local --n-jobs 1 -o stack.npy"


@pytest.fixture
def inputs(tmp_path):
    zarr.create_array(tmp_path / "frame.zarr", data=embed(TRUTH), chunks=(8, 40, 50))
    zarr.create_array(tmp_path / "video.zarr", data=VIDEO, chunks=(1, 8, 48, 64))


def stored(name):
    return zarr.open_array(name, mode="r")[...]


def test_large_chunked_input_goes_to_dask_unasked(succeed, monkeypatch, tasks):
    assert "frame-labels.tif" in succeed("segment frame.zarr")
    assert not tasks.done
    monkeypatch.setattr("fms._io.memory.available_memory", lambda: 10**5)
    assert "frame-labels.zarr" in succeed("segment frame.zarr --plot labels.png")
    np.testing.assert_array_equal(stored("frame-labels.zarr"), TRUTH)
    succeed("track video.zarr")
    assert tasks.done == 1 + len(VIDEO)
    assert len(list(Path("video-tracks").glob("mask*.tif"))) == len(VIDEO)
    assert json.loads(succeed("cluster frame.zarr --json"))["n_clusters"] == 8
    assert stored("frame-clusters.zarr").shape == TRUTH.shape


def test_each_frame_of_a_video_is_segmented_into_one_array(succeed):
    expected = [fms.segment(frame) for frame in VIDEO]
    succeed("segment video.zarr --axes TCYX -o labels.zarr")
    np.testing.assert_array_equal(stored("labels.zarr"), expected)
    succeed("segment frame.zarr --tile 50 -o labels.zarr --force")
    np.testing.assert_array_equal(stored("labels.zarr"), TRUTH)


def test_cluster_writes_what_it_does_in_memory(succeed, fail, monkeypatch):
    monkeypatch.setattr("fms._dask.meanshift.SAMPLE_ROWS", 2048)
    monkeypatch.setattr("fms._dask.rows.CHUNK_BYTES", 1)
    line = "cluster frame.zarr --columns 1-7 --metric euclidean --bandwidth 0.4"
    succeed(f"{line} -o whole.npz")
    assert "Passes" in succeed(f"{line} -o chunked.npz --dask-address local")
    succeed(f"{line} -o chunked.zarr")
    with np.load("whole.npz") as whole, np.load("chunked.npz") as chunked:
        np.testing.assert_array_equal(chunked["labels"], whole["labels"])
        np.testing.assert_array_equal(stored("chunked.zarr"), whole["labels"])
        np.testing.assert_allclose(np.load("chunked-centers.npy"), whole["centers"], atol=1e-3)
    zarr.open_array("frame.zarr")[0, [41, 42], [60, 3]] = np.nan
    assert "row 4160;" in fail(f"{line} -o bad.zarr")


def test_commands_join_a_cluster(succeed, cluster, client):
    address = f"--dask-address {cluster.scheduler_address}"
    before = cluster.scheduler.n_tasks
    succeed(f"segment frame.zarr --tile 50 -o labels.npy {address}")
    assert cluster.scheduler.n_tasks > before
    np.testing.assert_array_equal(np.load("labels.npy"), TRUTH)
    succeed(f"track video.zarr -o stack.npy {address}")
    np.testing.assert_array_equal(np.load("stack.npy"), fms.track(VIDEO).labels)
    assert "8 clusters" in succeed(f"cluster frame.zarr {address}")


@pytest.mark.parametrize(("line", "total", "stop_after"), [(SEGMENT, 24, 16), (TRACK, 10, 4)])
def test_a_stopped_run_resumes_and_repeats_no_task(run, succeed, tasks, line, total, stop_after):
    output = Path(line.split()[-1])
    tasks.stop_after = stop_after
    assert run(line).code == 130
    assert not output.exists()
    succeed(line.replace("--dask-address local", ""))
    assert tasks.done == total
    assert not list(Path().glob("*.resume"))
    if line == SEGMENT:
        np.testing.assert_array_equal(stored(output), TRUTH)
    else:
        np.testing.assert_array_equal(np.load(output), fms.track(VIDEO).labels)


def test_a_run_of_another_version_of_fms_resumes(run, succeed, tasks, monkeypatch):
    tasks.stop_after = 16
    run(SEGMENT)
    monkeypatch.setattr("fms._dask.journal.__version__", "99.0")
    succeed(SEGMENT)
    assert tasks.done == 24


def test_a_damaged_part_is_computed_again(run, succeed, tasks):
    tasks.stop_after = 16
    run(SEGMENT)
    os.truncate("labels.zarr.resume/parts/tile-0-1.npz", 100)
    succeed(SEGMENT)
    assert tasks.done == 25
    np.testing.assert_array_equal(stored("labels.zarr"), TRUTH)


def test_another_run_is_not_resumed(run, fail, tasks):
    tasks.stop_after = 4
    run(SEGMENT)
    assert "--min-size was left out" in fail(f"{SEGMENT} --min-size 3 --force")
    assert "--tile was 30" in fail(SEGMENT.replace("30", "40"))
    zarr.open_array("frame.zarr")[0, 0, 0] = 0.9
    assert "the input is not" in fail(SEGMENT)
    state = Path("labels.zarr.resume/state.json")
    state.write_text('{"format_version": 3}')
    assert "newer format 3" in fail(SEGMENT)
    state.write_text("[")
    assert "damaged" in fail(SEGMENT)
    state.unlink()
    assert "in the way" in fail(SEGMENT)


def test_a_process_killed_outright_resumes(succeed, tasks):
    code = (
        "import os, sys, fms._cli, fms._dask.tracking as tracking\n"
        "fates = iter([tracking.Segmented] * 5 + [lambda *frame: os._exit(9)])\n"
        "tracking.Segmented = lambda *frame: next(fates)(*frame)\n"
        "fms._cli.main(sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", code, *TRACK.split()], check=False).returncode == 9
    assert not list(Path().glob("stack*.npy"))
    succeed(TRACK)
    assert tasks.done == 2
    np.testing.assert_array_equal(np.load("stack.npy"), fms.track(VIDEO).labels)


def test_a_bad_value_is_placed_and_leaves_nothing(fail):
    zarr.open_array("video.zarr")[9, 0, 5, 6] = np.nan
    assert "in frame 9, the embedding holds NaN or infinity at pixel (5, 6)" in fail(TRACK)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("segment frame.zarr -o frame.zarr --force", "is the input"),
        ("segment frame.zarr -o video.zarr", "--force"),
        ("segment frame.zarr --dask-address nonsense://", "no Dask scheduler"),
        ("cluster frame.zarr --dask-address local --plot", "without --plot"),
        ("cluster table.csv --dask-address local", "not for tables"),
    ],
)
def test_misuse_is_refused(fail, line, message):
    assert message in fail(line)


def test_without_dask_the_extra_is_named(fail, monkeypatch):
    monkeypatch.delitem(sys.modules, "fms._dask", raising=False)
    monkeypatch.setitem(sys.modules, "dask.array", None)
    assert "faster-meanshift[dask]" in fail(SEGMENT)
