import numpy as np
import pytest
import tifffile
import torch

from fms._cli import main
from fms.rshn import _training, load
from fms.rshn._files import load_network
from fms.rshn._levels import compress
from fms.rshn._losses import training_loss
from fms.rshn._presets import PRESETS
from fms.rshn._training import Plan, Trainer
from tests.rshn.scenes import discs, photograph, write, write_sequence, write_stills


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    preset = PRESETS["small"]._replace(crop=48, stills=2, clips=1, clip_length=2, clip_share=0.4)
    monkeypatch.setitem(PRESETS, "small", preset)
    monkeypatch.setattr(_training, "best_device", lambda: torch.device("cpu"))


@pytest.fixture
def data(tmp_path):
    return write_stills(tmp_path / "data")


def train(data, output, *flags):
    return main(["train", str(data), "-o", str(output), *map(str, flags)])


def interrupt(monkeypatch, data, output, *flags):
    """Stop a run in its fourth step."""
    step = Trainer.step

    def failing(self):
        step(self)
        if self.tally.step == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "step", failing)
        patch.setattr(_training, "_CHECKPOINT_SECONDS", 0)
        assert train(data, output, *flags) == 130


@pytest.mark.parametrize(("head", "steps"), [("centers", 30), ("cosine", 60)])
def test_loss_falls(data, head, steps):
    trainer = Trainer.start(Plan("small", head, None, steps, None, 0.008, 0), data)
    image, labels = trainer.dataset.validation[0].frame
    architecture = trainer.network.architecture
    clip = torch.from_numpy(compress(image.astype(np.float32), architecture.normalization))

    def loss():
        outputs = trainer.network(clip[None, None])
        return training_loss(outputs, labels[None, None], head, architecture.sharp).item()

    before = loss()
    while trainer.done < 1:
        trainer.step()
    assert loss() < 0.8 * before


def test_resuming_equals_not_stopping(data, tmp_path, monkeypatch, capsys):
    whole, resumed = tmp_path / "whole", tmp_path / "resumed"
    assert train(data, whole, "--steps", 7) == 0
    assert "validation F1" in capsys.readouterr().out
    interrupt(monkeypatch, data, resumed, "--steps", 7)
    assert not resumed.exists()
    assert train(data, resumed, "--resume") == 0
    assert "from step 3" in capsys.readouterr().out
    weights = [load_network(path)[0].state_dict() for path in (whole, resumed)]
    torch.testing.assert_close(*weights, rtol=0, atol=0)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "resumed", "whole"]


def test_a_restored_trainer_takes_the_same_next_step(data, tmp_path):
    plan = Plan("small", None, None, 7, None, 0.008, 0)
    trainers = first, second = Trainer.start(plan, data), Trainer.start(plan, data)
    first.step()
    first.save_checkpoint(tmp_path / "checkpoint")
    second.restore(tmp_path / "checkpoint")
    for trainer in trainers:
        trainer.step()
    torch.testing.assert_close(*(t.network.state_dict() for t in trainers), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("look", "normalization"),
    [(lambda image: 255 - image, "stain"), (lambda image: np.gradient(image)[0], "transmitted")],
)
def test_the_cells_choose_the_normalization(data, look, normalization):
    for path in (data / "images").iterdir():
        write(path, look(tifffile.imread(path)))
    trainer = Trainer.start(Plan("small", None, "nuclei", 1, None, 0.002, 0), data)
    assert trainer.network.architecture.normalization == normalization


def test_a_channel_is_chosen(data):
    for path in (data / "images").iterdir():
        image = tifffile.imread(path)
        tifffile.imwrite(path, np.stack([0 * image, image]), imagej=True, metadata={"axes": "CYX"})
    trainer = Trainer.start(Plan("small", None, None, 1, None, 0.002, 0, channel="1"), data)
    image, labels = trainer.dataset.training[0].frame
    assert np.median(image[labels > 0]) > 0.8


def test_an_unfinished_run_is_protected(data, tmp_path, monkeypatch, capsys):
    output = tmp_path / "model"
    interrupt(monkeypatch, data, output, "--steps", 7)
    saved = (tmp_path / "model.checkpoint").read_bytes()
    for folder, flags, message in [
        (data, [], "pass --resume"),
        (data, ["--resume", "--steps", 9], "began with --steps 7"),
        (write_stills(tmp_path / "other", 5), ["--resume"], "other images"),
    ]:
        assert train(folder, output, *flags) == 1
        assert message in capsys.readouterr().err
    assert (tmp_path / "model.checkpoint").read_bytes() == saved


def test_fine_tuning_on_a_challenge_folder_keeps_what_was_learnt(tmp_path):
    output = tmp_path / "model"
    assert train(write_sequence(tmp_path / "data"), output, "--init", "nuclei", "--steps", 3) == 0
    assert load(output).segment(photograph(discs([(30, 30), (60, 70)]))).max() == 2
    (tuned, runs), (shipped, earlier) = load_network(output), load_network("nuclei")
    assert runs[:-1] == earlier
    assert not torch.equal(tuned.second.head.weight, shipped.second.head.weight)


def test_the_time_budget_ends_a_run(data, tmp_path):
    assert train(data, tmp_path / "model", "--minutes", 1e-6, "--steps", 10**6) == 0
    assert load_network(tmp_path / "model")[1][-1]["step"] == 1


def test_a_cosine_model_embeds_and_tracks(data, tmp_path):
    assert train(data, tmp_path / "model", "--head", "cosine", "--steps", 1) == 0
    model, frames = load(tmp_path / "model"), [photograph(discs([(20, 20)], shape=(40, 40)))] * 2
    np.testing.assert_allclose(np.linalg.norm(model.embed(frames), axis=1), 1, atol=1e-4)
    assert model.track(frames).labels.shape == (2, 40, 40)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--resume"], "no checkpoint"),
        (["--init", "nuclei", "--head", "cosine"], "leave out"),
        (["--init", "missing"], "no model file"),
        (["--seed", -1], "--seed"),
        (["--learning-rate", 1e30, "--steps", 5], "lower --learning-rate"),
    ],
)
def test_mistakes_get_one_line(data, tmp_path, capsys, flags, message):
    assert train(data, tmp_path / "model", *flags) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "model").exists()


def test_a_model_is_not_replaced_unasked(data, tmp_path):
    (tmp_path / "model").write_text("precious")
    (tmp_path / "model.checkpoint").touch()
    assert train(data, tmp_path / "model", "--steps", 1) == 1
    assert train(data, tmp_path / "model", "--resume") == 1
    assert (tmp_path / "model").read_text() == "precious"
