"""`small`, `connectivity` and `exclude_border` against a pixel-by-pixel statement of each."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import fms
from tests.segmentation.scenes import discs, one_hot

LEVELS = np.array([0.0, 100, 101, 103, 107])
"""The background, and four modes of which no two pairs are equally far apart."""


def regions_by_hand(classes, connectivity, split):
    structure = ndimage.generate_binary_structure(classes.ndim, connectivity)
    regions = []
    for value in range(1, len(LEVELS)):
        labels = ndimage.label(classes == value, structure)[0] if split else classes == value
        for label in range(1, labels.max() + 1):
            regions.append(set(map(tuple, np.argwhere(labels == label).tolist())))
    return sorted(regions, key=min)


def merged_by_hand(regions, classes, connectivity, min_size):
    owner = {pixel: i for i, region in enumerate(regions) for pixel in region}
    borders = set()
    for step in itertools.product((-1, 0, 1), repeat=classes.ndim):
        for pixel, i in owner.items() if sum(map(abs, step)) <= connectivity else ():
            other = tuple(at + by for at, by in zip(pixel, step, strict=True))
            if owner.get(other, -1) > i:
                borders.add((abs(LEVELS[classes[pixel]] - LEVELS[classes[other]]), i, owner[other]))
    cells = [{i} for i in range(len(regions))]
    while True:
        small = [cell for cell in cells if sum(len(regions[i]) for i in cell) < min_size]
        ways_out = [[b for b in borders if (b[1] in cell) != (b[2] in cell)] for cell in small]
        if not any(ways_out):
            return [set().union(*(regions[i] for i in cell)) for cell in cells]
        for _, *pair in (min(ways) for ways in ways_out if ways):
            joined = set().union(*(cell for cell in cells if cell & set(pair)))
            cells = [cell for cell in cells if not cell & joined] + [joined]


def by_hand(classes, *, small, connectivity, exclude_border, min_size, split):
    cells = regions_by_hand(classes, connectivity, split)
    if small == "merge":
        cells = merged_by_hand(cells, classes, connectivity, min_size)
    labels = np.zeros(classes.shape, int)
    for cell in sorted(cells, key=min):
        places = np.array(list(cell))
        at_edge = ((places == 0) | (places == np.subtract(classes.shape, 1))).any()
        if len(cell) >= min_size and not (exclude_border and at_edge):
            labels[tuple(places.T)] = labels.max() + 1
    return labels


@pytest.mark.parametrize("shape", [(13, 14), (6, 7, 8)], ids=["2d", "3d"])
@pytest.mark.parametrize("small", ["erase", "merge"])
@settings(max_examples=12)
@given(st.data())
def test_the_rules_hold_with_and_without_tiles(shape, small, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 2**16)))
    filled = rng.choice([0.25, 0.5, 1])
    classes = rng.integers(1, len(LEVELS), shape) * (rng.random(shape) < filled)
    rules = {
        "small": small,
        "connectivity": rng.integers(1, len(shape) + 1),
        "exclude_border": rng.random() < 0.4,
        "min_size": rng.integers(1, 5),
        "split": rng.random() < 0.85,
    }
    # Too rare a level would lose its mode, and its pixels would change their class.
    classes[np.bincount(classes.ravel())[classes] < rules["min_size"]] = 0
    expected = by_hand(classes, **rules)
    for tile in (None, tuple(rng.integers(3, 7, len(shape)))):
        found = fms.segment(
            LEVELS[classes][None], 0.25, metric="euclidean", mask=classes, tile=tile, **rules
        )
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(("ndim", "connectivity"), [(2, 2), (3, 3)])
def test_a_diagonal_through_the_corners_of_tiles_is_one_cell(ndim, connectivity, flip):
    truth = np.zeros((16,) * ndim, int)
    truth[(np.arange(16),) * ndim] = 1
    truth = truth[..., ::flip]
    keywords = {"mask": truth, "tile": 8, "min_size": 2}
    assert np.array_equal(fms.segment(one_hot(truth), connectivity=connectivity, **keywords), truth)
    assert not fms.segment(one_hot(truth), connectivity=connectivity - 1, **keywords).any()


@pytest.mark.parametrize("tile", [None, 20])
@pytest.mark.parametrize("min_size", [15, 400])
def test_merging_leaves_no_pixel_of_a_photograph_unlabelled(tile, min_size):
    photograph = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 200, (3, 40, 40)), 1)
    keywords = {"metric": "euclidean", "coordinate_weight": 0.5, "background": None, "tile": tile}
    labels = fms.segment(photograph, 16, small="merge", min_size=min_size, **keywords)
    assert labels.min() == 1
    assert np.bincount(labels.ravel())[1:].min() >= min_size


def test_a_volume_of_one_plane_has_no_top_or_bottom():
    truth = discs((40, 40), (1, (20, 20), 6), (2, (38, 20), 6))[None]
    assert np.array_equal(fms.segment(one_hot(truth), exclude_border=True), truth == 1)


@pytest.mark.parametrize(
    ("shape", "channels"), [((48, 64), 8), ((48, 64), 3), ((24, 24), 64), ((5, 40, 48), 8)]
)
def test_channels_last_are_noticed(shape, channels):
    truth = discs(shape, (1, np.floor_divide(shape, 2), 6))
    last = np.moveaxis(one_hot(truth, channels), 0, -1)
    with pytest.warns(UserWarning, match="channel_axis=-1") as caught:
        fms.segment(last)
    assert caught[0].filename == __file__
    fms.segment(last, channel_axis=0)


@pytest.mark.parametrize(
    ("shape", "channels"), [((40, 12), 96), ((16, 48), 16), ((20, 20), 200), ((32, 32, 10), 8)]
)
def test_channels_first_are_not_doubted_for_their_shape(shape, channels):
    truth = discs(shape, (1, np.floor_divide(shape, 2), 4))
    assert np.array_equal(fms.segment(one_hot(truth, channels, noise=0.01)), truth)
