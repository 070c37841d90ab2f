import numpy as np
import pytest

import fms
from fms._tracking.ctc import CtcWriter
from fms._tracking.lineage import build_lineage, detection_dtype
from fms._tracking.tracks import Tracks
from tests.segmentation.scenes import discs, one_hot, track_discs

tifffile = pytest.importorskip("tifffile")
ctc_metrics = pytest.importorskip("ctc_metrics")


def read(folder):
    assert ctc_metrics.validate_sequence(str(folder), threads=1)["Valid"]
    masks = np.stack([tifffile.imread(path) for path in sorted(folder.glob("mask*.tif"))])
    return masks, (folder / "res_track.txt").read_text().splitlines()


@pytest.mark.filterwarnings("ignore:Empty frame")
def test_a_gap_gets_a_new_label_and_no_other_label_changes(tmp_path):
    parent, children = [(1, (48, 48), 10)], [(2, (48, 38), 7), (3, (48, 58), 7)]
    tracks = track_discs(parent, [], parent, children)
    tracks.to_ctc(str(tmp_path / "result"))
    masks, lines = read(tmp_path / "result")
    assert lines == ["1 0 0 0", "2 2 2 1", "3 3 3 2", "4 3 3 2"]
    assert masks.dtype == np.uint16
    assert np.array_equal(masks[[0, 1, 3]], tracks.labels[[0, 1, 3]])


@pytest.mark.parametrize("shape", [(3, 20, 20), (20, 20, 3)])
def test_a_volume_is_not_taken_for_colour(shape, tmp_path):
    truth = discs(shape, (1, (2, 10, 2), 5))
    fms.track([one_hot(truth)] * 2, channel_axis=0).to_ctc(tmp_path / "result")
    assert np.array_equal(read(tmp_path / "result")[0], [truth] * 2)
    with tifffile.TiffFile(tmp_path / "result" / "mask000.tif") as file:
        assert len(file.pages) == shape[0]


def test_names_widen_past_a_thousand_frames(tmp_path):
    lineage = build_lineage(np.zeros(0, detection_dtype(2)), np.zeros((0, 2), int))
    Tracks(np.zeros((1001, 2, 2), np.int32), lineage).to_ctc(tmp_path / "result")
    names = sorted(path.name for path in (tmp_path / "result").iterdir())
    assert names == [*(f"mask{t:04d}.tif" for t in range(1001)), "res_track.txt"]


def test_more_than_65535_cells_are_tracked_but_not_written(tmp_path):
    frame = np.zeros((2, 520, 520), np.float32)
    frame[0], frame[:, ::2, ::2] = 1, np.array([0, 1])[:, None, None]
    tracks = fms.track([frame, frame], min_size=1)
    assert len(tracks.lineage) == tracks.labels.max() == 260**2
    assert np.array_equal(*tracks.labels)
    with pytest.raises(ValueError, match="65,535"):
        tracks.to_ctc(tmp_path / "result")
    with pytest.raises(ValueError, match="65,535"):
        CtcWriter(tmp_path).write(tracks.labels[0])
    assert not list(tmp_path.iterdir())


def test_a_result_is_replaced_only_on_request_and_then_wholly(tmp_path):
    cell, folder = [(1, (48, 48), 10)], tmp_path / "result"
    track_discs(cell, cell, cell).to_ctc(folder)
    shorter = track_discs(cell)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        shorter.to_ctc(folder)

    def interrupted():
        yield shorter.labels[0]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Tracks(interrupted(), shorter.lineage).to_ctc(folder, overwrite=True)
    assert read(folder)[1] == ["1 0 2 0"]
    shorter.to_ctc(folder, overwrite=True)
    assert len(read(folder)[0]) == 1
