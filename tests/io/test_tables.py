import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

from fms._io import memory
from fms._io.clusters import write_clusters
from fms._io.errors import FileError
from fms._io.points import from_table
from fms._io.tables import delimited

VALUES = [[1.5, 1200.25], [-2.0, 3.0]]
PLAIN = "name,x,y\nZoë,1.5,1200.25\nAna,-2,3\n"


@pytest.fixture(params=["csv", "pyarrow"])
def read(tmp_path, monkeypatch, request):
    if request.param == "pyarrow":
        monkeypatch.setattr(delimited, "WORTH_ARROW", 0)

    def read(content, *args, **keywords):
        path = tmp_path / "in.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return from_table(path, *args, **keywords)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n", "\n \n")),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", ", ", "   ")),
        "Cells of 3 May, plate 2\n\n" + PLAIN,
        "Cells,,\nRows:,2,\nBy:,Ana,\n" + PLAIN,
        "sep=;\n" + PLAIN.replace(",", ";"),
        ",position,position\n" + PLAIN,
        "# made by, hand\n# x y\n1.5 1200.25\n# a remark\n-2 3\n",
        "name;x;y\nZoë;1,5;1.200,25\nAna;\u22122;3\n",
        "x\ty\n1,5\t1\xa0200,25\n-2\t3\n",
        'x,y\n"1,5","1200,25"\n-2,3\n',
        'x,y,note\n1.5,"1,200.25","two\nlines, 4"\n-2e0,3\n',
        ",x,y\n0,1.5,1200.25\n1,-2,3\n",
        PLAIN.replace("y\n", "y\n,µm,(pixels)\n"),
        "name,x,y\nName,X,Y\nName,X,Y\n,(micron),\nZoë,1.5,1200.25\nAna,-2,3\n",
        "//x y\n1.5 1200.25\n-2 3\n",
        pytest.param(PLAIN.replace("Ana", '"' + "word, " * 30_000 + '"'), id="long cell"),
        '"x" "y"\n"1" 1.5 1200.25\n"2" -2 3\n',
    ],
)
def test_tables_as_people_save_them(read, content):
    points = read(content)
    assert (points.names, points.values.tolist()) == (["x", "y"], VALUES)


@pytest.mark.parametrize(
    "content",
    [
        "1.5,1200.25\n-2,3",
        "1,5;1200,25\n-2;3\n",
        "My points\n1.5,1200.25\n-2,3\n",
        "Plate 2 of 3\n1.5 1200.25\n-2 3\n",
        "0,1\n1.5,1200.25\n-2.0,3.0\n",
        "2\nwater, frame 1 of 3\nO 1.5 1200.25\nH -2 3\n",
        "2\n\nO   1.5  1200.25\nH  -2.0  3\n",
        "2\n1.5 1200.25\n-2 3\n",
        ",0,1\n0,1.5,1200.25\n1,-2,3\n",
    ],
)
def test_tables_without_names(read, content):
    assert read(content).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "keywords"),
    [
        ("1.5\n2.5\n", {}),
        ("Title\nsize\n1.5\n2.5\n", {}),
        ("name,size\nAna,1.5\nBo,2.5\n", {}),
        (",size\n0,1.5\n1,2.5\n", {}),
        ("size\n1,5\n2,5\n", {"decimal": ","}),
        ("400\n1.5\n2.5\n", {"header": True}),
    ],
)
def test_one_column(read, content, keywords):
    assert read(content, **keywords).values.tolist() == [[1.5], [2.5]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Zoë Größe", "cp1252"), ("Клетка первая", "cp1251"), ("细胞核的大小", "gbk")],
)
def test_a_code_page_is_guessed_aloud_or_given(read, name, encoding):
    content = PLAIN.replace("Zoë", name).encode(encoding)
    with pytest.warns(UserWarning, match="--encoding"):
        guessed = read(content)
    assert guessed.values.tolist() == VALUES
    assert guessed.table.text.encode(guessed.table.output_encoding) == content
    assert name in read(content, encoding=encoding).table.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nx,y\n1,2\n\n3,\n5,6\n", "row 6, column y: the cell is empty"),
        ("x,y\n1,2\n3\n5,6\n", "row 3, column y: the cell is empty"),
        ("x,y\n1,2\n3,four\n", "row 3, column y: 'four'"),
        ("x,y\nNA,NA\n1,2\n", "row 2, column x: 'NA'"),
        ("x\nn/a\n1\n2\n", "row 2, column x: 'n/a'"),
        ("x,y\n1,2\n1_0,2\n", "row 3, column x"),
        ("x,y\n1,2\n1e999,2\n", "row 3, column x"),
        ("x,y\n1,\n2,\n3,\n4,\n5,\n6,\n7,8\n", "row 2, column y"),
        ("x,y\n" + "1,(2.5)\n2,3.5-\n" * 4 + "3,1.5\n", r"row 2, column y: '\(2.5\)'"),
        ("1,oops\n3,4\n5,6\n", "row 1, column 2: 'oops'"),
        ("oops,2\n3,4\n5,6\n", "row 1, column 1: 'oops'"),
        ("nan,nan\n3,4\n5,6\n", "row 1, column 1"),
        ("x,y\nleft,top\n1,2\n", "row 2, .* units"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "row 2 has 4 cells"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "row 2 has an unmatched quote"),
        ("x;y\n1,5;2,5\n3,5;4.5\n", "row 3, column y: '4.5' does not use the decimal mark"),
        ("x\ty\n1,234\t5\n", "row 2, column x: '1,234' .* --decimal"),
        ("x;y\n1.234;5\n", "--decimal"),
        ("size\n1,5\n2,5\n", "--decimal"),
        ("x,y\n", "no rows of numbers"),
        (b"\xd0\xcf\x11\xe0", "save it as CSV"),
        (b"PK\x03\x04", "truncated"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "truncated"),
        ('x,y,note\n1,2,"open\n3,4,"b\n', "row 2 has an unmatched quote"),
    ],
)
def test_bad_tables_name_the_place(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


def test_the_decimal_mark_may_first_show_far_down(read):
    assert read("x;y\n" + "1;2\n" * 5000 + "1,5;2\n").values[-1].tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [(["Y,x"], [3, 2]), (["2-3"], [2, 3]), (["1", "y"], [1, 3]), (["a, b"], [4])],
)
def test_columns_by_name_or_position(read, wanted, expected):
    assert read('id,x,y,"a, b"\n1,2,3,4\n', wanted).values.tolist() == [expected]


def test_columns_that_cannot_be_used(read):
    with pytest.raises(FileError, match="no column 'z'; choose from name, x, y"):
        read(PLAIN, ["z"])
    with pytest.raises(FileError, match="row 2, column name: 'Zoë'"):
        read(PLAIN, ["name"])
    with pytest.raises(FileError, match="columns 1 and 2 are both 'x'"):
        read("x,x\n1,2\n", ["x"])


POINTS = np.random.default_rng(0).normal(20, 5, (14, 2)).round(3)
COUNTS = POINTS.astype(int)


def lines(template, points=POINTS):
    return "".join(
        template.format(x=x, y=y, i=i, n=1000 + 7 * i) + "\n" for i, (x, y) in enumerate(points)
    )


@pytest.mark.parametrize(
    ("header", "row", "points"),
    [
        ("name,0,1", "cell{i},{x},{y}", POINTS),
        ("gene,1,2", "g{i},{x},{y}", COUNTS),
        ("0,1,2", "cell{i},{x},{y}", POINTS),
        ("sample,488,561", "s{i},{x},{y}", COUNTS),
        ("place,2019,2020", "here,{x},{y}", POINTS),
        ("place,2019.0,2020.0", "here,{x},{y}", COUNTS),
        ("name,0.5,1.5", "here,{x},{y}", POINTS),
        (",400,450", "{i},{x},{y}", POINTS),
        ("id,1,2", "{n},{x},{y}", POINTS),
        ("400,450", "{x},{y}", POINTS),
        (",,0,1", ",,{x},{y}", POINTS),
        ("x,2020", "{x},{y}", POINTS),
    ],
)
def test_a_header_may_have_numbers_in_it(read, header, row, points):
    content = header + "\n" + lines(row, points)
    found = read(content, header=True if header == "x,2020" else None)
    assert (found.names, found.values.tolist()) == (header.split(",")[-2:], points.tolist())


@pytest.mark.parametrize("first", ["control,18.5,22.5", "s,22,18", "c0,0,0", "c0,900.5,-40.25"])
def test_an_unusual_first_row_is_still_a_point(read, first):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if first == "s,22,18" else "error")
        assert len(read(first + "\n" + lines("c{n},{x},{y}")).values) == len(POINTS) + 1


@pytest.mark.parametrize("first", ["0,1", "5000.25,9000.75", "5000,9000"])
def test_a_first_row_that_may_be_either_is_pointed_out(read, first):
    content = f"{first}\n" + lines("{x},{y}", COUNTS - 15)
    with pytest.warns(UserWarning, match="row 1 .* --header"):
        assert len(read(content).values) == len(POINTS) + 1
    assert len(read(content, header=False).values) == len(POINTS) + 1


@pytest.mark.parametrize(
    "name",
    [
        "id",
        "cell_id",
        "TrackID",
        "Spot ID",
        "CELLID",
        "ObjectNumber",
        "label",
        "Unnamed: 0",
        "index",
        "No.",
    ],
)
def test_an_identifier_is_no_feature_unless_asked_for(read, name):
    content = f"x,{name},y\n" + lines("{x},{n},{y}")
    points = read(content)
    assert (points.values.tolist(), points.left_out) == (POINTS.tolist(), [name])
    assert read(content, ["1-3"]).names == ["x", name, "y"]


@pytest.mark.parametrize(
    ("name", "cell"), [("centroid", "7"), ("cell_number", "7"), ("ID", "{x}"), ("row", "7")]
)
def test_a_measurement_is_not_taken_for_an_identifier(read, name, cell):
    assert read(f"x,{name}\n" + lines("{x}," + cell)).names == ["x", name]


def test_identifiers_may_repeat(read):
    rows = "".join(f"{i // 4},{x},{y}\n" for i, (x, y) in enumerate(POINTS))
    for name in ("particle", "Subject"):
        assert read(f"{name},x,y\n{rows}").left_out == [name]
    with pytest.warns(UserWarning, match="column SampleNo .* --columns"):
        assert not read(f"SampleNo,x,y\n{rows}").left_out


def test_no_level_of_an_unnamed_index_is_a_feature(read):
    assert read(",,x,y\n" + lines("3,{n},{x},{y}")).names == ["x", "y"]


@pytest.mark.parametrize("cell", ["{i}", "{n}"])
def test_a_column_that_only_rises_is_pointed_out(read, cell):
    with pytest.warns(UserWarning, match="column q counts the rows"):
        read("x,q\n" + lines("{x}," + cell))


def test_a_shuffled_counter_is_pointed_out(read):
    with pytest.warns(UserWarning, match="column q counts the rows"):
        read(
            "x,q\n" + "".join(f"{x},{500 + 3 * (5 * i % 14)}\n" for i, (x, _) in enumerate(POINTS))
        )


def summary(name, function, points=POINTS):
    return "{},{:.3f},{:.3f}\n".format(name, *function(points, axis=0))


BODY = lines("c{i},{x},{y}")
HALVES = POINTS[:7], POINTS[7:]


@pytest.mark.parametrize(
    "content",
    [
        BODY + "Total,1,2\n",
        BODY + "\n" + summary("Average:", np.mean) + summary("StDev", np.std) + "n,14,\n",
        BODY + "".join(f"{name},1,2\n" for name in ["count", "mean", "std", "min", "25%", "max"]),
        BODY + summary("Max", np.max),
        BODY + summary("", np.mean),
        BODY + "\n" + summary("keskiarvo", np.mean),
        BODY + summary("Mean value", np.mean) + summary("Standard Dev", np.std),
        BODY + summary("Yhteensä", np.sum),
        summary("Total", np.sum) + BODY,
        "".join(lines("c,{x},{y}", half) + summary("c Total", np.sum, half) for half in HALVES),
    ],
    ids=range(10),
)
def test_summary_rows_are_no_points(read, content):
    with pytest.warns(UserWarning, match="summary statistics"):
        assert read("name,x,y\n" + content).values.tolist() == POINTS.tolist()


def test_fijis_summary_rows_are_no_points(read):
    rows = lines("{i},,{x},{y}") + "".join(
        f"{14 + i},{n},1,2\n" for i, n in enumerate(["Mean", "SD", "Min", "Max"])
    )
    with pytest.warns(UserWarning, match="row 16 .* first of 4"):
        assert read(" ,Label,X,Y\n" + rows).values.tolist() == POINTS.tolist()


@pytest.mark.parametrize(
    "content", [BODY + "Max,1,2\n", "A,1,2\nAverage,3,5\n" + BODY + "Average,1,2\n"], ids=range(2)
)
def test_a_name_or_a_grade_is_no_summary(read, content):
    assert len(read("name,x,y\n" + content).values) == content.count("\n")


def zipped(data):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("in.csv", data)
        archive.writestr("__MACOSX/._in.csv", "litter")
    return file.getvalue()


def zstandard(data):
    return pytest.importorskip("pyarrow").compress(data, "zstd", asbytes=True)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped, zstandard])
def test_compressed_tables_are_read_within_the_memory(read, pack, monkeypatch):
    assert read(pack(PLAIN.encode())).values.tolist() == VALUES
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 50_000)
    with pytest.raises(memory.TooLargeError, match="once unpacked"):
        read(pack(b"1,2\n" * 10_000))


CELLS = [
    "a",
    "",
    " b",
    "=1+1",
    "-",
    "-x",
    "+4",
    "@c",
    "007",
    "é",
    "\u2003=d",
    '"e""f"',
    '"g,;h"',
    '"i\r\nj"',
    "k l",
]
NUMBERS = ["1", "-2.5", "+3", "1e-3", " 4", '"5"', ".5", "6."]


@pytest.mark.parametrize("seed", range(30))
def test_pyarrow_gives_the_same_points_and_the_same_bytes(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    separator, end = rng.choice([",", ";", "\t"]), rng.choice(["\n", "\r\n", "\n\n"])
    rows = [[rng.choice(CELLS), *rng.choice(NUMBERS, 2), rng.choice(CELLS[:6])] for _ in range(12)]
    rows = [
        ["name", "x", "y", "note"],
        ["a", "1.5", "2", "b"],
        *rows,
        [""] * 4,
        ["Total", "", "1", ""],
    ]
    (path := tmp_path / "in.csv").write_bytes(end.join(map(separator.join, rows)).encode())
    result = SimpleNamespace(labels=np.arange(13) - 1, sizes=[], centers=[])
    found = []
    for threshold in (np.inf, 0):
        monkeypatch.setattr(delimited, "WORTH_ARROW", threshold)
        with pytest.warns(UserWarning, match="summary"):
            points = from_table(path, ["x,y"])
        assert (points.table.text_columns() is None) == bool(threshold)
        write_clusters([tmp_path / "out.csv", tmp_path / "centers.csv"], points, result, "cosine")
        found.append((points.values.tolist(), (tmp_path / "out.csv").read_bytes()))
    assert found[0] == found[1]
