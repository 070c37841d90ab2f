import numpy as np

from fms.rshn._dataset import read_dataset
from fms.rshn._labels import UNKNOWN, as_markers, with_markers
from fms.rshn._self_training import _completed, with_drawn_outlines
from tests.rshn.scenes import discs, write_sequence


def test_markers_correct_what_the_network_found():
    joined, cut, missed, invented = [(20, 20), (20, 40)], (70, 20), (70, 100), (20, 100)
    shape = (96, 128)
    markers = discs([*joined, cut, missed], 2, shape).astype(int)
    found = 1 * (discs(joined, 11, shape) > 0) + 2 * discs([cut], 11, shape)
    found[75:][found[75:] > 0] = 3
    found += 4 * discs([invented], 8, shape)
    labels = _completed(with_markers(0 * markers, markers, 22), found, 22)
    assert labels[20, [12, 28, 32, 48]].tolist() == [1, 1, 2, 2]
    np.testing.assert_array_equal(labels == 3, discs([cut], 11, shape) > 0)
    assert (labels[missed], labels[70, 108]) == (as_markers(np.int64(4)), UNKNOWN)
    assert labels[invented] == labels[45, 20] == 0


def test_drawn_outlines_leave_the_users_own_alone(tmp_path):
    dataset = read_dataset(write_sequence(tmp_path))
    before = dataset.fingerprint()
    swollen = discs([(20, 24), (70, 66)], 14).astype(int)
    examples = with_drawn_outlines(dataset.training, lambda *_: swollen, np.random.default_rng(0))
    assert sorted(example.index for example in examples) == [0, 1, 2, 3, 4]
    labels = examples[0].frame.labels
    np.testing.assert_array_equal(labels == 7, dataset.training[0].frame.labels == 7)
    np.testing.assert_array_equal(labels == 9, swollen == 2)
    assert dataset.fingerprint() == before
