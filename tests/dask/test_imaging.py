import numpy as np
import pytest

import fms
from tests.dask.killing import die_once
from tests.dask.scenes import cells, embed, video

da = pytest.importorskip("dask.array")
zarr = pytest.importorskip("zarr")


@pytest.mark.parametrize(
    ("shape", "keywords"),
    [
        ((80, 100), {}),
        ((80, 100), {"tile": 35}),
        ((80, 100), {"tile": (35, 50), "metric": "euclidean"}),
        ((80, 100), {"tile": 50, "background": np.eye(8)[0]}),
        ((32, 34, 46), {"tile": 21}),
    ],
)
def test_seams_are_merged_and_ids_are_unique(shape, keywords):
    truth = cells(shape)
    labels = fms.segment(da.from_array(embed(truth), 33), **keywords)
    assert (type(labels), labels.dtype) == (da.Array, np.int32)
    np.testing.assert_array_equal(labels.compute(), truth)


def test_the_rules_for_regions_hold_through_the_journal(tmp_path):
    truth = np.roll(cells((60, 70)), 9, 0)
    truth[20:23, 4:7] = 2
    rules = {"small": "merge", "connectivity": 2, "exclude_border": True}
    labels = fms.segment(zarr.array(embed(truth)), tile=21, out=tmp_path / "l.zarr", **rules)
    np.testing.assert_array_equal(labels[...], fms.segment(embed(truth), **rules))
    assert labels[...].max() == 12
    assert labels[21, 5] == labels[15, 5] > 0


def test_a_large_frame_is_tiled_unasked(monkeypatch):
    monkeypatch.setattr("fms._dask.boxes.TILE_PIXELS", 40**2)
    truth = cells((80, 100))
    labels = fms.segment(da.from_array(np.moveaxis(embed(truth), 0, -1), 33), channel_axis=-1)
    assert labels.numblocks == (2, 3)
    np.testing.assert_array_equal(labels.compute(), truth)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, zarr.array])
def test_masks_of_any_kind(wrap):
    truth = cells((80, 100))
    mask = (truth > 0) & (truth % 2 == 0)
    labels = fms.segment(zarr.array(embed(truth)), mask=wrap(mask), tile=50)
    np.testing.assert_array_equal(labels.compute(), fms.segment(embed(truth), mask=mask))


def test_out_is_written_whole_and_never_replaced(tmp_path):
    truth, out = cells((80, 100)), tmp_path / "labels.zarr"
    embedding = embed(truth)
    labels = fms.segment(zarr.array(embedding), tile=35, out=out)
    np.testing.assert_array_equal(labels[...], truth)
    np.testing.assert_array_equal(zarr.open_array(out, mode="r")[...], truth)
    with pytest.raises(FileExistsError, match="exists"):
        fms.segment(embedding, out=out)
    embedding[3, 71, 93] = np.nan
    with pytest.raises(ValueError, match=r"pixel \(71, 93\)"):
        fms.segment(da.from_array(embedding, 33), tile=35, out=tmp_path / "bad.zarr")
    assert list(tmp_path.iterdir()) == [out]


def test_an_unfinished_zarr_array_does_not_open(tmp_path):
    from fms._io.zarr_labels import write_zarr_labels

    def boxes():
        yield (slice(0, 2),), np.ones(2, np.int32)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_zarr_labels(tmp_path, boxes(), (4,), None)
    with pytest.raises(FileNotFoundError):
        zarr.open_array(tmp_path, mode="r")


@pytest.mark.parametrize("keywords", [{}, {"tile": 35}, {"metric": "euclidean"}])
@pytest.mark.parametrize("wrap", [lambda v: da.from_array(v, (2, 8, 30, 30)), zarr.array])
def test_tracks_equal_those_in_memory(wrap, keywords):
    frames = video(4)
    tracks, expected = fms.track(wrap(frames), **keywords), fms.track(frames, **keywords)
    np.testing.assert_array_equal(tracks.labels.compute(), expected.labels)
    np.testing.assert_array_equal(tracks.lineage.tracks, expected.lineage.tracks)
    assert len(tracks.lineage) == 12


def test_lazy_tracks_are_written_in_the_challenges_format(tmp_path):
    tifffile = pytest.importorskip("tifffile")
    tracks = fms.track(da.from_array(video(2)))
    tracks.to_ctc(tmp_path / "result")
    mask = tifffile.imread(tmp_path / "result" / "mask001.tif")
    np.testing.assert_array_equal(mask, tracks.labels[1].compute())


def test_a_bad_value_is_named_by_frame_and_pixel():
    frames = video(3)
    frames[2, 1, 40, 50] = np.inf
    with pytest.raises(ValueError, match=r"in frame 2, .* pixel \(40, 50\)"):
        fms.track(da.from_array(frames, 16), tile=30)


def test_a_cluster_survives_a_killed_worker(client, tmp_path):
    frames, flag = video(), tmp_path / "reads"
    fragile = da.from_array(frames, (1, -1, -1, -1))
    fragile = fragile.map_blocks(die_once, str(flag), 3, 2, meta=frames[:0])
    before = set(client.nthreads())
    tracks = fms.track(fragile, tile=35)
    np.testing.assert_array_equal(tracks.labels.compute(), fms.track(frames).labels)
    assert before - set(client.nthreads())
