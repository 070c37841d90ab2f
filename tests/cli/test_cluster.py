import json
from pathlib import Path

import numpy as np
import pytest

import fms

POINTS = (
    np.eye(5)[[0, 1, 2] * 10 + [0] * 5] + 0.01 * np.sin(np.arange(175).reshape(35, 5))
).astype("f4")
EUCLIDEAN = "--metric euclidean --bandwidth 2"


@pytest.fixture(autouse=True)
def points(run):
    np.save("x.npy", POINTS)


def test_it_gives_what_the_library_gives(succeed):
    summary = json.loads(succeed("cluster x.npy --json --plot"))
    assert (summary["format_version"], summary["sizes"]) == (1, [15, 10, 10])
    assert summary["outputs"] == ["x-clusters.npz", "x-clusters-plot.png"]
    expected = fms.meanshift(POINTS)
    with np.load("x-clusters.npz") as saved:
        np.testing.assert_array_equal(saved["labels"], expected.labels)
        np.testing.assert_array_equal(saved["centers"], expected.centers)
        assert (saved["fms_format"], saved["metric"]) == (1, "cosine")


def test_an_embedding_gives_labels_in_its_shape(succeed):
    np.save("e.npy", np.eye(4, dtype="f4")[:, np.tri(10, 12, dtype=int)])
    assert "2 clusters among 120 points" in succeed("cluster e.npy -o out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), np.tri(10, 12))
    assert np.load("out-centers.npy").shape == (2, 4)


def test_a_table_keeps_its_rows_and_its_text(succeed):
    rows = ["Label;x;y", "=1+1;-1,50;0", "007;-1,5;1", '"Zoë; B";-1,5;2', "@home;9;9"]
    Path("t.csv").write_text("Title\n\n" + "\n".join(rows), "utf-16")
    assert "Columns: x, y (left out: Label)" in succeed(f"cluster t.csv {EUCLIDEAN}")
    assert Path("t-clusters.csv").read_text("utf-8").splitlines() == [
        "\ufeffLabel;x;y;label_2",
        "'=1+1;-1,50;0;0",
        "007;-1,5;1;0",
        '"Zoë; B";-1,5;2;0',
        "'@home;9;9;1",
    ]
    centers = Path("t-clusters-centers.csv").read_text("utf-8-sig").splitlines()
    assert centers == ["label;size;x;y", "0;3;-1,5;1,0", "1;1;9,0;9,0"]


@pytest.mark.parametrize("name", ["细胞核".encode("gbk"), b"\x81\xff", "éèà".encode() + b"\xe9"])
def test_text_in_an_unknown_encoding_keeps_its_bytes(run, name):
    Path("t.csv").write_bytes(b"x," + name + b",note\n1,2," + name + b"\n")
    assert run(f"cluster t.csv {EUCLIDEAN}").code == 0
    assert Path("t-clusters.csv").read_bytes().count(name) == 2


def test_column_names_are_not_markup_in_the_picture(succeed):
    Path("t.csv").write_text("$\\frac$,细胞\n1,2\n9,9\n", "utf-8")
    succeed(f"cluster t.csv {EUCLIDEAN} --plot p.svg")
    assert "$\\frac$" in Path("p.svg").read_text("utf-8")


def test_an_array_as_a_table(succeed):
    succeed(f"cluster x.npy --columns 1-2,5 {EUCLIDEAN} -o out.tsv")
    assert Path("out.tsv").read_text().startswith("x1\tx2\tx5\tlabel\n")
    saved = np.loadtxt("out.tsv", "f4", skiprows=1)
    np.testing.assert_array_equal(saved[:, :3], POINTS[:, [0, 1, 4]])


@pytest.mark.parametrize("shape", [(0, 5), (1, 5), (6,)])
def test_the_smallest_inputs(succeed, shape):
    np.save("small.npy", np.ones(shape, "f4"))
    summary = json.loads(succeed(f"cluster small.npy {EUCLIDEAN} --json --plot"))
    assert summary["sizes"] == ([shape[0]] if shape[0] else [])


def test_cosine_on_positions_is_pointed_out(run):
    result = run("cluster x.npy --columns 1,2")
    assert result.code == 0
    assert result.err.startswith("fms: warning:")
    assert result.err.endswith("--metric euclidean\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o x.npy --force", "is the input"),
        ("-o out.xlsx", "must end in .npz"),
        ("--plot out.gif", "must end in .png"),
        ("--bandwidth 6", "--metric euclidean"),
        ("--max-iter 0", "--max-iter must be"),
        ("--max-clusters 2", "bandwidth"),
        ("--columns 9", "1 to 5"),
        ("--decimal comma", "is for CSV"),
        ("--dataset a", "leave out --dataset"),
    ],
)
def test_bad_flags(fail, flags, message):
    assert message in fail(f"cluster x.npy {flags}")


def test_bad_files(fail):
    np.save("nan.npy", np.where(np.arange(35)[:, None] == 7, np.nan, POINTS))
    assert "nan.npy holds NaN or infinity, first in row 7" in fail("cluster nan.npy")
    Path("cut.npy").write_bytes(Path("x.npy").read_bytes()[:-8])
    assert "truncated" in fail("cluster cut.npy")
    assert "No such file" in fail("cluster none.csv")


def test_every_output_is_checked_before_any_is_written(succeed, fail):
    Path("out-centers.npy").write_text("mine")
    assert "--force" in fail("cluster x.npy -o out.npy")
    succeed("cluster x.npy -o out.npy --force")
    assert np.load("out-centers.npy").shape == (3, 5)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--bandwidth auto", {"bandwidth": "auto"}),
        ("--n-neighbors 8 --assign basin", {"n_neighbors": 8, "assign": "basin"}),
        ("--metric euclidean --bandwidth .2,.2,.3,1,1", {"bandwidth": [0.2, 0.2, 0.3, 1, 1]}),
    ],
)
def test_the_ways_to_set_a_window(succeed, flags, options):
    summary = json.loads(succeed(f"cluster x.npy {flags} --json"))
    expected = fms.meanshift(POINTS, metric=summary["metric"], **options)
    assert summary["sizes"] == expected.sizes.tolist()
    with np.load("x-clusters.npz") as saved:
        for bandwidth in saved["bandwidth"], summary["bandwidth"]:
            np.testing.assert_array_equal(bandwidth, expected.bandwidth)


def test_the_picture_shows_how_auto_chose(succeed):
    chosen = json.loads(succeed("cluster x.npy --bandwidth auto --plot p.svg --json"))["bandwidth"]
    assert f"chosen: {chosen:.4g}" in Path("p.svg").read_text("utf-8")


def test_places_on_the_globe(succeed, fail):
    Path("t.csv").write_text("lat,lon\n0.3,3.1415\n0.3,-3.1415\n1,1\n")
    assert "Sizes: 2, 1" in succeed("cluster t.csv --metric haversine --bandwidth 0.01")
    Path("d.csv").write_text("lat,lon\n48,11\n")
    assert "radians" in fail("cluster d.csv --metric haversine")


def test_a_bandwidth_that_is_too_small_is_pointed_out(run):
    result = run("cluster x.npy --metric euclidean --bandwidth 1e-6")
    assert result.code == 0
    assert result.err.endswith("--bandwidth auto\n")


def test_a_message_does_not_call_the_input_x(run):
    np.save("line.npy", np.arange(1.0, 30))
    assert "warning: the input has one column" in run("cluster line.npy").err
