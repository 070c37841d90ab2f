import numpy as np
import pytest
from scipy import ndimage

from bench.quality import same_partition
from fms._segmentation.instances import measure
from fms._segmentation.regions import label_regions
from fms._segmentation.runs import crop, encode, overlaps, place
from fms._segmentation.settings import Settings

SHAPES = [(1, 9), (9, 1), (17, 23), (5, 7, 9), (4, 1, 6)]


def random_runs(shape, seed=0):
    image = np.random.default_rng(seed).integers(3, size=shape)
    runs = encode(shape, image.ravel())
    return image, runs.where(runs.labels > 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_runs_paint_the_image_that_they_came_from(shape):
    image, runs = random_runs(shape)
    assert np.array_equal(runs.paint(), image)
    pixels = np.flatnonzero(image)
    assert np.array_equal(encode(shape, image.ravel()[pixels], pixels).starts, runs.starts)


@pytest.mark.parametrize("shape", SHAPES)
def test_regions_are_scipys(shape):
    image, runs = random_runs(shape)
    found = label_regions(runs, 9 * np.eye(2), Settings.create())[0].paint()
    assert same_partition(found, ndimage.label(image == 1)[0] - ndimage.label(image == 2)[0])


def test_overlaps_count_shared_pixels():
    (a, runs_a), (b, runs_b) = random_runs((6, 7, 8), 1), random_runs((6, 7, 8), 2)
    expected = [(i, j, np.sum((a == i) & (b == j))) for i in (1, 2) for j in (1, 2)]
    assert list(zip(*overlaps(runs_a, runs_b), strict=True)) == expected


def test_place_undoes_crop():
    image, runs = random_runs((6, 7, 8))
    box = np.s_[1:4, 2:7, 3:6]
    assert np.array_equal(crop(runs, box).paint(), image[box])
    expected = np.zeros_like(image)
    expected[box] = image[box]
    assert np.array_equal(place(crop(runs, box), box, image.shape).paint(), expected)


@pytest.mark.parametrize("shape", [(17, 23), (5, 7, 9)])
def test_moments_are_those_of_the_pixels(shape):
    image, runs = random_runs(shape)
    for label, (size, centroid, covariance) in enumerate(zip(*measure(runs), strict=True), 1):
        places = np.argwhere(image == label)
        assert size == len(places)
        np.testing.assert_allclose(centroid, places.mean(axis=0))
        np.testing.assert_allclose(
            covariance, np.cov(places.T, bias=True) + np.eye(len(shape)) / 12
        )
