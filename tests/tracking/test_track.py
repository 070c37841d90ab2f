import functools

import numpy as np
import pytest

import fms
from bench import videos, workloads
from bench.quality import instance_f1
from tests.segmentation.scenes import discs, one_hot, track_discs

PARENT = [(1, (48, 48), 10)]
DIVIDED = [(1, 0, 1, 0), (2, 2, 3, 1), (3, 2, 3, 1)]


def rows(tracks):
    return tracks.lineage.tracks.tolist()


@functools.cache
def crowd(shape):
    return videos.animate(videos.blobs(shape, 36), 10, videos.WILD._replace(dividing=0.1))


@pytest.mark.parametrize("vectors", [(2, 3), (1, 1), (1, 2)], ids=["new", "inherited", "mixed"])
@pytest.mark.parametrize("reach", [9, 25])
def test_division(vectors, reach):
    children = [(vectors[0], (48, 48 - reach), 7), (vectors[1], (48, 48 + reach), 7)]
    assert rows(track_discs(PARENT, PARENT, children, children)) == DIVIDED


@pytest.mark.parametrize("vectors", [(2, 3), (1, 1)], ids=["new", "inherited"])
def test_children_as_large_as_their_parent(vectors):
    children = [(vectors[0], (48, 36), 10), (vectors[1], (48, 60), 10)]
    assert rows(track_discs(PARENT, PARENT, children, children)) == DIVIDED


def test_a_newcomer_beside_a_cell_is_not_its_child():
    both = [*PARENT, (2, (48, 70), 9)]
    assert rows(track_discs(PARENT, PARENT, both, both)) == [(1, 0, 3, 0), (2, 2, 3, 0)]


@pytest.mark.parametrize("calm_frames", [1, 4])
@pytest.mark.parametrize("apart", [18, 50])
def test_cells_that_swap_places_are_followed_by_their_vectors(calm_frames, apart):
    left, right = (48, 20), (48, 20 + apart)
    tracks = track_discs(
        *[[(1, left, 8), (2, right, 8)]] * calm_frames, [(2, left, 8), (1, right, 8)]
    )
    assert tracks.labels[-1][left] == tracks.labels[0][right]
    assert len(tracks.lineage) == 2


def test_another_vector_in_the_same_place_is_another_cell():
    others = [(k + 2, (20, 15 + 20 * k), 7) for k in range(4)]
    tracks = track_discs(*[[*others, *PARENT]] * 6, [*others, (9, (48, 50), 9)])
    assert rows(tracks)[4:] == [(5, 0, 5, 0), (6, 6, 6, 0)]


def test_a_distant_newcomer_with_a_used_vector_is_another_cell():
    frames = [[(1, (20, 6), 6)]] * 3 + [[(1, (170, 186), 6)]] * 2
    assert rows(track_discs(*frames, shape=(192, 192))) == [(1, 0, 2, 0), (2, 3, 4, 0)]


@pytest.mark.parametrize("steady_frames", [0, 12])
def test_vectors_that_change_with_every_frame_are_ignored(steady_frames):
    rng, places = np.random.default_rng(0), [(y, x) for y in (20, 48, 76) for x in (20, 46, 72)]
    frames = []
    for t in range(steady_frames + 5):
        if t == 0 or t >= steady_frames:
            vectors = rng.normal(size=(32, 10))
        cells = [(label, (y, x + t / 2), 8) for label, (y, x) in enumerate(places, 1)]
        frames.append(vectors[:, discs((96, 96), *cells)])
    labels = fms.track(frames).labels
    assert labels.max() == 9
    assert all(labels[-1][y, x + 4] == labels[0][y, x] for y, x in places)


def test_a_missed_cell_keeps_its_label_up_to_max_gap():
    frames = [PARENT, PARENT, [], [], [(1, (50, 52), 10)]]
    assert rows(track_discs(*frames)) == [(1, 0, 4, 0)]
    assert rows(track_discs(*frames, max_gap=1)) == [(1, 0, 1, 0), (2, 4, 4, 0)]


def test_empty_frames():
    assert rows(track_discs([], PARENT, [], [], [], [])) == [(1, 1, 1, 0)]
    empty = track_discs([], [])
    assert not empty.labels.any()
    assert len(empty.lineage) == 0
    assert empty.lineage.to_napari()[0].shape == (0, 4)


def test_cells_that_share_a_vector_stay_two_while_they_touch():
    frames = [[(1, (48, 48 - d), 9), (1, (48, 48 + d), 9)] for d in (13, 11, 8, 8, 8, 11, 13)]
    tracks = track_discs(*frames)
    assert rows(tracks) == [(1, 0, 6, 0), (2, 0, 6, 0)]
    assert instance_f1(tracks.labels[3], discs((96, 96), (1, (48, 40), 9), (2, (48, 56), 9))) == 1


def test_a_cell_cut_in_two_by_mistake_becomes_one_again():
    whole = discs((64, 64), (1, (32, 32), 12))
    halves = whole * (1 + (np.arange(64) > 32))
    tracks = fms.track([one_hot(frame) for frame in (whole, whole, halves, whole, whole)])
    assert len(np.unique(tracks.labels[-1])) == 2


def test_a_jolt_of_the_stage_with_vectors_that_code_position():
    first = np.pad(videos.blobs((100, 100), 30), 20)
    video = videos.Video(np.stack([first, first, np.roll(first, (9, -12), (0, 1))]), {})
    labels = fms.track(videos.embed(video, "position")).labels
    assert np.array_equal(labels[2], np.roll(labels[0], (9, -12), (0, 1)))


@pytest.mark.parametrize("kind", videos.EMBEDDINGS)
@pytest.mark.parametrize("shape", [(140, 140), (14, 72, 72)], ids=["2d", "3d"])
def test_crowds_that_jump_deform_and_divide(shape, kind, tmp_path):
    pytest.importorskip("ctc_metrics")
    fms.track(videos.embed(crowd(shape), kind)).to_ctc(tmp_path / "result")
    scores = videos.score(tmp_path / "result", crowd(shape))
    assert scores["divisions"] >= 8
    assert scores["TRA"] >= 0.99
    assert scores["division F1"] >= (0.8 if kind == "position" else 0.9)


@pytest.mark.skipif(not workloads.DATA.is_dir(), reason=workloads.NO_DATA)
@pytest.mark.parametrize("kind", ["new", "inherited", "position"])
def test_real_nuclei(kind, tmp_path):
    pytest.importorskip("ctc_metrics")
    first = workloads.true_mask("tight-29dd28df98ee")
    video = videos.animate(first, 10, videos.WILD._replace(dividing=0.04))
    fms.track(videos.embed(video, kind)).to_ctc(tmp_path / "result")
    scores = videos.score(tmp_path / "result", video)
    assert scores["TRA"] >= 0.99
    assert scores["division F1"] >= 0.9


def test_every_form_of_video_gives_the_same_tracks():
    truth = np.stack(
        [discs((40, 48), (1, (12, 12 + t), 7), (2, (26, 30 - t), 8)) for t in range(4)]
    )
    video = np.stack([one_hot(frame) for frame in truth])
    for tracks in (
        fms.track(video),
        fms.track(iter(video)),
        fms.track(np.moveaxis(video, 1, -1), channel_axis=-1),
        fms.track(video, tile=20),
        fms.track(video, mask=truth),
        fms.track(video, mask=iter(truth)),
        fms.track(video, mask=np.ones((40, 48)), background=np.eye(8)[0]),
        fms.track(video, metric="euclidean"),
        fms.track(video, seeds="osop", coordinate_weight=0.005),
    ):
        assert np.array_equal(tracks.labels, truth)


def test_a_frame_is_done_with_before_the_next_is_read():
    frames = list(videos.embed(crowd((140, 140)), "new"))[:4]

    def through_one_buffer():
        buffer = np.empty_like(frames[0])
        for frame in frames:
            buffer[...] = frame
            yield buffer

    tracks, expected = fms.track(through_one_buffer()), fms.track(frames)
    assert np.array_equal(tracks.labels, expected.labels)
    assert np.array_equal(tracks.lineage.detections, expected.lineage.detections)


def test_lineage_as_a_table_and_for_napari():
    pytest.importorskip("pandas")
    lineage = track_discs(PARENT, [(2, (48, 38), 7), (3, (48, 58), 7)], [(2, (47, 37), 7)]).lineage
    assert lineage.to_table().to_dict("list") == {
        "track_id": [1, 2, 3],
        "start": [0, 1, 1],
        "end": [0, 2, 1],
        "parent": [0, 1, 1],
    }
    data, graph = lineage.to_napari()
    assert data.tolist() == [[1, 0, 48, 48], [2, 1, 48, 38], [2, 2, 47, 37], [3, 1, 48, 58]]
    assert graph == {2: [1], 3: [1]}


def test_channels_last_without_saying_so_gets_a_warning():
    frame = np.moveaxis(one_hot(discs((40, 40), (1, (20, 20), 8))), 0, -1)
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        fms.track([frame, frame])


FRAME = one_hot(discs((24, 24), (1, (12, 12), 5)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"embeddings": FRAME}, "fms.segment"),
        ({"embeddings": []}, "no frames"),
        ({"embeddings": "folder"}, "iterable of frames"),
        ({"embeddings": [FRAME, FRAME[:, 1:]]}, "frame 1 has shape"),
        ({"embeddings": [FRAME, FRAME * np.nan]}, r"frame 1.*pixel \(0, 0\)"),
        ({"mask": np.ones((1, 24, 24))}, "mask ends after 1"),
        ({"mask": np.ones((3, 24, 24))}, "mask has more"),
        ({"max_gap": -1}, "max_gap"),
    ],
)
def test_bad_videos_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fms.track(**{"embeddings": [FRAME, FRAME], **keywords})
