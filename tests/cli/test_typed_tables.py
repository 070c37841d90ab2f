"""Parquet and Excel, through the command."""

import datetime
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from fms._io import memory

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
openpyxl = pytest.importorskip("openpyxl")

FLAGS = "--metric euclidean --bandwidth 2"
COLUMNS = {
    "code": ["007", "=1+1", "12", "é"],
    "cell_id": [2**60 + 1, 5, 70, 900],
    "x": [1.5, 1.0, 9.5, 9.0],
    "y": [0, 1, 0, 1],
}
LABELS = [1, 1, 0, 0]


def save_book(name, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)


def test_parquet_keeps_its_columns_and_their_types(succeed):
    table = pa.table(COLUMNS | {"day": [datetime.date(2024, 5, 3)] * 4, "tags": [["a"]] * 4})
    pq.write_table(table, "a.parquet")
    assert "Columns: x, y (left out: code, cell_id" in succeed(f"cluster a.parquet {FLAGS}")
    assert pq.read_table("a-clusters.parquet").drop_columns("label").equals(table)
    assert pq.read_table("a-clusters.parquet")["label"].to_pylist() == LABELS
    centers = {"label": [0, 1], "size": [2, 2], "x": [9.25, 1.25], "y": [0.5, 0.5]}
    assert pq.read_table("a-clusters-centers.parquet").to_pydict() == centers
    succeed(f"cluster a.parquet {FLAGS} -o out.csv")
    assert (
        Path("out.csv").read_text("utf-8-sig").splitlines()[2] == "'=1+1,5,1,1,2024-05-03,['a'],1"
    )


def test_text_stays_text_in_parquet(succeed):
    rows = ["zip;code;cell_id;x;y;x"]
    rows += [
        f"0{i}1;{c};{n};{x};{y};a".replace(".", ",")
        for i, (c, n, x, y) in enumerate(zip(*COLUMNS.values(), strict=True))
    ]
    Path("a.csv").write_text("\n".join(rows), "utf-8")
    succeed(f"cluster a.csv {FLAGS} --columns 4-5 -o out.parquet")
    expected = {"zip": ["001", "011", "021", "031"], **COLUMNS, "x_2": ["a"] * 4, "label": LABELS}
    assert pq.read_table("out.parquet").to_pydict() == expected


def test_a_column_of_vectors_and_the_index_of_pandas(succeed):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(COLUMNS, index=[50, 10, 30, 90])
    frame.to_parquet("a.parquet")
    assert json.loads(succeed(f"cluster a.parquet {FLAGS} --json"))["columns"] == ["x", "y"]
    assert pandas.read_parquet("a-clusters.parquet").drop(columns="label").equals(frame)
    frame["vector"] = list(frame[["x", "y"]].to_numpy("f4"))
    Path("parts.parquet").mkdir()
    frame[:2].to_parquet("parts.parquet/part.9.parquet")
    frame[2:].to_parquet("parts.parquet/part.10.parquet")
    for flags in ("", "--columns vector --force"):
        assert "vector_1, vector_2" in succeed(f"cluster parts.parquet {FLAGS} -o out.npy {flags}")
        assert np.load("out.npy").tolist() == LABELS


def test_an_array_as_parquet(succeed):
    np.save("a.npy", np.array([COLUMNS["x"], COLUMNS["y"]], "f4").T)
    succeed(f"cluster a.npy {FLAGS} -o out.parquet")
    expected = {"x1": COLUMNS["x"], "x2": COLUMNS["y"], "label": LABELS}
    assert pq.read_table("out.parquet").to_pydict() == expected


def test_a_sheet_is_read_as_a_table_is(succeed, fail):
    rows = [["Plate 2"], [], [None, "code", "day", "x", "y"]]
    day = datetime.datetime(2024, 5, 3)
    rows += [[None, f"00{x}", day, x, y] for x, y in zip(COLUMNS["x"], COLUMNS["y"], strict=True)]
    rows[3][1:2], rows[4][1:2], rows[5][1:2], rows[6][1:2] = ["007"], ["@b"], ["010"], ["é"]
    save_book("a.xlsx", notes=[["By Ana"]], cells=rows)
    assert "Columns: x, y" in succeed(f"cluster a.xlsx {FLAGS}")
    written = Path("a-clusters.csv").read_text("utf-8-sig").splitlines()
    assert written[:3] == [
        ",code,day,x,y,label",
        ",007,2024-05-03,1.5,0,1",
        ",'@b,2024-05-03,1,1,1",
    ]
    save_book("two.xlsx", good=rows, bad=[*rows, [None, "a", day, "#DIV/0!", 1]])
    assert "(good, bad); choose with --dataset" in fail(f"cluster two.xlsx {FLAGS}")
    assert "row 8, column x: '#DIV/0!'" in fail(f"cluster two.xlsx {FLAGS} --dataset bad")
    assert "good, bad" in fail(f"cluster two.xlsx {FLAGS} --dataset none")


def test_formulas_without_values_are_pointed_out(run):
    save_book("a.xlsx", cells=[["x", "y", "z"], [1.5, 2.5, "=A2+B2"], [3.5, 1.5, "=A3+B3"]])
    assert "never computed" in run(f"cluster a.xlsx {FLAGS}").err


def test_a_sheet_that_is_nearly_all_gaps_is_refused(fail, monkeypatch):
    monkeypatch.setattr("fms._io.tables.workbooks._MOST_EMPTY_CELLS", 0)
    save_book("a.xlsx", cells=[[1.5, *[None] * 16_000, "stray"]] * 3)
    assert "stray cells" in fail("cluster a.xlsx")


def test_what_imagej_calls_xls_is_text(succeed):
    Path("Results.xls").write_text(" \tX\tY\n1\t1.5\t2.5\n2\t1.5\t2.0\n")
    assert "Columns: X, Y" in succeed(f"cluster Results.xls {FLAGS}")


@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx"])
def test_damaged_and_oversized_files_are_refused(fail, monkeypatch, name):
    pq.write_table(pa.table({"x": np.zeros(10**5)}), "a.parquet")
    save_book("a.xlsx", cells=[[1.5]] * 200)
    with monkeypatch.context() as patch:
        patch.setattr(memory, "_ALWAYS_FITS", 0)
        patch.setattr(memory, "available_memory", lambda: 50_000)
        assert "of memory" in fail(f"cluster {name}")
    Path(name).write_bytes(Path(name).read_bytes()[:-20])
    assert f"{name}: it is truncated" in fail(f"cluster {name}")


def test_other_refusals_name_the_cause(fail, monkeypatch):
    pq.write_table(pa.table({"x": [1.5, None]}), "a.parquet")
    assert "row 2, column x: the value is missing" in fail("cluster a.parquet")
    with zipfile.ZipFile("a.ods", "w") as archive:
        archive.writestr("content.xml", "")
    assert "save it as CSV" in fail("cluster a.ods")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert 'needs pyarrow: pip install "faster-meanshift[cli]"' in fail("cluster a.parquet")
