import numpy as np
import pytest
import tifffile

from fms.rshn._batches import draw_batch
from fms.rshn._clips import animate
from fms.rshn._dataset import read_dataset
from fms.rshn._labels import UNKNOWN, as_markers, f1_score
from fms.rshn._presets import PRESETS
from tests.rshn.scenes import discs, write, write_sequence, write_stills


def test_a_tenth_is_held_out(tmp_path):
    dataset = read_dataset(write_stills(tmp_path, 20))
    assert (len(dataset.training), len(dataset.validation)) == (18, 2)
    assert len({e.frame.image.tobytes() for e in dataset.training + dataset.validation}) == 20


@pytest.mark.parametrize("change", [lambda m: (m > 0) * np.uint8(255), lambda m: m * 1e9])
def test_binary_and_float_masks_give_the_same_cells(tmp_path, change):
    path = write_stills(tmp_path, 1) / "masks" / "0.tif"
    mask = tifffile.imread(path)
    write(path, change(mask))
    np.testing.assert_array_equal(read_dataset(tmp_path).training[0].frame.labels, mask)


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("images/extra.tif", np.zeros((8, 8)), "extra.tif has no mask"),
        ("images/0.tif", np.full((96, 96), np.nan), "0.tif: .*NaN"),
        ("masks/0.tif", np.zeros((8, 8), np.uint8), "0.tif has shape"),
        ("masks/0.tiff", discs([(9, 9)]), "0.tif and .*0.tiff stand for the same"),
        ("masks/0.tif", np.full((96, 96), 0.5), "whole number"),
        ("masks/0.tif", np.full((96, 96), np.inf), "whole number"),
        ("masks/0.tif", np.zeros((96, 96), np.uint8), "no cells"),
    ],
)
def test_bad_data_is_named(tmp_path, name, array, message):
    write(write_stills(tmp_path, 1) / name, array)
    with pytest.raises(ValueError, match=message):
        read_dataset(tmp_path)


@pytest.mark.parametrize("name", ["01/gfp001.tif", "01_GT/SEG/old_seg001.tif"])
def test_two_files_for_one_time_are_refused(tmp_path, name):
    write(write_sequence(tmp_path) / name, discs([(9, 9)]))
    with pytest.raises(ValueError, match=r"001\.tif and .*001\.tif stand for the same"):
        read_dataset(tmp_path)


@pytest.mark.parametrize("with_cells", range(3))
def test_the_only_image_with_cells_is_not_held_out(tmp_path, with_cells):
    write_stills(tmp_path, 3)
    for i in {0, 1, 2} - {with_cells}:
        write(tmp_path / "masks" / f"{i}.tif", discs([]))
    assert any(example.frame.labels.any() for example in read_dataset(tmp_path).training)


@pytest.mark.parametrize("inner", ["", "01"])
def test_challenge_outlines_take_their_markers_names(tmp_path, inner):
    first, second = read_dataset(write_sequence(tmp_path) / inner).training
    assert first.frame.labels[20, 22] == second.frame.labels[20, 26] == 7
    labels = first.frame.labels
    assert labels[70, 68] == as_markers(np.int64(9))
    assert labels[70, 76] == UNKNOWN  # inside the cell that has no outline
    assert labels[80, 10] == 0
    assert len(second.clip(4)) == 4


def test_without_markers_a_cell_with_no_outline_is_not_background(tmp_path):
    example = read_dataset(write_sequence(tmp_path, markers=False)).training[0]
    assert (example.frame.labels[discs([(70, 68)]) > 0] == UNKNOWN).all()
    assert (example.frame.labels == 0).mean() > 0.5


def test_silver_outlines_fill_in_for_gold(tmp_path):
    write_sequence(tmp_path)
    write(tmp_path / "01_ST" / "SEG" / "man_seg001.tif", discs([(20, 22), (70, 68)], 9))
    labels = read_dataset(tmp_path).training[0].frame.labels
    np.testing.assert_array_equal(labels == 7, discs([(20, 22)]) > 0)
    np.testing.assert_array_equal(labels == 9, discs([(70, 68)], 9) > 0)


def test_clips_do_not_reveal_held_out_frames(tmp_path):
    dataset = read_dataset(write_sequence(tmp_path, outlined=range(5)))
    (held_out,) = dataset.validation
    assert held_out.frame.labels.max() == 7
    (twin,) = [f for f in dataset.training[0].video if f.image is held_out.frame.image]
    assert (twin.labels == UNKNOWN).all()


def test_clips_move_and_divide_cells_with_their_light():
    labels = discs([(30, 30), (30, 70), (70, 50)]).astype(np.int32)
    light, rng = (labels > 0).astype(np.float32), np.random.default_rng(0)
    frames, masks = animate(light, labels, 30, 0.4, rng)
    assert np.mean(masks[0] != labels) < 0.02 < np.mean(masks[1] != labels)
    assert masks.max() > 3
    assert np.mean((frames > 0.5) != (masks > 0)) < 0.005


def test_but_for_its_wobble_a_clip_starts_as_its_image(monkeypatch):
    monkeypatch.setattr("fms.rshn._clips._WOBBLE", 0)
    labels = discs([(30, 30), (30, 70), (70, 50)]).astype(np.int32)
    _, masks = animate((labels > 0).astype(np.float32), labels, 2, 0.4, np.random.default_rng(0))
    np.testing.assert_array_equal(masks[0], labels)
    assert (masks[1] != labels).any()


@pytest.mark.parametrize("source", [write_stills, write_sequence])
def test_batches_are_finite_and_cells_are_bright(tmp_path, source):
    examples, rng = read_dataset(source(tmp_path)).training, np.random.default_rng(0)
    lengths = set()
    for _ in range(12):
        frames, labels = draw_batch(
            examples, PRESETS["small"]._replace(clip_share=0.5), "stain", rng
        )
        assert frames.shape == labels.shape
        assert np.isfinite(frames).all()
        assert frames[labels > 0].mean() > frames[labels == 0].mean() + 0.2
        lengths.add(frames.shape[1])
    assert lengths == {1, 4}


def test_score_leaves_out_what_is_not_annotated():
    found = np.array([1, 1, 0, 2, 2, 0, 3, 3])
    assert f1_score(found, np.array([5, 5, 0, -1, -1, 0, 0, 0])) == pytest.approx(2 / 3)
