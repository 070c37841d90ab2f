"""Channels, the border, gaps, and the warning that nothing was found."""

import numpy as np
import pytest

from bench.quality import instance_f1
from fms.rshn import load
from fms.rshn._channels import to_grey
from tests.rshn.scenes import discs, photograph

TRUTH = discs([(3, 20), (35, 35), (60, 70)], shape=(72, 72))
IMAGE = photograph(TRUTH)
NOISE = [photograph(0 * TRUTH, seed) for seed in range(1, 5)]


@pytest.fixture(scope="module")
def model():
    return load()


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_a_channel_is_chosen_from_either_end(axis, count):
    stack = np.stack([*NOISE[: count - 1], IMAGE], axis)
    for channel in (count - 1, np.int64(-1)):
        np.testing.assert_array_equal(to_grey(stack, channel), IMAGE)


def test_every_method_takes_a_channel(model):
    stack = np.stack([NOISE[0], IMAGE])
    np.testing.assert_array_equal(model.segment(stack, channel=1), model.segment(IMAGE))
    np.testing.assert_array_equal(model.embed(stack, channel=1), model.embed(IMAGE))
    assert len(model.track(np.stack([stack] * 2), channel=1).lineage) == 3


@pytest.mark.parametrize(
    "image",
    [
        np.dstack([*NOISE[:3], IMAGE]),
        np.stack([*NOISE[:2], IMAGE]),
        np.dstack([*NOISE[:2], IMAGE]).astype(np.uint16),
    ],
)
def test_channels_that_are_not_rgb_are_not_averaged_in_silence(image):
    with pytest.warns(UserWarning, match="channel=") as caught:
        to_grey(image)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("image", "channel", "message"),
    [
        (np.dstack([IMAGE] * 2), None, "channel="),
        (np.dstack([IMAGE] * 2), 2, "from 0 to 1"),
        (IMAGE, 1, "from 0 to 0"),
        (np.dstack([IMAGE] * 2), "DAPI", "an index"),
        (np.dstack([IMAGE] * 2), True, "an index"),
    ],
)
def test_a_wrong_channel_is_named(image, channel, message):
    with pytest.raises((TypeError, ValueError), match=message):
        to_grey(image, channel)


def test_cells_at_the_border_are_left_out(model):
    labels = model.segment(IMAGE, exclude_border=True)
    assert labels.max() == instance_f1(labels, TRUTH * (TRUTH == 2)) == 1
    assert not model.segment(IMAGE[:20], exclude_border=True).any()  # and with no warning


@pytest.mark.parametrize(("max_gap", "labels"), [(2, 2), (3, 1)])
def test_max_gap(model, max_gap, labels):
    cell = photograph(TRUTH == 2)
    tracks = model.track([cell, cell, *NOISE[:3], cell, cell], 22, max_gap=max_gap)
    assert len(set(tracks.labels[[0, -1], 35, 35]) - {0}) == labels


def test_finding_nothing_in_an_image_with_detail_is_told_once(model):
    with pytest.warns(UserWarning, match="another model.*diameter.*channel.*train") as caught:
        assert not model.segment(IMAGE, diameter=2000).any()
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="no cell") as caught:
        model.track([IMAGE] * 3, diameter=2000)
    assert len(caught) == 1


def test_cosine_vectors_stay_with_their_cells():
    places = np.array([(20, 20), (22, 44), (44, 22), (46, 46)])
    masks = [discs(places + 3 * t, 10, (80, 80)) for t in range(4)]
    frames = list(load("cosine")._segmented([photograph(m, t) for t, m in enumerate(masks)]))
    assert instance_f1(frames[-1].runs.paint(), masks[-1]) == 1
    first, last = (
        frames[t].vectors[frames[t].runs.paint()[tuple((places + 3 * t).T)] - 1] for t in (0, 3)
    )
    assert np.linalg.norm(first[:, None] - last, axis=2).argmin(1).tolist() == [0, 1, 2, 3]
