import numpy as np
import pytest
import torch

from bench.quality import instance_f1
from fms.rshn import _inference, load
from fms.rshn._losses import training_loss
from fms.rshn._network import ConvGRU, Network
from fms.rshn._presets import PRESETS
from tests.rshn.scenes import discs, photograph


def test_paper_preset_is_the_published_network():
    preset = PRESETS["paper"]
    network = Network(preset.architecture)
    assert (preset.clip_length, preset.crop) == (8, 256)
    assert sum(isinstance(module, ConvGRU) for module in network.modules()) == 2 * 7
    state = {}
    outputs = network(torch.rand(1, 2, 64, 64), state)
    assert [output.shape for output in outputs] == [(1, 2, 16, 64, 64)] * 2
    assert {memory.shape[1] for memory in state.values()} == {64}
    labels = discs([(20, 20), (40, 40)], shape=(64, 64)).astype(int)
    training_loss(outputs, np.stack([[labels] * 2]), "cosine").backward()
    assert all(parameter.grad.any() for parameter in network.parameters())


@torch.no_grad()
def test_a_clip_equals_its_frames_in_turn_and_differs_from_stills():
    network = load()._network.cpu()
    clips = torch.rand(2, 3, 32, 48, generator=torch.manual_seed(0))
    state = {}
    in_turn = torch.cat([network(clips[:, [t]], state)[1] for t in range(3)], dim=1)
    torch.testing.assert_close(in_turn, network(clips)[1], atol=1e-3, rtol=1e-3)
    assert not torch.allclose(in_turn[:, 2:], network(clips[:, 2:])[1], atol=1e-2)


@torch.no_grad()
def test_no_memory_equals_a_memory_of_zeros():
    gru, x = ConvGRU(4), torch.rand(2, 4, 5, 5)
    torch.testing.assert_close(gru(x, 2, None), gru(x, 2, torch.zeros(1, 4, 5, 5)))


def test_tiles_keep_cells_whole_and_each_its_own_memory(monkeypatch):
    truth = discs([(y, x) for y in range(32, 250, 48) for x in range(32, 250, 48)], 11, (270, 261))
    frames = [photograph(truth, seed) for seed in range(2)]
    whole = load().track(frames, diameter=22).labels
    monkeypatch.setattr(_inference, "_TILE", 64)
    tiled = load().track(frames, diameter=22).labels
    assert tiled.max() == whole.max() == 25
    assert np.mean((tiled > 0) != (whole > 0)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("axis", [0, 1])
def test_large_cells_are_found_alike_in_a_mirror_image(axis):
    truth = discs([(50, 60), (95, 110), (170, 75)], 32, (230, 178))
    image, model = photograph(truth), load()
    found = model.segment(image, diameter=64)
    assert instance_f1(found, truth) == 1
    mirrored = np.flip(model.segment(np.flip(image, axis), diameter=64), axis)
    assert np.mean((found > 0) != (mirrored > 0)) < 3e-4
