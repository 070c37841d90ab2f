"""The benchmark's quick scores are those of py-ctcmetrics' own way through files."""

import numpy as np
import pytest

import fms
from bench import challenge, cultures, videos

pytest.importorskip("tifffile")
pytest.importorskip("ctc_metrics")


def test_matching_by_runs_agrees_with_matching_by_files(tmp_path):
    from bench.tracking import scores, with_fms

    culture = cultures.Culture((120, 120), 14, 7, 0.5, cycle=14, frames=10)
    truth = cultures.grow(culture, seed=2)[0]
    masks = cultures.with_slips(truth.labels, dropped=0.06, cut=0.05, joined=0.1)[0]
    # Products of such labels overflow the 16 bits that ground truth comes in.
    parents = {300 * child: 300 * parent for child, parent in truth.parents.items()}
    truth = videos.Video((300 * truth.labels).astype(np.uint16), parents)

    fms.track_labels(masks).to_ctc(tmp_path / "RES")
    challenge.write_truth(tmp_path / "GT", *videos.split_at_gaps(truth))
    theirs = challenge.evaluate(tmp_path / "RES", tmp_path / "GT", ["TRA", "LNK", "BC"])
    assert 0 < theirs["LNK"] < 1
    assert theirs["BC(1)"] > 0
    assert scores(with_fms(masks), truth) == pytest.approx((theirs["LNK"], theirs["BC(1)"]))
