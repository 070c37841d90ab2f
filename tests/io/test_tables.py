import pytest

from fms._io.errors import FileError
from fms._io.points import from_table

VALUES = [[1.5, 1200.25], [-2.0, 3.0]]
PLAIN = "name,x,y\nZoë,1.5,1200.25\nAna,-2,3\n"


@pytest.fixture
def read(tmp_path):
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
        ("1,oops\n3,4\n5,6\n", "row 1, column 2: 'oops'"),
        ("oops,2\n3,4\n5,6\n", "row 1, column 1: 'oops'"),
        ("nan,nan\n3,4\n5,6\n", "row 1, column 1"),
        ("x,y\num,mm\n1,2\n", "row 2, .* units"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "row 2 has 4 cells"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "row 2 has an unmatched quote"),
        ("x;y\n1,5;2,5\n3,5;4.5\n", "row 3, column y: '4.5' does not use the decimal mark"),
        ("x\ty\n1,234\t5\n", "row 2, column x: '1,234' .* --decimal"),
        ("x;y\n1.234;5\n", "--decimal"),
        ("size\n1,5\n2,5\n", "--decimal"),
        ("x,y\n", "no rows of numbers"),
        (b"PK\x03\x04", "save it as CSV"),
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


def test_totals_and_row_numbers_are_pointed_out(read):
    with pytest.warns(UserWarning, match="row 4 holds totals"):
        assert read(PLAIN + "Total,-0.5,1203.25\n").values.tolist() == VALUES
    with pytest.warns(UserWarning, match="column id counts the rows"):
        read("id,x\n" + "".join(f"{i},2.5\n" for i in range(9)))
