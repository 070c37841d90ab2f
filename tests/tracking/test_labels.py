"""What `track_labels` takes, and what it gives back."""

import numpy as np
import pytest

import fms
from bench.scenes import SCENES, draw, shuffled

TRUTH = SCENES["division"]().truth[:4]


@pytest.mark.parametrize(
    "form",
    [
        lambda m: m.astype(np.uint8),
        lambda m: m.astype(">i2"),
        lambda m: m.astype(np.float32),
        lambda m: m.astype(np.int64) << 40,
        lambda m: m > 0,
        lambda m: (m > 0).astype(np.uint8) * 255,
        np.asfortranarray,
        iter,
        np.ndarray.tolist,
    ],
)
def test_every_form_of_mask_gives_the_same_tracks(form):
    assert np.array_equal(fms.track_labels(form(shuffled(TRUTH))).labels, TRUTH)


def test_masks_on_dask_and_in_torch():
    da, torch = pytest.importorskip("dask.array"), pytest.importorskip("torch")
    for masks in (da.from_array(TRUTH, chunks=(1, 32, 32)), torch.from_numpy(TRUTH)):
        assert np.array_equal(fms.track_labels(masks, masks).labels, TRUTH)


def test_a_frame_is_done_with_before_the_next_is_read():
    def through_one_buffer():
        buffer = np.empty_like(TRUTH[0])
        for frame in TRUTH:
            buffer[...] = frame
            yield buffer

    assert np.array_equal(
        fms.track_labels(through_one_buffer(), through_one_buffer()).labels, TRUTH
    )


@pytest.mark.parametrize("name", ["cut_for_two_frames", "joined_in_passing", "division"])
@pytest.mark.parametrize("offset", [0, 2**63])
def test_detections_keep_the_original_labels(name, offset):
    masks = shuffled(SCENES[name]().masks).astype(np.uint64)
    masks[masks > 0] += np.uint64(offset)
    given = masks.copy()
    tracks = fms.track_labels(masks)
    assert np.array_equal(masks, given)
    for row in tracks.lineage.detections:
        under = masks[row["frame"]][tracks.labels[row["frame"]] == row["track_id"]]
        values, counts = np.unique(under, return_counts=True)
        assert (int(row["label"]), row["size"]) == (int(values[counts.argmax()]), len(under))
    assert tracks.lineage.to_napari()[0].shape == (len(tracks.lineage.detections), 4)


def test_one_frame_and_empty_frames():
    assert fms.track_labels(TRUTH[3:]).lineage.tracks.tolist() == [(1, 0, 0, 0), (2, 0, 0, 0)]
    cell = [(5, 30, 30, 9)]
    video = draw(*[[]] * 13, cell, [], cell, *[[]] * 20, cell)
    tracks = fms.track_labels(video, video)
    assert tracks.lineage.tracks[["start", "end"]].tolist() == [(13, 15), (36, 36)]
    empty = fms.track_labels(np.zeros((3, 2, 8, 8), bool))
    assert (empty.labels.shape, len(empty.lineage)) == ((3, 2, 8, 8), 0)


@pytest.mark.filterwarnings("ignore:most labels")
@pytest.mark.parametrize("seed", range(8))
def test_any_masks_give_a_valid_lineage(seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 1), (1, 9), (4, 5), (2, 3, 3)][seed % 4]
    coarse = rng.integers(-6, 12, (15, *shape)).clip(0) * (rng.random(15) < 0.9).reshape(
        -1, *[1] * len(shape)
    )
    masks = coarse.repeat(1 + 2 * (seed // 4), axis=-1).repeat(1 + seed // 4, axis=-2)
    tracks = fms.track_labels(masks, rng.random(masks.shape), max_gap=seed % 3)
    assert np.array_equal(tracks.labels > 0, masks > 0)
    rows, detections = tracks.lineage.tracks, tracks.lineage.detections
    for frame, labels in enumerate(tracks.labels):
        own = np.sort(detections[detections["frame"] == frame][["track_id", "size"]])
        assert own.tolist() == list(
            zip(*np.unique(labels[labels > 0], return_counts=True), strict=True)
        )
    ends = dict(rows[["track_id", "end"]].tolist())
    assert all(ends[parent] < start for _, start, _, parent in rows.tolist() if parent)


@pytest.mark.parametrize(
    ("masks", "message"),
    [
        (np.tile(np.pad([[1, 0, 2]], 4), (2, 4, 4)), "classes"),
        (TRUTH[..., None], "channels"),
    ],
)
def test_doubtful_masks_get_a_warning_at_the_callers_line(masks, message):
    with pytest.warns(UserWarning, match=message) as caught:
        fms.track_labels(masks)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"masks": TRUTH[0]}, r"masks\[None\]"),
        ({"masks": list(TRUTH[0])}, "mask 0 has shape"),
        ({"masks": []}, "no frames"),
        ({"masks": "masks.tif"}, "not a path"),
        ({"masks": 3}, "iterable of frames"),
        ({"masks": [TRUTH[0], None]}, "mask 1 has shape"),
        ({"masks": TRUTH / 2}, "whole numbers"),
        ({"masks": np.random.default_rng(0).integers(50, size=(2, 40, 40))}, "like an image"),
        ({"masks": TRUTH - 1}, "negative label -1"),
        ({"masks": TRUTH.astype(str)}, "integer labels"),
        ({"masks": [TRUTH[0], TRUTH[0, 1:]]}, "frame 1 has shape"),
        ({"images": TRUTH[1:]}, "one image for each mask"),
        ({"images": list(TRUTH[1:])}, "images end after 3"),
        ({"images": [TRUTH[0]] * 5}, "masks end after 4"),
        ({"images": list(TRUTH[:, 1:])}, "image 0 has shape"),
        ({"images": TRUTH * np.nan}, "NaN"),
        ({"max_gap": -1}, "max_gap"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fms.track_labels(**{"masks": TRUTH, **keywords})
