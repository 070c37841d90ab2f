"""The widgets in the real napari."""

import threading

import numpy as np
import pytest

import fms
from fms._napari import sample

y, x = np.mgrid[:64, :96]
MASKS = np.stack(
    [(np.hypot(y - 30, x - 25 - t) < 10) + 2 * (np.hypot(y - 30, x - 70) < 10) for t in range(3)]
)
VIDEO = np.random.default_rng(0).normal(100 + 100 * (MASKS > 0), 5).clip(0, 255).astype(np.uint8)
BLANK = np.full_like(VIDEO, 100)


def test_the_sample_is_tracked_and_saved(viewer, widget, press, tmp_path):
    import geff
    import tifffile

    (image,) = viewer.open_sample("faster-meanshift", "dividing-nuclei")
    track = widget("Track")
    assert press(track.job) == "30 tracks, 5 divisions."
    _, labels, tracks = viewer.layers
    assert labels.data.shape == image.data.shape
    assert len(tracks.graph) == 2 * len(sample.DIVISIONS)
    np.testing.assert_array_equal([labels.scale, tracks.scale], [image.scale] * 2)

    saving = track.saving
    saving.path.value = tmp_path / "result"
    assert press(saving.job).startswith("Saved")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "result/mask015.tif"), labels.data[15])
    assert "overwrite" in press(saving.job)
    saving.overwrite.value = True
    assert press(saving.job).startswith("Saved")
    saving.format.value, saving.path.value = "GEFF", tmp_path / "result.geff"
    assert press(saving.job).startswith("Saved")
    assert len(geff.read(tmp_path / "result.geff")[0]) == len(tracks.data)


@pytest.mark.parametrize("model", ["nuclei", "cells", "cosine"])
def test_labels_are_the_models_and_lie_on_the_image(viewer, widget, press, model):
    segment = widget("Segment")
    placement = {"scale": (0.5, 2), "translate": (7, 9), "rotate": 30, "shear": [0.1]}
    pyramid = [VIDEO[0], VIDEO[0, ::2, ::2]]
    image = viewer.add_image(pyramid, units="um", affine=np.diag([1, 3, 1]), **placement)
    segment.inputs.model.value, segment.inputs.diameter.value = model, 20
    assert press(segment.job) == "2 cells."
    labels = viewer.layers[-1]
    np.testing.assert_array_equal(labels.data, fms.rshn.load(model).segment(VIDEO[0], 20))
    np.testing.assert_allclose(labels.data_to_world((5, 8)), image.data_to_world((5, 8)))
    assert labels.units == image.units


@pytest.mark.parametrize("name", ["Segment", "Track"])
@pytest.mark.parametrize("axis", [0, 1, 3])
def test_a_channel_is_chosen_on_any_axis(viewer, widget, press, name, axis):
    data = np.stack([BLANK, BLANK, VIDEO], axis)
    image = viewer.add_image(data, rgb=axis == 3, scale=np.arange(3 if axis == 3 else 4) + 1)
    panel = widget(name)
    panel.inputs.channel_axis.value = axis
    panel.inputs.channel.value = 2
    assert press(panel.job) in ("6 cells in 3 planes.", "2 tracks, 0 divisions.")
    world = image.data_to_world(np.insert([1, 30, 70], axis, 2)[: image.ndim])
    for layer in viewer.layers[1:]:
        place = np.rint(layer.world_to_data(world)).astype(int)
        if layer is viewer.layers[1]:
            assert layer.data[tuple(place)] > 0
        else:
            assert np.abs(layer.data[:, 1:] - place).max(axis=1).min() < 1


def test_a_plain_channel_axis_is_chosen_unasked(viewer, widget):
    inputs = widget("Segment").inputs
    for data, keywords, axis in (
        (VIDEO[:2].T, {}, 2),
        (VIDEO, {"axis_labels": ("C", "Y", "X")}, 0),
        (VIDEO, {}, -1),
    ):
        inputs.layer.value = viewer.add_image(data, **keywords)
        assert inputs.channel_axis.value == axis
    viewer.layers.clear()
    assert inputs.layer.value is None


@pytest.mark.parametrize("masks", [MASKS, np.stack([MASKS] * 2, axis=1)], ids=["2d", "3d"])
def test_labels_are_tracked_and_an_edit_is_not_saved_stale(viewer, widget, press, masks, tmp_path):
    viewer.add_labels(masks * np.array([1, 5, 3]).reshape(-1, *[1] * (masks.ndim - 1)))
    track = widget("Track")
    assert not track.inputs.model.visible
    assert press(track.job) == "2 tracks, 0 divisions."
    np.testing.assert_array_equal(viewer.layers[1].data, masks)
    viewer.layers[1].fill((*[0] * (masks.ndim - 2), 30, 70), 0)
    track.saving.path.value = tmp_path / "result"
    assert "edited" in press(track.saving.job)
    assert not list(tmp_path.iterdir())


def test_errors_and_warnings_appear_in_the_viewer(viewer, widget, press, notifications):
    segment, track = widget("Segment"), widget("Track")
    assert "open an image" in press(segment.job)
    assert "nothing to save" in press(track.saving.job)
    image = viewer.add_image(np.where(y == 3, np.nan, VIDEO[0]))
    assert "not a time-lapse" in press(track.job)
    assert "NaN" in press(segment.job)
    assert [str(note.severity) for note in notifications] == ["error"] * 4
    image.data = x.astype(float) // 4 % 2
    assert "diameter" in press(segment.job)
    assert str(notifications[-1].severity) == "warning"
    segment.inputs.model.value = "from a file"
    assert "choose a model file" in press(segment.job)


class Slow:
    """A stack whose second plane is read, off the interface's thread, only once it is let go."""

    shape, dtype, ndim, size = VIDEO.shape, VIDEO.dtype, VIDEO.ndim, VIDEO.size

    def __init__(self):
        self.let_go, self.read = threading.Event(), []

    def __getitem__(self, key):
        if threading.current_thread().name.startswith("fms"):
            self.read.append(key[0])
            assert key[0] != 1 or self.let_go.wait(60)
        return VIDEO[key]


@pytest.mark.parametrize("name", ["Segment", "Track"])
def test_a_job_shows_its_progress_and_is_cancelled(viewer, widget, press, request, name):
    viewer.add_image(stack := Slow())
    panel = widget(name)
    job = panel.job
    job.start.native.click()
    request.getfixturevalue("qtbot").waitUntil(lambda: job.progress.value == 1, timeout=300_000)
    assert (job.progress.max, job.progress.visible, job.start.enabled) == (3, True, False)
    job.cancel.native.click()
    assert (job.status.value, job.start.enabled) == ("Cancelled.", True)
    stack.let_go.set()
    press(job)
    assert stack.read == [0, 1, 0, 1, 2]
    assert len(viewer.layers) == {"Segment": 2, "Track": 3}[name]
