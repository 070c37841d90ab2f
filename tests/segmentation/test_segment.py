import numpy as np
import pytest

import fms
from bench import videos, workloads
from bench.quality import instance_f1, same_partition
from tests.segmentation.scenes import Recorded, discs, one_hot

TRUTH = discs((48, 64), (1, (12, 12), 7), (2, (14, 24), 7), (3, (34, 44), 9))
VOLUME = discs((16, 32, 32), (1, (6, 9, 9), 5), (2, (8, 12, 17), 5), (3, (10, 24, 22), 5))
needs_data = pytest.mark.skipif(not workloads.DATA.is_dir(), reason=workloads.NO_DATA)


def assert_same_cells(found, truth):
    assert np.array_equal(found > 0, truth > 0)
    assert same_partition(found, truth)


def votes_for(truth, noise=0.7):
    votes = np.full((truth.ndim, *truth.shape), -50.0)
    for label in range(1, truth.max() + 1):
        places = np.argwhere(truth == label)
        jitter = np.random.default_rng(label).normal(0, noise, places.shape)
        votes[:, truth == label] = (places.mean(axis=0) + jitter).T
    return votes


@pytest.mark.parametrize("truth", [TRUTH, VOLUME], ids=["2d", "3d"])
@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_cells_are_numbered_by_their_first_pixel(truth, axis, dtype):
    embedding = np.moveaxis(one_hot(truth), 0, axis).astype(dtype, order="C")
    labels = fms.segment(embedding, channel_axis=axis)
    assert labels.dtype == np.int32
    assert np.array_equal(labels, truth)


@pytest.mark.parametrize("library", ["torch", "array_api_strict"])
@pytest.mark.parametrize(
    "keywords",
    [{}, {"tile": 32}, {"mask": TRUTH}, {"background": np.eye(8)[0]}, {"coordinate_weight": 0.005}],
    ids=lambda keywords: "".join(keywords),
)
def test_labels_are_of_the_embeddings_kind(library, keywords):
    embedding = pytest.importorskip(library).asarray(one_hot(TRUTH))
    labels = fms.segment(embedding, **keywords)
    assert type(labels) is type(embedding)
    assert np.array_equal(np.from_dlpack(labels), TRUTH)


def test_a_network_output_with_gradients_on_the_torch_backend():
    torch = pytest.importorskip("torch")
    embedding = torch.asarray(one_hot(TRUTH)).bfloat16().requires_grad_()
    assert np.array_equal(fms.segment(embedding, backend="torch"), TRUTH)
    assert np.array_equal(fms.track(embedding[None], backend="torch").labels[0], TRUTH)


@pytest.mark.parametrize("scale", [1e-25, 1.0, -1.0, 1e25])
def test_a_background_vector_works_where_cells_outnumber_it(scale):
    truth = discs((30, 30), (1, (15, 15), 15))
    assert np.array_equal(fms.segment(one_hot(truth) * scale, background=np.eye(8)[0]), truth)


def test_no_background():
    labels = fms.segment(one_hot(TRUTH), background=None)
    assert same_partition(labels, TRUTH)
    assert labels.min() == 1


@pytest.mark.parametrize("tile", [None, 24])
def test_zero_vectors_as_background_cost_no_cell(tile):
    assert np.array_equal(fms.segment(one_hot(TRUTH) * (TRUTH > 0), tile=tile), TRUTH)


@pytest.mark.parametrize("tile", [None, 24])
def test_a_mask_keeps_the_largest_cell_and_hides_all_else(tile):
    embedding = np.where(TRUTH > 0, one_hot(TRUTH), np.nan)
    assert np.array_equal(fms.segment(embedding, mask=TRUTH > 0, tile=tile), TRUTH)


@pytest.mark.parametrize("tile", [None, 24])
@pytest.mark.parametrize("mask", [None, np.zeros((40, 40), bool)])
@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_blank_frame_has_no_cells(tile, mask, noise):
    blank = one_hot(np.zeros((40, 40), int), noise=noise)
    assert not fms.segment(blank, mask=mask, tile=tile).any()
    assert fms.segment(blank[:, :0], tile=tile).shape == (0, 40)


@pytest.mark.parametrize("tile", [None, 20])
def test_distant_cells_that_share_a_vector(tile):
    shared = np.where(TRUTH == 3, 1, TRUTH)
    embedding = one_hot(shared)
    assert np.array_equal(fms.segment(embedding, tile=tile), TRUTH)
    assert np.array_equal(fms.segment(embedding, tile=tile, split=False), shared)
    apart = fms.segment(embedding, tile=tile, split=False, coordinate_weight=0.03)
    assert np.array_equal(apart, TRUTH)


def test_coordinates_mean_the_same_far_from_the_origin():
    truth = np.pad(TRUTH, ((0, 0), (1500, 0)))
    assert np.array_equal(fms.segment(one_hot(truth), coordinate_weight=0.005), truth)


def test_specks_are_dropped_and_weak_modes_do_not_carve_cells():
    embedding = one_hot(TRUTH)
    embedding[:, 40:43, 4:7] = np.eye(8)[1, :, None, None]
    embedding[:, 33:36, 43:46] = (np.eye(8)[3] + np.eye(8)[7])[:, None, None]
    assert np.array_equal(fms.segment(embedding), TRUTH)
    assert fms.segment(embedding, min_size=9).max() == 5


def test_a_blended_rim_joins_its_cell_but_a_thin_cell_does_not():
    truth = discs((40, 40), (1, (20, 20), 10))
    rim = discs((40, 40), (1, (20, 20), 12)) > truth
    embedding = one_hot(truth + 2 * rim, noise=0.01)
    assert fms.segment(embedding).max() == 2
    embedding[:, rim] = (np.eye(8)[0] + np.eye(8)[1])[:, None]
    assert np.array_equal(fms.segment(embedding), truth + rim)


@pytest.mark.parametrize("truth", [TRUTH, VOLUME], ids=["2d", "3d"])
@pytest.mark.parametrize("bandwidth", [4, None])
@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("how", ["largest", "mask", "vector", "tile"])
def test_euclidean_votes(truth, bandwidth, noise, how):
    keywords = {
        "largest": {},
        "mask": {"mask": truth},
        "vector": {"background": [-50] * truth.ndim},
        "tile": {"tile": 24},
    }[how]
    found = fms.segment(votes_for(truth, noise), bandwidth, metric="euclidean", **keywords)
    assert_same_cells(found, truth)


@pytest.mark.parametrize(
    "centers", [[(10, 30), (10, 40), (70, 30)], [(8, 8), (70, 70)]], ids=["touching", "near zero"]
)
def test_the_estimated_bandwidth_parts_the_nearest_exact_votes(centers):
    truth = discs((80, 80), *((label, center, 5) for label, center in enumerate(centers, 1)))
    votes = np.array([(0.0, 0.0), *centers]).T[:, truth]
    assert_same_cells(fms.segment(votes, metric="euclidean"), truth)


@pytest.mark.parametrize("tile", [None, 100])
def test_the_bandwidth_is_estimated_under_a_sparse_mask(tile, monkeypatch):
    monkeypatch.setattr("fms._segmentation.survey.SAMPLE", 64)
    truth = discs((200, 200), (1, (50, 150), 6))
    votes = 20 * votes_for(truth)
    assert np.array_equal(fms.segment(votes, metric="euclidean", mask=truth, tile=tile), truth)


def test_rounding_is_not_taken_for_the_spread_of_a_cell():
    places, votes = np.indices(TRUTH.shape), votes_for(TRUTH, noise=0) / 7
    votes = (votes - places).astype(np.float32) + places
    assert_same_cells(fms.segment(votes, metric="euclidean", mask=TRUTH), TRUTH)


def test_a_constant_background_that_is_kept_does_not_set_the_bandwidth():
    assert same_partition(fms.segment(votes_for(TRUTH), metric="euclidean", background=None), TRUTH)


@pytest.mark.parametrize(
    ("shape", "tile"), [((90, 100), 17), ((90, 100), (90, 32)), ((14, 50, 50), 20)]
)
def test_tiles_change_nothing_on_clean_cells(shape, tile):
    video = videos.Video(videos.blobs(shape, 25)[None], {})
    embedding = next(videos.embed(video, "reused"))
    labels = fms.segment(embedding)
    assert np.array_equal(labels, fms.segment(embedding, tile=tile))
    assert_same_cells(labels, video.labels[0])


def test_largest_is_the_background_of_the_whole_image():
    truth = discs((200, 200), (1, (60, 60), 58))
    assert np.array_equal(fms.segment(one_hot(truth), tile=40), truth)


def test_a_large_min_size_does_not_trim_cells_at_seams():
    truth = discs((128, 128), (1, (46, 46), 28))
    assert np.array_equal(fms.segment(one_hot(truth), tile=64, min_size=2000), truth)


def test_a_cell_whose_arms_meet_in_another_tile_is_one():
    truth = np.zeros((100, 60), int)
    truth[5:95, 10:50] = 1
    truth[:85, 20:40] = 0
    assert np.array_equal(fms.segment(one_hot(truth), tile=30), truth)


def test_an_array_on_disk_is_read_a_tile_at_a_time(tmp_path):
    truth = np.tile(TRUTH, (3, 3))
    np.save(tmp_path / "e.npy", one_hot(truth))
    mapped = np.load(tmp_path / "e.npy", mmap_mode="r")
    labels, source, video = fms.segment(mapped, tile=64), Recorded(mapped), Recorded(mapped[None])
    assert type(labels) is np.ndarray
    assert labels.max() == 27
    assert np.array_equal(fms.segment(source, tile=64), labels)
    assert max(source.reads) <= 8 * 96 * 96
    assert np.array_equal(fms.track(video, tile=64).labels[0], labels)
    assert max(video.reads) <= 8 * 96 * 96


@pytest.mark.parametrize(
    "keywords",
    [{}, {"tile": 20}, {"mask": TRUTH}, {"background": np.eye(8)[0]}, {"coordinate_weight": 0.01}],
    ids=lambda keywords: "".join(keywords),
)
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("channel", [0, 2])
def test_a_bad_value_is_reported_by_its_pixel(keywords, value, channel):
    embedding = one_hot(TRUTH)
    embedding[channel, 35, 45] = value
    with pytest.raises(ValueError, match=r"NaN or infinity at pixel \(35, 45\)"):
        fms.segment(embedding, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"embedding": TRUTH}, "needs a network"),
        ({"embedding": np.zeros((1, 1, 2, 3, 4))}, "fms.track"),
        ({"embedding": "cells.npy"}, "not a path"),
        ({"embedding": np.zeros((0, 4, 4))}, "no channels"),
        ({"embedding": np.zeros((2, 4, 4), complex)}, "real numbers"),
        ({"channel_axis": 3}, "channel_axis"),
        ({"mask": TRUTH.T}, "mask has shape"),
        ({"mask": TRUTH / 4}, "threshold"),
        ({"background": "smallest"}, "background must be"),
        ({"background": 0}, "background must be"),
        ({"background": [1, 0]}, "8 channels"),
        ({"background": np.zeros(8)}, "no direction"),
        ({"min_size": -1}, "min_size"),
        ({"tile": 0}, "tile"),
        ({"tile": (8, 8, 8)}, "tile has 3 sides"),
        ({"coordinate_weight": -1}, "coordinate_weight"),
        ({"split": "no"}, "split"),
        ({"small": "keep"}, "small"),
        ({"connectivity": 8}, "at most 2"),
        ({"connectivity": 0}, "connectivity"),
        ({"exclude_border": 5}, "exclude_border"),
        ({"metric": "manhattan"}, "metric"),
        ({"metric": "haversine"}, "haversine.* is for places"),
        ({"bandwidth": "auto"}, '"auto" is for fms.meanshift'),
        ({"bandwidth": np.ones(8), "metric": "euclidean"}, "for each column"),
        ({"seeds": np.eye(8)}, "seeds"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fms.segment(**{"embedding": one_hot(TRUTH), **keywords})


@needs_data
@pytest.mark.parametrize(
    ("name", "least"),
    [("tight-243443ae303c", 0.70), ("tight-29dd28df98ee", 0.93), ("tight-28d33efef218", 0.90)],
)
def test_real_embeddings(name, least):
    assert instance_f1(fms.segment(workloads.embedding(name)), workloads.true_mask(name)) >= least


@needs_data
@pytest.mark.parametrize(
    ("name", "margin"),
    [
        ("tight-29dd28df98ee", 0.01),
        ("tight-28d33efef218", 0.01),
        # Its clusters run together, so the seeds decide whether two neighbours share a mode.
        ("tight-243443ae303c", 0.02),
    ],
)
def test_tiles_keep_the_score_of_real_embeddings(name, margin):
    embedding, truth = workloads.embedding(name), workloads.true_mask(name)
    whole, tiled = (instance_f1(fms.segment(embedding, tile=tile), truth) for tile in (None, 128))
    assert tiled == pytest.approx(whole, abs=margin)
