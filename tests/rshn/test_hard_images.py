"""What real acquisitions do to an image must not move its levels, nor lose its cells."""

import numpy as np
import pytest
from scipy import ndimage

from bench.blemishes import BLEMISHES
from bench.quality import instance_f1
from fms.rshn import load
from fms.rshn._blemishes import find_margin, mend_lines
from fms.rshn._calibration import _choose, _Glance
from fms.rshn._levels import clean, normalize
from fms.rshn._normalizations import STAIN, TRANSMITTED
from fms.rshn._tiled import TiledModel
from tests.rshn.scenes import discs, photograph

TRUTH = discs([(25, 25), (30, 75), (28, 130), (85, 30), (130, 60), (125, 125)], shape=(160, 160))
IMAGE = photograph(TRUTH)


@pytest.fixture(scope="module")
def model():
    return load()


@pytest.mark.parametrize("blemish", BLEMISHES)
def test_a_blemish_loses_no_nucleus_and_adds_none(model, blemish):
    image, truth = BLEMISHES[blemish](IMAGE, TRUTH)
    assert instance_f1(model.segment(image), truth) == 1


@pytest.mark.parametrize("normalization", [STAIN, TRANSMITTED])
@pytest.mark.parametrize("blemish", list(BLEMISHES)[:5])
def test_a_blemish_hardly_moves_the_levels(blemish, normalization):
    image, truth = BLEMISHES[blemish](IMAGE, TRUTH)
    levels = normalize(clean(image, normalization), 1, normalization)
    assert np.median(levels[truth > 0]) == pytest.approx(0.9, abs=0.15)
    assert np.median(levels[truth == 0]) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("fill", [0, 255])
def test_a_missing_tile_is_a_margin(fill):
    image = np.tile(IMAGE, (2, 2))
    image[160:, :160] = fill
    np.testing.assert_array_equal(
        find_margin(image), np.kron([[0, 0], [1, 0]], np.ones_like(TRUTH))
    )


@pytest.mark.parametrize("image", [IMAGE * (TRUTH > 0), TRUTH, np.maximum(IMAGE, 25)])
def test_a_flat_background_is_no_margin(image):
    assert find_margin(image) is None


def test_hot_and_dead_lines_are_mended_and_nothing_else():
    image = IMAGE + 500.0
    image[50:52], image[:, 100] = 4000, 0
    mend_lines(image)
    rows, columns = np.nonzero(image != IMAGE + 500.0)
    assert (np.isin(rows, (50, 51)) | (columns == 100)).all()
    assert 500 <= image.min() < image.max() <= 755


def test_giants_among_small_nuclei(model):
    small = discs([(y, x) for y in range(15, 200, 28) for x in (15, 45, 75)], 8, (200, 260))
    truth = np.where(discs([(100, 175)], 55, small.shape), small.max() + 1, small)
    assert instance_f1(model.segment(photograph(truth)), truth) == 1


@pytest.mark.parametrize(("sign", "count"), [(1, 2), (-1, 12)])
def test_tissue_or_cytoplasm_from_afar_does_not_set_the_size(sign, count):
    nuclei = _Glance(0.5, sign, np.full(10, 250.0), np.ones(10), 2500)
    patches = _Glance(0.25, sign, np.full(count, 4000.0), np.ones(count), 4000 * count)
    assert patches.evidence > nuclei.evidence
    assert _choose([patches, nuclei]) is nuclei


def test_whole_cells_in_relief_of_either_sign():
    height = ndimage.gaussian_filter(np.sqrt(ndimage.distance_transform_edt(TRUTH)), 1)
    relief = np.gradient(height)[1] + np.random.default_rng(0).normal(0, 0.02, TRUTH.shape)
    for sign in (1, -1):
        assert instance_f1(load("cells").segment(sign * relief), TRUTH) == 1


def test_tiles_that_share_levels_agree_with_the_whole():
    image, model = 255 - IMAGE, TiledModel("nuclei", None, {})
    reading = model.calibrate([image[:, :100], image[:, 60:]], False, None)
    assert reading.calibration[:2] == (pytest.approx(22, rel=0.15), -1)
    (tile,) = model.segment([image[:105]], reading)
    assert instance_f1(tile.runs.paint(), TRUTH[:105]) == 1
