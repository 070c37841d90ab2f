"""Working memory is used again, but never while anything can still see it."""

import numpy as np
import pytest

import fms
from bench import baseline
from fms.backends._numpy.runtime import scratch
from tests.core.cases import assert_same

SIZE = 2**20


@pytest.fixture(autouse=True)
def _own_blocks(monkeypatch):
    monkeypatch.setattr(scratch, "_blocks", [])


def test_memory_is_used_again_only_when_its_last_view_is_gone():
    view = scratch.empty(np.uint8, SIZE)[::2][:5]
    address, other = view.ctypes.data, scratch.empty(np.uint8, SIZE)
    assert other.ctypes.data != address
    del view
    assert scratch.empty(np.float32, 4, SIZE // 16).ctypes.data == address


def test_what_is_kept_has_a_limit(monkeypatch):
    monkeypatch.setattr(scratch, "MOST_KEPT", 8 * SIZE)
    scratch.empty(np.uint8, SIZE).fill(1)
    arrays = [scratch.zeros(np.uint8, SIZE * (1 + i % 5)) for i in range(20)]
    assert 0 < sum(block.size for block, _ in scratch._blocks) <= 8 * SIZE
    assert not any(array.any() for array in arrays)


@pytest.mark.parametrize("byte", [63, 127, 255], ids=["near 1", "huge", "NaN"])
def test_results_own_their_memory_and_ignore_what_was_left_in_ours(byte):
    x = np.asfortranarray(
        baseline.blobs(60_000)[0] + np.random.default_rng(0).random((60_000, 1), np.float32) / 9
    )
    first = fms.meanshift(x)
    assert scratch._blocks
    for block, lent in scratch._blocks:
        assert lent() is None
        block.fill(byte)
    assert_same(fms.meanshift(x), first)
