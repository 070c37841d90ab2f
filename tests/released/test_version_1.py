"""What a98c270 stored opens and works. `store.py` wrote these files."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fms
from fms._cli import main
from tests.released import inputs

STORED = Path(__file__).with_name("version-1")
TRUTH = np.repeat([0, 1, 2], [30, 20, 10])

pytestmark = pytest.mark.skipif(np.__version__ < "2", reason="the pickles are NumPy 2's")


def unpickle(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["result", "tracks"])
def test_a_pickle_opens_before_fms_is_imported(name):
    script = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    output = subprocess.check_output([sys.executable, "-c", script, STORED / f"{name}.pickle"])
    assert hasattr(fms, output.decode().strip())


def test_a_result():
    result = unpickle("result")
    assert isinstance(result, fms.MeanShiftResult)
    assert (result.bandwidth, result.sizes.tolist()) == (1, [30, 20, 10])
    np.testing.assert_array_equal(result.labels, TRUTH)
    for copy in (result, pickle.loads(pickle.dumps(result))):
        assert copy.predict([[0, 4, 0], [9, 9, 9]]).tolist() == [1, -1]
    assert "centers" in repr(result)


def test_a_scheduler():
    scheduler = unpickle("scheduler")
    assert (scheduler.n_initial, scheduler.gamma) == (8, 0.8)
    assert scheduler.n_seeds > 8
    result = fms.meanshift(inputs.points(), seeds="osop", scheduler=scheduler)
    np.testing.assert_array_equal(result.labels, TRUTH)


def test_functions():
    found = [partial.func for partial in unpickle("functions")]
    assert found == [getattr(fms, function.__name__) for function in found]
    assert len(found) == 6


def test_the_manuals_example_of_a_backend_finds_its_classes():
    from fms._backends.portable import PortableBackend, PortableCloud

    from fms.backends import _portable

    assert (PortableBackend, PortableCloud) == (_portable.PortableBackend, _portable.PortableCloud)


def test_tracks(tmp_path):
    tracks = unpickle("tracks")
    assert isinstance(tracks, fms.Tracks)
    np.testing.assert_array_equal(tracks.labels, [inputs.discs(0), inputs.discs(1)])
    assert tracks.lineage.tracks.tolist() == [(i, 0, 1, 0) for i in (1, 2, 3)]
    assert tracks.lineage.to_napari()[0].shape == (6, 4)
    tracks.to_ctc(tmp_path / "result")
    assert len((tmp_path / "result" / "res_track.txt").read_text().splitlines()) == 3
    pytest.importorskip("geff")
    tracks.to_geff(tmp_path / "result.geff")
    assert (tmp_path / "result.geff" / "nodes").is_dir()


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", ["mean_shift", "mean_shift_cosine"])
def test_an_estimator(name):
    pytest.importorskip("sklearn")
    estimator = unpickle(name)
    np.testing.assert_array_equal(estimator.predict(inputs.points()), TRUTH)
    np.testing.assert_array_equal(estimator.fit(inputs.points()).labels_, TRUTH)


def test_lazy_results():
    dask = pytest.importorskip("dask")
    if not dask.__version__.startswith("2026.11."):
        pytest.skip("a pickled graph is good for one version of Dask alone")
    result, tracks = unpickle("dask_result"), unpickle("dask_tracks")
    assert isinstance(result, fms.MeanShiftResult)
    assert result.n_passes == 1
    np.testing.assert_array_equal(result.labels.compute(), TRUTH)
    np.testing.assert_array_equal(tracks.labels.compute()[1], inputs.discs(1))


@pytest.mark.parametrize("name", ["centers", "cosine", "pickled"])
def test_a_model_gives_the_same_labels(name):
    pytest.importorskip("torch")
    model = (
        unpickle("model") if name == "pickled" else fms.rshn.load(STORED / f"{name}.safetensors")
    )
    with np.load(STORED / "labels.npz") as expected:
        labels = expected["centers" if name == "pickled" else name]
    np.testing.assert_array_equal(model.segment(inputs.image()), labels)
    assert len(model.track([inputs.image(0), inputs.image(1)]).lineage) >= 3


def test_a_checkpoint_resumes(tmp_path, monkeypatch, capsys):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    inputs.write_training_data(Path("data"))
    shutil.copy(STORED / "stopped.safetensors.checkpoint", ".")
    assert main(["train", "data", "-o", "stopped.safetensors", "--resume"]) == 0
    assert "from step 3" in capsys.readouterr().out
    assert fms.rshn.load("stopped.safetensors").embed(inputs.image()).shape[-2:] == (64, 64)


@pytest.mark.parametrize(("line", "tasks_left"), [(inputs.RESUMED, 5), (inputs.RESUMED_VIDEO, 2)])
def test_a_stopped_run_resumes(line, tasks_left, tmp_path, monkeypatch):
    pytest.importorskip("dask.array")
    zarr = pytest.importorskip("zarr")
    from fms._dask.running import compute

    monkeypatch.chdir(tmp_path)
    inputs.write_stores(tmp_path)
    output, tasks = line.split()[-1], []
    shutil.copytree(STORED / f"{output}.resume", f"{output}.resume")
    monkeypatch.setattr(
        "fms._dask.jobs.compute", lambda some, n: tasks.extend(some) or compute(some, n)
    )
    assert main(line.split()) == 0
    assert len(tasks) == tasks_left
    labels = np.load(output)[0] if output.endswith(".npy") else zarr.open_array(output, mode="r")
    np.testing.assert_array_equal(labels[...], inputs.discs()[inputs.HALF])
