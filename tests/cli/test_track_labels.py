"""The track command on masks, and its GEFF output."""

from pathlib import Path

import numpy as np
import pytest

from bench.scenes import SCENES

tifffile = pytest.importorskip("tifffile")

SCENE = SCENES["the_bright_cell_divides"]()


@pytest.fixture(autouse=True)
def _inputs(run):
    metadata = {"axes": "TYX", "unit": "um", "finterval": 30}
    masks = (10 * SCENE.masks).astype(np.uint16)
    tifffile.imwrite("masks.tif", masks, imagej=True, resolution=(4, 4), metadata=metadata)
    np.save("images.npy", SCENE.images)


def test_masks_with_their_images(succeed):
    said = succeed("track masks.tif --labels --images images.npy -o out --plot")
    assert said.startswith("4 tracks and 1 division in 7 frames")
    table = np.genfromtxt("out/tracks.csv", delimiter=",", names=True)
    assert table.dtype.names[-2:] == ("label", "parent")
    assert set(table[["label", "parent"]].tolist()) == {(10, 0), (20, 0), (30, 2), (40, 2)}
    with tifffile.TiffFile("out/mask000.tif") as file:
        assert file.pages.first.resolution == (4, 4)


def test_geff(succeed, fail):
    geff = pytest.importorskip("geff")
    succeed("track masks.tif --labels -o out")
    Path("out").rename("out.geff")  # as the first release wrote it
    line = "track --labels masks.tif -o out.geff"
    for _ in range(2):
        assert "--force" in fail(line)
        succeed(line, "--force")
    graph, metadata = geff.read("out.geff")
    assert len(graph) == 18
    scales = [(axis.scale, axis.scaled_unit) for axis in metadata.axes]
    assert scales == [(30, "second"), (0.25, "micrometer"), (0.25, "micrometer")]
    geff.write(graph, "theirs.geff")
    assert "not an earlier result" in fail("track --labels masks.tif -o theirs.geff --force")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("masks.tif --images images.npy", "goes with --labels"),
        ("masks.tif --labels --model nuclei", "--model is for finding cells"),
        ("masks.tif --labels --bandwidth 2", "--bandwidth is for finding cells"),
        ("masks.tif --labels --images images.npy -o images.npy --force", "is the input"),
    ],
)
def test_misuse_is_refused(fail, line, message):
    assert message in fail(f"track {line}")


def test_a_background_that_is_not_zero_is_pointed_out(run):
    np.save("classes.npy", 1 + (SCENE.masks > 0))
    assert "mostly 1, which is tracked as a cell" in run("track classes.npy --labels").err


def test_no_folder_is_named_like_a_table(fail):
    assert "name a folder" in fail("track masks.tif --labels -o tracks.csv")


def test_masks_without_the_flag_are_told_of_it(fail):
    assert "--labels" in fail("track masks.tif")
