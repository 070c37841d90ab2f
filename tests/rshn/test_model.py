import numpy as np
import pytest
import torch

import fms
from bench.nuclei_videos import LOOKS, simulate
from bench.quality import instance_f1
from bench.workloads import DATA, NO_DATA
from fms.rshn import load
from tests.rshn.scenes import discs, photograph

TRUTH = discs([(20, 20), (24, 60), (70, 40), (70, 61)])
IMAGE = photograph(TRUTH)


@pytest.fixture(scope="module")
def model():
    return load()


@pytest.mark.skipif(not (DATA / "nuclei").is_dir(), reason=NO_DATA)
@pytest.mark.parametrize(
    ("name", "images", "every", "least"),
    [
        ("nuclei", "nuclei", 3, 0.89),
        ("nuclei", "tissue", 4, 0.75),
        ("nuclei", "stained", 6, 0.7),
        ("cells", "phase", 4, 0.7),
        ("cosine", "nuclei", 9, 0.8),
    ],
)
def test_shipped_weights_hold_their_score(name, images, every, least):
    from bench.network import pairs_of, score

    assert score(load(name), list(pairs_of(images))[::every]) >= least


@pytest.mark.parametrize("look", LOOKS)
def test_large_noisy_nuclei_are_tracked(model, look):
    pytest.importorskip("ctc_metrics")
    from bench.network import challenge_scores

    video = simulate(LOOKS[look]._replace(cells=LOOKS[look].cells // 2), length=4, size=320)
    seg, tra = challenge_scores(model.track(video.frames), video)
    assert tra >= 0.9
    assert seg >= 0.7


@pytest.mark.parametrize(
    "image",
    [
        IMAGE,
        IMAGE.astype(">u2") * 9 + 30_000,
        IMAGE.astype(np.int16) - 500,
        IMAGE * 1e-30,
        IMAGE + 1e12,
        IMAGE.astype(np.float16),
        np.dstack([0 * IMAGE, 0 * IMAGE, IMAGE]),
        np.dstack([IMAGE, IMAGE, IMAGE, 0 * IMAGE + 255]),
        np.stack([IMAGE] * 3),
        IMAGE[..., None],
        IMAGE.tolist(),
        torch.tensor(IMAGE),
        torch.tensor(IMAGE).bfloat16(),
    ],
    ids=range(13),
)
def test_any_type_range_and_colour_layout(model, image):
    labels = model.segment(image)
    assert labels.dtype == np.int32
    assert instance_f1(labels, TRUTH) == 1


def test_hot_pixels_do_not_hide_dim_cells(model):
    image = IMAGE.astype(np.uint16)
    image[[5, 50, 90, 45], [90, 5, 90, 85]] = 65_535
    assert instance_f1(model.segment(image), TRUTH) == 1


@pytest.mark.parametrize("radius", [4, 10, 25, 60, 110])
@pytest.mark.parametrize("told", [False, True])
def test_cells_of_any_size(model, radius, told):
    truth = discs(radius * np.array([(2, 2), (2, 5), (5, 3)]), radius, (7 * radius, 7 * radius))
    assert instance_f1(model.segment(photograph(truth), 2 * radius if told else None), truth) == 1


def test_one_small_cell_in_a_large_field(model):
    truth = discs([(300, 200)], 5, (400, 400))
    assert instance_f1(model.segment(photograph(truth)), truth) == 1


NOTHING = {
    "black": lambda rng, shape: np.zeros(shape, np.uint8),
    "white": lambda rng, shape: np.full(shape, 65_535, np.uint16),
    "gaussian": lambda rng, shape: rng.normal(100, 10, shape),
    "uniform": lambda rng, shape: rng.integers(0, 256, shape),
    "photons": lambda rng, shape: rng.poisson(2, shape),
    "rare photons": lambda rng, shape: rng.poisson(0.01, shape),
    "vignette": lambda rng, shape: rng.normal(100 * np.outer(*map(np.hamming, shape)) ** 0.3, 3),
    "shading": lambda rng, shape: rng.normal(np.linspace(100, 150, shape[1]), 3, shape),
}


@pytest.mark.parametrize("kind", NOTHING)
@pytest.mark.parametrize(("side", "diameter"), [(256, None), (150, None), (90, 10), (150, 50)])
def test_blank_and_noise_give_no_cells(model, kind, side, diameter):
    assert not model.segment(NOTHING[kind](np.random.default_rng(0), (side, side)), diameter).any()


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2), (17, 33)])
def test_tiny_images(model, shape):
    assert model.segment(np.random.default_rng(0).random(shape)).shape == shape


def test_a_division_is_tracked_after_blank_frames(model):
    parent = [discs([(48, 44 + 2 * t)], 13) for t in range(3)]
    children = [discs([(48, 36 - t), (48, 60 + t)], 9) for t in range(3)]
    tracks = model.track(
        photograph(labels, t) for t, labels in enumerate([0 * TRUTH, *parent, *children])
    )
    assert tracks.lineage.tracks.tolist() == [(1, 1, 3, 0), (2, 4, 6, 1), (3, 4, 6, 1)]


def test_calls_share_no_state(model):
    first = model.embed(IMAGE)
    model.track([IMAGE.T] * 2)
    np.testing.assert_array_equal(model.embed(IMAGE), first)


def test_an_image_with_one_channel_is_not_a_video(model):
    np.testing.assert_array_equal(model.embed(IMAGE[..., None]), model.embed(IMAGE))


def test_the_callers_torch_settings_change_nothing(model):
    torch.set_default_dtype(torch.float64)
    try:
        loaded = load()
        with torch.autocast("cpu"), torch.device("meta"):
            embedding = loaded.embed(IMAGE)
    finally:
        torch.set_default_dtype(torch.float32)
    np.testing.assert_array_equal(embedding, model.embed(IMAGE))


def test_embeddings_work_with_the_defaults_of_segment_and_track(model):
    embeddings = model.embed(np.stack([IMAGE] * 2))
    assert embeddings.shape == (2, 16, 96, 96)
    np.testing.assert_allclose(np.linalg.norm(embeddings, axis=1), 1, atol=1e-5)
    assert instance_f1(fms.segment(embeddings[0]), TRUTH) == 1
    assert len(fms.track(embeddings).lineage) == 4


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("segment", [np.zeros((5, 20, 20))], "2D"),
        ("segment", [np.zeros((0, 20))], "shape"),
        ("segment", [np.full((20, 20), np.nan)], "NaN"),
        ("segment", [np.zeros((20, 20), complex)], "real numbers"),
        ("segment", ["cells.tif"], "read the file"),
        ("segment", [IMAGE, 0], "diameter"),
        ("segment", [IMAGE, np.nan], "diameter"),
        ("track", [IMAGE], "one image"),
        ("track", [IMAGE[..., None]], "one image"),
        ("track", [[]], "no frames"),
        ("track", ["folder"], "iterable of images"),
        ("track", [[IMAGE, IMAGE[1:]]], "one shape"),
    ],
)
def test_bad_input_is_named(model, method, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(model, method)(*arguments)
