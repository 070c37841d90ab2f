"""Folders of frames, under the names that microscopes and Fiji give them."""

import itertools
import pickle

import numpy as np
import pytest
import tifffile

from fms._io.errors import FileError
from fms._io.formats import open_source


@pytest.fixture
def folder(tmp_path):
    """Write a file for each time, position and channel, whose pixels say which it is."""

    def folder(name, times=(0, 1, 2), positions=(0,), channels=(0,), shape=(2, 2)):
        for t, p, c in itertools.product(times, positions, channels):
            words = {"dye": ["DAPI", "GFP"][c], "well": "AB"[p], "word": ["left", "right"][p]}
            stem = name.format(t=t, p=p, c=c, **words)
            np.save(tmp_path / f"{stem}.npy", np.full(shape, 100 * t + 10 * p + c))
        return tmp_path

    return folder


def values(source):
    return pickle.loads(pickle.dumps(source))[..., 0, 0].tolist()


@pytest.mark.parametrize(
    ("name", "position", "channel"),
    [
        ("img_channel{c:03}_position{p:03}_time{t:09}_z000", "position001", "channel001"),
        ("exp_w{c}{dye}_s{p}_t{t}", "s1", "gfp"),
        ("Position{p}_t{t:02}_ch{c:02}", "Position1", "ch01"),
        ("scan_s{p}t{t:02}c{c}_ORG", "s1", "c1"),
        ("run1xy{p:02}t{t}c{c}", "xy01", "c1"),
        ("r01c02f0{p}p01-ch{c}sk{t}fk1fl1", "r01c02f01", "1"),
        ("{well}01_{dye}_{t:03}", "B01", "GFP"),
        ("C{c}-Pos{p}-{t:04}", "Pos1", "C1"),
    ],
)
def test_names_tell_positions_and_channels_from_time(folder, name, position, channel):
    path = folder(name, (8, 9, 10), (0, 1), (0, 1))
    with pytest.raises(FileError, match=r"2 stage positions.*--position"):
        open_source(path)
    source = open_source(path, position=position)
    assert (source.axes, values(source)) == ("TC??", [[810, 811], [910, 911], [1010, 1011]])
    source = open_source(path, position="0", channel=channel)
    assert (source.axes, values(source), len(source.files)) == ("T??", [801, 901, 1001], 12)


def test_micromanager_1_names_its_channels_freely(folder):
    source = open_source(folder("img_{t:09}_{dye}-long_000", channels=(0, 1)))
    assert (source.channels, source.shape) == (("DAPI-long", "GFP-long"), (3, 2, 2, 2))


def test_planes_in_names_make_a_volume(folder):
    source = open_source(folder("a_t{t:03}_z{p:03}", positions=(0, 1)))
    assert (source.axes, values(source)) == ("TZ??", [[0, 10], [100, 110], [200, 210]])


def test_channels_that_do_not_stack_need_a_choice(folder):
    path = folder("t{t}_c{c}", channels=(0, 1), shape=(4, 2, 2))
    with pytest.raises(FileError, match=r"2 channels.*--channel"):
        open_source(path)
    (folder("t{t}_c{c}", channels=(0, 1)) / "t1_c1.npy").unlink()
    with pytest.raises(FileError, match=r"missing files.*--channel"):
        open_source(path)
    assert values(open_source(path, channel="0")) == [0, 100, 200]


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("{word}_{t:03}", "left_*"),
        ("t{t}_{word}", "t*_left"),
        ("a_{p}_{t:03}", "a_0_*"),
        ("a_{t:03}_{p}", "a_*_0"),
        ("VID1_B2_{p}_00d{t:02}h00m", "VID1_B2_0_00d*h00m"),
    ],
)
def test_sets_of_no_known_kind_are_pointed_out(folder, name, pattern):
    path = folder(name, positions=(0, 1))
    with pytest.warns(UserWarning, match="different channels, positions or sets") as caught:
        open_source(path)
    assert pattern in str(caught[0].message)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("t{t:03}", (0, 5, 10, 15)),
        ("2024-05-03_dapi_s1_{t}", (9, 10, 11)),
        ("{t}_{t}00ms", (1, 2, 3)),
        ("shot_{t}", (1700000000, 1700000061, 1700000119, 1700000180)),
        ("2024-05-03_{t}-30-00", (10, 11, 13)),
        ("VID1_A1_1_00d{t}h00m", (10, 11, 13)),
    ],
)
def test_one_sequence_gives_no_warning(folder, name, times):
    assert values(open_source(folder(name, times))) == [100 * time for time in times]


@pytest.mark.parametrize(("name", "times"), [("t{t:03}", (0, 1, 7, 8)), ("a{t}_b", (0, 5, 15, 20))])
def test_missing_frames_are_named(folder, name, times):
    before, after = (name.format(t=time) for time in times[1:3])
    with pytest.warns(UserWarning, match=f"missing between {before}.npy and {after}.npy"):
        source = open_source(folder(name, times))
    assert len(values(source)) == len(times)  # opening it again does not warn again


@pytest.mark.parametrize("name", ["IMG_{t:04}", "{word}_{t}", "plate_s{t}", "{dye}{t}"])
def test_images_to_segment_need_not_be_a_sequence(folder, name):
    path = folder(name, (1, 2, 9), positions=(0, 1) if "word" in name else (0,))
    assert open_source(path, video=False).axes == "T??"


@pytest.mark.parametrize(
    ("name", "cure"), [("s{t}", "--position"), ("c{t}", "--channel"), ("z{t}", "--axes")]
)
def test_a_lone_counter_of_another_kind_is_time_with_a_warning(folder, name, cure):
    with pytest.warns(UserWarning, match=cure):
        assert values(open_source(folder(name))) == [0, 100, 200]


def test_other_tiffs_are_frames_and_previews_are_not(tmp_path):
    for name in ("a_t1.stk", "a_t2.LSM", "a_thumb_t1.stk"):
        tifffile.imwrite(tmp_path / name, np.zeros((2, 2), "u1"))
    assert open_source(tmp_path).shape == (2, 2, 2)
    (folder := tmp_path / "exported").mkdir()
    for name in ("t1.tif", "t2.tif", "t3.tif", "t1.jpg", "overview.jpg", "whole.nd2"):
        tifffile.imwrite(folder / name, np.zeros((2, 2), "u1"))
    assert [file.name for file in open_source(folder).files] == ["t1.tif", "t2.tif", "t3.tif"]
    with pytest.warns(UserWarning, match=r"overview\.jpg is taken for a preview"):
        open_source(folder, video=False)
    for name in ("a1.jpg", "a2.jpg"):
        (folder / name).touch()
    with pytest.raises(FileError, match="several kinds of file"):
        open_source(folder)


def test_fractions_that_sort_wrongly_are_pointed_out(folder):
    with pytest.warns(UserWarning, match="if they are fractions"):
        open_source(folder("after_0.{t}h", (25, 5, 75)))
