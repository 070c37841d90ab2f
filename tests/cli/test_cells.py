"""The segment and track commands."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import fms
from bench.quality import same_partition

TRUTH = np.zeros((3, 40, 48), np.int32)
TRUTH[:, 2:8, 2:8] = 1
TRUTH[:2, 20:28, 16:32] = 2
TRUTH[2, 20:28, 12:20], TRUTH[2, 20:28, 28:36] = 3, 4
VIDEO = np.moveaxis(np.eye(6, dtype=np.float32)[TRUTH], -1, 1)


def same_cells(a, b):
    return np.array_equal(a > 0, b > 0) and same_partition(a, b)


def masks(folder):
    return np.stack([tifffile.imread(path) for path in sorted(Path(folder).glob("mask*.tif"))])


@pytest.fixture(autouse=True)
def files(run):
    np.save("e.npy", VIDEO[2])
    np.save("video.npy", VIDEO)


@pytest.mark.parametrize("flags", ["--plot", "--tile 24", "--background 1,0,0,0,0,0"])
def test_segment(succeed, flags):
    assert succeed(f"segment e.npy {flags}").startswith("3 cells (C=6, Y=40, X=48;")
    assert same_cells(tifffile.imread("e-labels.tif"), TRUTH[2])


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--background none", {"background": None}),
        ("--min-size 40", {"min_size": 40}),
        ("--bandwidth 1.5", {"bandwidth": 1.5}),
        ("--mask m.npy", {"mask": TRUTH[2] == 3}),
    ],
)
def test_flags_reach_the_library(succeed, flags, keywords):
    np.save("m.npy", TRUTH[2] == 3)
    succeed(f"segment e.npy -o out.npy {flags}")
    np.testing.assert_array_equal(np.load("out.npy"), fms.segment(VIDEO[2], **keywords))
    assert not same_cells(np.load("out.npy"), TRUTH[2])


@pytest.mark.parametrize("command", ["segment", "track", "segment --dask-address local"])
@pytest.mark.parametrize(
    ("flag", "pixel"),
    [("--small merge", (8, 2)), ("--connectivity 2", (8, 8)), ("--exclude-border", (39, 47))],
)
def test_the_rules_for_regions_have_flags(succeed, command, flag, pixel):
    truth = TRUTH[2].copy()
    truth[8, 2], truth[8, 8], truth[35:, 43:] = 3, 1, 5
    np.save("in.npy", [np.eye(6, dtype=np.float32)[:, truth]] * 2)
    succeed(f"{command} in.npy --axes TCYX -o plain.npy")
    succeed(f"{command} in.npy --axes TCYX -o ruled.npy {flag}")
    assert (np.load("plain.npy")[0, *pixel] > 0) != (np.load("ruled.npy")[0, *pixel] > 0)


def test_the_files_axes_tell_a_volume_from_a_video(succeed, fail):
    assert "--axes" in fail("segment video.npy")
    for axes, count in (("ZCYX", 4), ("TCYX", 7)):
        tifffile.imwrite("in.tif", VIDEO, imagej=True, metadata={"axes": axes})
        assert json.loads(succeed("segment in.tif --json --plot --force"))["n_cells"] == count
        with tifffile.TiffFile("in-labels.tif") as file:
            assert file.series[0].axes == axes.replace("C", "")
            assert all(map(same_cells, file.asarray(), TRUTH))


@pytest.mark.parametrize("source", ["video.npy", "frames", "video.npy --tile 24 --mask m.npy"])
def test_track(succeed, source):
    os.mkdir("frames")
    for name, frame in zip(["t8.tif", "T9.TIF", "t10.tif"], VIDEO, strict=True):
        tifffile.imwrite(f"frames/{name}", np.moveaxis(frame, 0, -1))
    np.save("m.npy", TRUTH > 0)
    assert succeed(f"track {source} -o out").startswith("4 tracks and 1 division in 3 frames")
    assert same_cells(masks("out"), TRUTH)
    assert np.loadtxt("out/res_track.txt")[:, 1:3].tolist() == [[0, 2], [0, 1], [2, 2], [2, 2]]
    table = Path("out/tracks.csv").read_text().splitlines()
    assert table[:2] == ["track_id,frame,y,x,size,parent", "1,0,4.50,4.50,36,0"]


def test_track_a_volume_into_one_stack(succeed):
    np.save("volumes.npy", np.stack([VIDEO] * 2, axis=2))
    succeed("track volumes.npy --axes TCZYX -o out.tif --plot")
    assert same_cells(tifffile.imread("out.tif"), np.stack([TRUTH] * 2, axis=1))
    assert Path("out-tracks.csv").read_text().startswith("track_id,frame,z,y,x")


def test_a_video_with_no_cells(succeed):
    np.save("empty.npy", np.ones((2, 6, 20, 20), "f4"))
    assert succeed("track empty.npy --plot").startswith("0 tracks")
    assert not masks("empty-tracks").any()


def test_force_replaces_only_an_earlier_result(succeed, fail):
    line = "track video.npy -o out --plot out/p.png"
    succeed(line)
    assert "--force" in fail(line)
    succeed(f"{line} --force")
    assert "p.png" in os.listdir("out")
    Path("out/notes.txt").touch()
    assert "notes.txt" in fail(f"{line} --force")


def test_no_input_is_ever_replaced(fail):
    os.mkdir("frames")
    np.save("frames/t0.npy", VIDEO[0])
    np.save("m.npy", TRUTH[0])
    assert "input" in fail("track frames -o frames --force")
    assert "input" in fail("track video.npy -o . --force")
    assert "input" in fail("segment frames -o frames/t0.npy --force")
    assert "input" in fail("segment e.npy --mask m.npy -o m.npy --force")


@pytest.mark.parametrize("command", ["segment", "track"])
def test_a_bad_last_frame_is_named_and_leaves_nothing(fail, command):
    video = VIDEO.copy()
    video[2, 1, 5, 6] = np.nan
    np.save("bad.npy", video)
    message = fail(f"{command} bad.npy --axes TCYX")
    assert "frame 2" in message
    assert "(5, 6)" in message


def test_too_many_labels_for_the_challenges_format(fail, monkeypatch):
    monkeypatch.setattr("fms._tracking.ctc.MOST_LABELS", 3)
    assert "-o NAME.tif" in fail("track video.npy")


def test_a_frame_too_large_for_memory_suggests_tiles(fail):
    zarr.create_array("big.zarr", shape=(10**7, 2000, 2000), dtype="f4", chunks=(1, 64, 64))
    assert "--tile" in fail("segment big.zarr --axes CYX")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("segment image.png", "--model nuclei"),
        ("segment e.npy --diameter 9", "needs --model"),
        ("segment image.png --model nuclei --metric cosine", "is for embeddings"),
        ("segment e.npy --mask video.npy", "has shape"),
        ("segment two.npz --dataset e --mask two.npz", "in a file of its own"),
        ("segment e.npy --background=-1,0", "check --axes"),
        ("segment e.npy -o out.png", "must end in"),
        ("segment e.npy --tile 0", "tile"),
        ("track e.npy", "fms segment"),
        ("track video.npy -o out.npz", "name a folder"),
        ("track video.npy --max-gap -1", "--max-gap"),
    ],
)
def test_mistakes(fail, line, message):
    Image.new("L", (30, 30)).save("image.png")
    np.savez("two.npz", e=VIDEO[2], mask=TRUTH[2])
    assert message in fail(line)


def test_images_with_the_shipped_model(succeed):
    pytest.importorskip("torch")
    pytest.importorskip("safetensors")
    y, x = np.mgrid[:64, :80]
    frames = np.array([np.hypot(y - 30, x - 25 - 3 * t) < 11 for t in range(3)], np.uint8) * 200
    os.mkdir("frames")
    for index, frame in enumerate(frames):
        Image.fromarray(frame).convert("RGB").save(f"frames/t{index}.png")
    succeed("segment frames/t0.png --model nuclei --diameter 22 -o out.npy --plot")
    expected = fms.rshn.load().segment(frames[0], diameter=22)
    assert expected.max() == 1
    np.testing.assert_array_equal(np.load("out.npy"), expected)
    assert succeed("track frames --model nuclei").startswith("1 track and 0 divisions")
