import json
import pickle
import subprocess
import sys

import pytest
import safetensors.torch
import torch

from fms.rshn import load
from fms.rshn._files import model_path, read_tensors

SHIPPED = model_path("nuclei")


def rewrite(path, version="2", weights=(), **architecture):
    tensors, notes = read_tensors(SHIPPED, "model")
    notes["architecture"] |= architecture
    metadata = {"format": "fms-rshn-model", "format_version": version, "notes": json.dumps(notes)}
    safetensors.torch.save_file(tensors | dict(weights), path, metadata)
    return path


@pytest.mark.parametrize("name", ["nuclei", "cells", "cosine"])
def test_shipped_weights_are_small(name):
    assert model_path(name).stat().st_size <= 4_000_000


def test_a_path_loads(tmp_path):
    assert repr(load(rewrite(tmp_path / "copy"))) == repr(load())


def test_a_newer_version_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"version 3.*upgrade fms"):
        load(rewrite(tmp_path / "model", version="3"))


@pytest.mark.parametrize(
    "changes",
    [
        {"widths": [10**6] * 4},
        {"stride": 0},
        {"head": "other"},
        {"normalization": "other"},
        {"surprise": 1},
        {"weights": {"first.head.bias": torch.full((16,), torch.nan)}},
    ],
)
def test_a_wrong_description_is_refused(tmp_path, changes):
    with pytest.raises(ValueError, match="damaged"):
        load(rewrite(tmp_path / "model", **changes))


def test_other_files_are_refused(tmp_path):
    foreign = safetensors.torch.save({"weight": torch.ones(1)})
    for content in (b"", SHIPPED.read_bytes()[:-9], pickle.dumps({"weight": 1}), foreign):
        (tmp_path / "model").write_bytes(content)
        with pytest.raises(ValueError, match="not a model written by"):
            load(tmp_path / "model")


def test_a_missing_file_suggests_the_shipped_model(tmp_path):
    with pytest.raises(FileNotFoundError, match='"nuclei"'):
        load(tmp_path / "missing")


def test_without_torch_the_extra_is_named():
    code = "import sys; sys.modules['torch'] = None; import fms.rshn"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'needs torch: pip install "faster-meanshift[rshn]"' in result.stderr
