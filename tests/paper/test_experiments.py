"""The baselines are right, and the experiments run and measure what they say."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import fms
from bench import baseline, workloads
from bench.memory import extra_megabytes
from bench.paper import baselines, overlap, scaling
from bench.paper.__main__ import main, parse
from bench.quality import cluster_f1, same_partition
from fms.backends._arrays import to_numpy

needs_data = pytest.mark.skipif(not workloads.DATA.is_dir(), reason=workloads.NO_DATA)


@pytest.mark.parametrize("method", [baselines.hybrid, baselines.fully_parallel])
def test_a_baseline_agrees_with_fms_on_any_array(method, backend):
    rng = np.random.default_rng(0)
    x = np.eye(3)[rng.integers(3, size=60)] + rng.normal(0, 0.2, (60, 3))  # takes several steps
    labels = to_numpy(method(backend.array(x)))
    assert same_partition(labels, fms.meanshift(x, metric="cosine", seeds="all").labels)


def test_peak_memory_sees_an_array_that_is_freed_again():
    megabytes, total = extra_megabytes(lambda: np.ones(5_000_000).sum())
    if math.isnan(megabytes):
        pytest.skip("needs Linux")
    assert total == 5_000_000
    assert megabytes == pytest.approx(40, abs=8)


def test_scaling_says_where_and_why_a_method_stopped(monkeypatch):
    monkeypatch.setattr(scaling, "REPEATS", 0)
    costs, why = scaling.scale_up("Fully parallel", (100, 50_000), patience=math.inf)
    assert list(costs) == [100]
    assert "before 50K" in why
    costs, why = scaling.scale_up("Hybrid", (100, 200), patience=0)
    assert list(costs) == [100]
    assert "after 0.1K" in why


def test_scaling_notices_wrong_clusters():
    assert scaling.measure(lambda x: baseline.meanshift(x)[1], 200).correct
    assert not scaling.measure(lambda x: np.zeros(len(x)), 200).correct


@pytest.mark.parametrize("ring", overlap.RINGS)
@pytest.mark.parametrize("seeds", ["osop", "auto"])
def test_overlapping_discs_are_told_apart(ring, seeds):
    truth = overlap.discs(200, ring)
    x = np.eye(overlap.CHANNELS, dtype=np.float32)[truth.ravel()]
    assert same_partition(fms.meanshift(x, seeds=seeds).labels, truth)


@needs_data
def test_auto_keeps_the_cells_that_the_published_rule_loses():
    name = "smooth-243443ae303c"
    x, truth = workloads.points(name), workloads.true_mask(name)
    published = [fms.meanshift(x, seeds="osop", random_state=state) for state in range(3)]
    assert any(len(result.centers) == 1 for result in published)
    assert cluster_f1(fms.meanshift(x).labels, truth) > 0.7


def test_the_pipelines_baseline_finds_clusters_far_from_the_middle_of_any_bin():
    pytest.importorskip("torch")
    from bench.paper.pipeline import scikit_learn

    truth = np.repeat([0, 1], 100)
    x = 0.45 * truth[:, None] + np.random.default_rng(0).normal(0, 0.005, (200, 18))
    x[truth == 1, 0] += 3
    options = SimpleNamespace(bandwidth=1.0, metric="euclidean")
    assert same_partition(scikit_learn(x, options).labels, truth)


def test_the_pipeline_scores_a_challenge_folder(tmp_path):
    pytest.importorskip("torch")
    from bench.paper.pipeline import write_simulated

    write_simulated(tmp_path, quick=True)
    main(["pipeline", "--ctc", str(tmp_path / "01"), "--output", str(tmp_path / "out")])
    text = (tmp_path / "out" / "pipeline.md").read_text()
    rows = [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("| 01")]
    assert [row[1] for row in rows] == ["scikit-learn", "fms"]
    assert all(float(score) > 0.7 for row in rows for score in row[-2:])
    assert "simulated" not in text


def test_half_of_the_ground_truth_is_named(tmp_path):
    pytest.importorskip("torch")
    from bench.paper.pipeline import scores

    (tmp_path / "01_GT" / "SEG").mkdir(parents=True)
    assert scores(None, tmp_path / "01") == ["needs 01_GT/SEG and TRA"] * 2


def test_a_part_writes_its_table_and_pictures(tmp_path):
    main(["seeding", "--quick", "--output", str(tmp_path)])
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"seeding.md", "distributions.png", "chances.png"}


def test_only_a_plain_run_replaces_the_manuals_results(tmp_path):
    assert parse(["scaling"]).output.parent.name == "docs"
    for flags in (["--quick"], ["--ctc", str(tmp_path)], ["--model", "mine.safetensors"]):
        assert parse(flags).output.parent.name == "build"
