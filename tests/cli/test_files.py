"""What --force may replace, and what the commands take from a file to its labels."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from fms._io import clusters
from fms._io.formats import open_source
from fms._io.results import check_is_result

TRUTH = np.zeros((2, 24, 32), np.int32)
TRUTH[:, 2:8, 2:8] = 1
VIDEO = np.moveaxis(np.eye(5, dtype=np.float32)[TRUTH], -1, 1)


@pytest.fixture(autouse=True)
def files(run):
    np.save("e.npy", VIDEO[0])
    np.save("video.npy", VIDEO)


@pytest.mark.parametrize(
    "keywords",
    [
        {"data": VIDEO[0]},
        {"data": TRUTH},
        {"data": TRUTH.astype("u2"), "dimension_names": ["t", "y", "x"]},
        {"data": TRUTH, "dimension_names": ["t", "y", "x"], "attributes": {"by": "hand"}},
        {"data": TRUTH, "dimension_names": ["t", "y", "x"], "compressors": None},
        {"data": TRUTH, "name": "0"},
        {"data": TRUTH, "zarr_format": 2},
    ],
)
def test_force_keeps_a_store_that_is_no_result(fail, keywords):
    pytest.importorskip("dask")
    zarr.create_array("mine.zarr", **keywords)
    for command in ("segment", "cluster"):
        assert "not an earlier result" in fail(f"{command} e.npy -o mine.zarr --force")


@pytest.mark.parametrize("name", ["out.zarr", "out.ome.zarr"])
def test_force_replaces_our_stores_of_either_version(succeed, name):
    pytest.importorskip("dask")
    zarr.create_array(name, data=TRUTH, dimension_names=["t", "y", "x"])
    for _ in range(2):
        succeed(f"segment e.npy -o {name} --force --n-jobs 1")
        np.testing.assert_array_equal(open_source(Path(name)), TRUTH[0])
    zarr.create_array("rows.zarr", data=TRUTH)
    np.save("rows-centers.npy", np.eye(2))
    check_is_result(Path("rows.zarr"))


def test_force_replaces_only_the_masks_that_fms_wrote(succeed, fail):
    os.mkdir("out")
    Path("out/tracks.csv").write_text("particle,x,y\n")
    assert "not an earlier result" in fail("track video.npy -o out --force")
    tifffile.imwrite("out/mask000.tif", TRUTH[0].astype("u2"))
    assert "not an earlier result" in fail("track video.npy -o out --force")
    Path("out/res_track.txt").write_text("1 0 0 0\n")
    assert "not an earlier result" in fail("track video.npy -o out --force")
    version_1 = {"compression": "zlib", "metadata": {"axes": "YX"}}
    tifffile.imwrite("out/mask000.tif", TRUTH[0].astype("u2"), **version_1)
    for _ in range(2):
        succeed("track video.npy -o out --force")


def test_force_keeps_all_that_belongs_to_the_input(fail):
    planes = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="1"><UUID FileName="{c}.ome.tif">{c}</UUID></TiffData>'
        for c in range(5)
    )
    sizes = 'SizeX="32" SizeY="24" SizeC="5" SizeZ="1" SizeT="1"'
    pixels = f'<Pixels Type="float" DimensionOrder="XYCZT" {sizes}>{planes}</Pixels>'
    os.mkdir("set")
    for c, plane in enumerate(VIDEO[0]):
        xml = f'<?xml version="1.0"?><OME UUID="{c}"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(f"set/{c}.ome.tif", plane, description=xml, metadata=None)
    np.testing.assert_array_equal(open_source(Path("set")), VIDEO[0])
    assert "is the input" in fail("segment set/0.ome.tif -o set/3.ome.tif --force")
    os.remove("set/3.ome.tif")
    assert "missing planes of its OME set" in fail("segment set/0.ome.tif")

    os.mkdir("frames")
    for name in ("s1_t1", "s1_t2", "s2_t1", "s2_t2"):
        shutil.copy("e.npy", f"frames/{name}.npy")
    assert "is the input" in fail("segment frames --position s1 -o frames/s2_t1.npy --force")

    pytest.importorskip("dask")
    zarr.create_array("in.zarr", name="a.zarr", data=VIDEO[0])
    assert "part of the input" in fail("segment in.zarr -o in.zarr/a.zarr --force")


@pytest.mark.parametrize("failing", [0, 1])
def test_a_failed_write_names_its_file(fail, monkeypatch, failing):
    calls = []

    def write_rows(*arguments):
        calls.append(arguments)
        if len(calls) > failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        arguments[0].touch()

    monkeypatch.setattr(clusters, "write_rows", write_rows)
    name = ["out.csv", "out-centers.csv"][failing]
    assert f"error: {name}: No space left" in fail("cluster e.npy -o out.csv")


def test_labels_keep_the_inputs_pixel_size_and_interval(succeed):
    said = {"axes": "TCYX", "unit": "um", "finterval": 90}
    tifffile.imwrite("in.tif", VIDEO, imagej=True, resolution=(8, 8), metadata=said)
    succeed("segment in.tif -o cells.tif")
    succeed("track in.tif -o tracks.tif")
    succeed("track in.tif -o folder")
    for name in ("cells.tif", "tracks.tif", "folder/mask001.tif"):
        with tifffile.TiffFile(name) as file:
            said = file.imagej_metadata
            assert (file.pages[0].resolution, said["unit"], said["finterval"]) == ((8, 8), "um", 90)


def test_a_mask_that_hides_nothing_is_pointed_out(run):
    np.save("classes.npy", TRUTH[0] + 1)
    assert "no zero" in run("segment e.npy --mask classes.npy").err


def test_channel_is_for_images_or_for_points(succeed, fail):
    assert "needs --model" in fail("segment e.npy --channel 1")
    line = "cluster e.npy --channel 1 --metric euclidean --bandwidth 0.5"
    assert "2 clusters among 768 points of 1 dimension" in succeed(line)
