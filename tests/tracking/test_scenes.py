"""The tracker on scenes with a known lineage."""

import itertools

import numpy as np
import pytest

import fms
from bench import cultures
from bench.scenes import SCENES, draw, shuffled
from fms._tracking import sliding_window
from fms._tracking.masks import masked_frames


def assert_lineage(tracks, truth, parents):
    """Each true cell has one track of its own, over nearly all its pixels, with its parent."""
    assert np.array_equal(tracks.labels > 0, truth > 0)
    names = {}
    for true, found in zip(truth, tracks.labels, strict=True):
        for cell in np.unique(true)[1:]:
            votes = np.bincount(found[true == cell])
            assert names.setdefault(cell, votes.argmax()) == votes.argmax()
            assert votes.max() > 0.9 * votes.sum()
    expected = {name: names.get(parents.get(cell), 0) for cell, name in names.items()}
    assert len(expected) == len(names)
    assert dict(tracks.lineage.tracks[["track_id", "parent"]].tolist()) == expected


@pytest.mark.parametrize("name", SCENES)
def test_scene(name):
    masks, truth, parents, images = SCENES[name]()
    assert_lineage(fms.track_labels(shuffled(masks), images), truth, parents)


@pytest.mark.parametrize("delay", [3, 4, 9])
@pytest.mark.parametrize("name", [name for name in SCENES if "crowd" not in name])
def test_scene_across_the_end_of_a_window(name, delay):
    masks, truth, parents, images = SCENES[name]()
    frames = np.r_[[0] * delay, 0:7, [6] * 5]
    tracks = fms.track_labels(masks[frames], None if images is None else images[frames])
    assert_lineage(tracks, truth[frames], parents)


@pytest.mark.parametrize("name", ["division", "cut_for_two_frames", "joined_in_passing"])
def test_scene_in_3d(name):
    masks, truth, parents, _ = SCENES[name]()
    depth = np.array([0, 1, 1, 1, 0])[:, None, None]
    assert_lineage(fms.track_labels(masks[:, None] * depth), truth[:, None] * depth, parents)


@pytest.mark.parametrize("flip", [1, -1], ids=["bright", "dark"])
def test_brightness_decides_whichever_side_it_is_on(flip):
    masks, truth, parents, images = SCENES["the_bright_cell_divides"]()
    tracks = fms.track_labels(masks[..., ::-1], flip * images[..., ::-1])
    assert_lineage(tracks, truth[..., ::-1], parents)


@pytest.mark.parametrize("pieces", [2, 3])
@pytest.mark.parametrize("frames", [[0], [3], [6], [2, 3], [1, 3, 5]], ids=str)
def test_a_cut_is_no_division_wherever_it_falls(frames, pieces):
    truth = draw(*([(1, 32, 38 + t % 2, 13)] for t in range(7)))
    masks = truth.copy()
    masks[frames] *= 1 + np.searchsorted([38] if pieces == 2 else [34, 43], np.arange(80))
    assert_lineage(fms.track_labels(masks), truth, {})


def test_a_cut_along_a_watershed_line_is_mended():
    truth = draw(*[[(1, 32, 40, 13)]] * 6)
    truth[3, :, 40] = 0
    assert_lineage(fms.track_labels(truth > 0), truth, {})


def test_children_that_stay_in_touch_are_two():
    truth = draw(*[[(1, 32, 40, 12)]] * 4, *[[(2, 32, 35, 10), (3, 32, 45, 10)]] * 12)
    assert_lineage(fms.track_labels(truth), truth, {2: 1, 3: 1})


def test_a_parent_in_the_first_frame_is_one_cell():
    truth = draw([(1, 32, 40, 11)], *[[(2, 32, 30, 8), (3, 32, 50, 8)]] * 4)
    assert_lineage(fms.track_labels(truth), truth, {2: 1, 3: 1})


def test_cells_that_a_jolt_leaves_as_slivers_keep_their_tracks():
    rng = np.random.default_rng(0)
    places = 24 * np.argwhere(np.ones((5, 7))) + rng.uniform(12, 18, (35, 2))
    field = draw([(cell, *at, 8) for cell, at in enumerate(places, 1)], shape=(130, 220))[0]
    truth = np.stack([field[:, left : left + 176] for left in (0, 0, 0, 43, 43, 43)])
    assert_lineage(fms.track_labels(truth), truth, {})


def test_a_long_join_is_followed_through_several_windows():
    distances = [14, 12, 10, *[8] * 20, 10, 12, 14]
    truth = draw(*([(1, 30, 40 - d, 10), (2, 34, 40 + d, 9)] for d in distances))
    assert_lineage(fms.track_labels(truth > 0), truth, {})


@pytest.mark.parametrize(("max_gap", "n_tracks"), [(0, 3), (14, 3), (15, 2), (10**9, 2)])
def test_a_gap_longer_than_the_window(max_gap, n_tracks):
    truth = draw(*[[(1, 22, 25, 9), (2, 44, 55, 9)]] * 24)
    truth[4:19][truth[4:19] == 1] = 0
    assert len(fms.track_labels(truth, max_gap=max_gap).lineage) == n_tracks


def test_frames_come_out_while_later_ones_are_unread():
    read, frame = [], SCENES["division"]().masks[0]
    frames = (read.append(t) or frame for t in range(40))
    window = sliding_window.STRIDE + sliding_window.LOOKAHEAD
    for done, _ in enumerate(sliding_window.WindowTracker().track(masked_frames(frames))):
        assert len(read) - done <= window + 1
    assert done == 39


def culture(name):
    full = cultures.CULTURES[name]
    shape = (*full.shape[:-2], *(side * 3 // 5 for side in full.shape[-2:]))
    return cultures.grow(full._replace(shape=shape, cells=full.cells // 3, frames=14), seed=3)


def links(labels, truth):
    """Return the share of the true cells' steps over which the label stays the same."""
    names = [
        {cell: np.bincount(found[true == cell]).argmax() for cell in np.unique(true)[1:]}
        for found, true in zip(labels, truth, strict=True)
    ]
    steps = [
        (a[cell], b[cell]) for a, b in itertools.pairwise(names) for cell in a.keys() & b.keys()
    ]
    return np.mean([a == b for a, b in steps if a and b])


@pytest.mark.parametrize("name", cultures.CULTURES)
def test_cultures_with_slips(name):
    video, images = culture(name)
    masks, _ = cultures.with_slips(video.labels, dropped=0.02, cut=0.02)
    tracks = fms.track_labels(masks, images)
    assert np.array_equal(tracks.labels > 0, masks > 0)
    assert links(tracks.labels, video.labels) > 0.96
    rows = tracks.lineage.tracks
    assert set(np.bincount(rows["parent"])[1:]) <= {0, 2}
    assert abs(np.count_nonzero(rows["parent"]) - len(video.parents)) <= 2 + len(video.parents) / 4
