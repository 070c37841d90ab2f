"""Tiles and clips under a stand-in for a model, whose right answer is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bench.quality import same_partition
from fms._segmentation.crops import Reading, choose_crops, detail
from fms._segmentation.runs import encode
from fms._segmentation.sightings import Mosaic, sightings_in
from fms._segmentation.tiles import cover
from fms._tracking.segmented import Segmented, mean_brightness
from tests.segmentation.scenes import Recorded, discs

pytest.importorskip("dask.array")


def as_runs(labels):
    labels = np.unique(np.append(labels, 0), return_inverse=True)[1][:-1].reshape(labels.shape)
    runs = encode(labels.shape, labels.ravel())
    return runs.where(runs.labels > 0)


def joined(shape, see, tile, margin, exclude_border=False):
    """Join what `see(index)` gives for each tile, which is a whole image of labels."""
    from fms._dask.segmenting import Labelled

    tiles = cover(shape, tile, margin)
    runs = [as_runs(see(i)[t.window]) for i, t in enumerate(tiles)]
    seen = [sightings_in(t, r, np.ones(r.count)) for t, r in zip(tiles, runs, strict=True)]
    mosaic = Mosaic(tiles, seen.__getitem__, exclude_border)
    labels = Labelled(tiles, mosaic.part, mosaic.n_cells).whole().paint()
    assert np.array_equal(np.unique(labels[labels > 0]), np.arange(mosaic.n_cells) + 1)
    return labels


@given(st.integers(0, 2**16), st.integers(9, 40), st.booleans())
def test_cells_of_any_size_come_out_whole(seed, tile, exclude_border):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(60, 70)), 2)
    truth = ndimage.label(field > 0.03)[0]
    found = joined(truth.shape, lambda _: truth, tile, 6, exclude_border)
    if exclude_border:
        edge = np.concatenate([truth[0], truth[-1], truth[:, 0], truth[:, -1]])
        truth = truth * ~np.isin(truth, edge)
    np.testing.assert_array_equal(found, ndimage.label(truth)[0])


def test_tiles_that_disagree_neither_join_nor_halve_cells():
    left = discs((60, 80), (1, (14, 40), 7), (2, (24, 40), 7), (3, (48, 39), 7))
    right = discs((60, 80), (2, (24, 40), 7), (1, (14, 40), 7))
    found = joined(left.shape, [left, right].__getitem__, (60, 40), 16)
    assert found.max() == 3
    assert np.array_equal(found > 0, left > 0)
    assert same_partition(found[left == right], left[left == right])


def test_crops_are_taken_where_the_cells_are():
    rng = np.random.default_rng(0)
    crops = rng.normal(500, 10, (40, 128, 128))
    crops[:5] = 0
    crops[5, :, :50] = 0
    crops[6, 60:68, 60:68] = 65535
    crops[7] += np.arange(128) * 20
    for index in (21, 22, 33):
        cells = ((1, center, 8) for center in rng.integers(128, size=(25, 2)))
        crops[index] += 150 * discs((128, 128), *cells)
    assert choose_crops(np.array([detail(crop) for crop in crops]), 5).tolist() == [21, 22, 33]
    assert len(choose_crops(np.zeros(40), 5)) == 5


class Threshold:
    """Takes for cells what is over half as bright as the brightest of its crops."""

    def calibrate(self, crops, whole, like):
        top = float(max(crop.max() for crop in crops))
        return Reading(8, top > 0, not top, (top / 2,))

    def segment(self, frames, reading):
        for frame in frames:
            runs = as_runs(ndimage.label(frame > reading.calibration[0])[0])
            yield Segmented(runs, brightness=mean_brightness(runs, frame))


@pytest.mark.parametrize("method", ["video", "each_frame"])
def test_tiles_share_levels_that_follow_the_video(tmp_path, monkeypatch, method):
    from fms._dask import modelling
    from fms._dask.jobs import Jobs
    from fms._dask.journal import Journal

    monkeypatch.setattr(modelling, "CLIP", 2)
    monkeypatch.setattr(modelling, "CROP_PIXELS", 32**2)
    truth = np.stack([discs((64, 96), (1, (20, 20 + 4 * t), 8)) for t in range(6)])
    truth[0] = 0
    gains = 0.6 ** np.arange(6)
    video = (truth + 0.1 * discs((64, 96), (1, (50, 80), 3))) * gains[:, None, None]
    video += np.random.default_rng(0).normal(0, 1e-3, video.shape)
    video[0], heard = 0, []
    images = Recorded(video)
    jobs = Jobs(1, Journal(tmp_path), lambda *state: heard.append(state))
    found = list(getattr(modelling.ModelSegmenter(Threshold(), images, True, jobs, 32), method)())
    runs = [frame.runs if method == "video" else frame.whole() for frame in found]
    np.testing.assert_array_equal([r.paint() for r in runs], truth)
    np.testing.assert_allclose(
        np.concatenate([frame.brightness for frame in found]), gains[1:], 0.01
    )
    assert max(images.reads) <= 48 * 48
    assert heard[-1][0] == heard[-1][1]
