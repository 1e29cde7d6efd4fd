"""Text files and workbooks as people save them."""

import datetime as dt

import openpyxl
import pytest

from sharestat.engine.base.errors import ShareError
from sharestat.engine.io.decoding import read_text
from sharestat.engine.io.files import read_data

CLEAN = "id,region,income\n007,Liège,1234.5\n012,Köln,\n130,Wien,-0.75\n"
WANTED = {"id": ["007", "012", "130"], "region": ["Liège", "Köln", "Wien"], "income": [1234.5, None, -0.75]}


def values(data):
    return {name: [None if v != v else v for v in data[name].values.tolist()] for name in data.names}


@pytest.fixture
def load(tmp_path):
    def load(content, name="a.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        data, notes = read_data(tmp_path / name, **options)
        return values(data), " ".join(notes)

    return load


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "a.txt").write_bytes(CLEAN.replace("\n", end).encode(encoding))
    text, notes = read_text(tmp_path / "a.txt")
    assert text == CLEAN
    assert bool(notes) == (encoding == "cp1252")


def test_a_given_encoding(load):
    assert load("s\nPlzeň\n".encode("cp1250"), encoding="windows-1250") == ({"s": ["Plzeň"]}, "")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace("1234.5", "1.234,5").replace("0.75", "0,75"),
        CLEAN.replace(",", "\t").replace("1234", "1\u00a0234"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-", "−"),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Incomes\n" + CLEAN,
        "Incomes, 2020\n" + CLEAN,
        "Incomes,,\nby region,,\n,,\n" + CLEAN + ",,\nSource: a survey,,\n",
        "\n\n" + CLEAN.replace("\n", "\n\n , ,\n"),
        CLEAN.replace(",", " , ").replace("Wien", '"Wien"'),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("Köln,", "Köln"),
        *(CLEAN.replace("Köln,", f"Köln,{word}") for word in ("NA", ".", " n/a", ":", "#DIV/0!", ".a")),
    ],
)
def test_the_same_as_a_clean_file(load, text):
    assert load(text)[0] == WANTED


@pytest.mark.parametrize(
    ("text", "wanted", "note"),
    [
        ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}, "decimal commas"),
        ("x;n\n0,5;1.234\n", {"x": [0.5], "n": [1234]}, "decimal commas"),
        ("x;n\n0.5;1.234\n", {"x": [0.5], "n": [1.234]}, ""),
        ('g,n\nAT,"58,687"\n', {"g": ["AT"], "n": [58687]}, "between thousands"),
        ("id\n9007199254740993\n1\n", {"id": ["9007199254740993", "1"]}, "all digits"),
        ("id\n1234567890123456\n", {"id": [1234567890123456]}, ""),
        ("x\n1\n2\nabout 3\n", {"x": ["1", "2", "about 3"]}, 'row 3 holds "about 3"'),
        (
            '"","sch.wide"\n"1","NA"\n"2",NA\n"3","ZA"\n',
            {"v1": [1, 2, 3], "sch_wide": ["NA", "", "ZA"]},
            "is sch_wide",
        ),
        ('"a","b"\n"1",5,6\n"2",7,8\n', {"v1": [1, 2], "a": [5, 7], "b": [6, 8]}, "as from R"),
        ("1,2\n3,4\n", {"v1": [1, 3], "v2": [2, 4]}, "read as data"),
        ("a,a,2020\n1,2,3\n", {"a": [1], "a_2": [2], "v2020": [3]}, "distinct"),
        ("a,b\nx,y\nu v,\n", {"a": ["x", "u v"], "b": ["y", ""]}, ""),
        ("Totals, 2020\n\nsex,total\n1,5\n", {"sex": [1], "total": [5]}, "row 3"),
        ("g,n\na,1\nb,2\nTotal,3\n", {"g": ["a", "b", "Total"], "n": [1, 2, 3]}, "row of totals"),
    ],
)
def test_what_is_guessed_is_said(load, text, wanted, note):
    found, notes = load(text)
    assert found == wanted
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g;n\nAT;1.234\n", r"(?s)1\.234 in n.*decimal\(comma\)"),
        ("g\tn\nAT\t1,234\n", r"decimal\(point\)"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "line 4: 3 fields"),
        ('a,b\n1,2\n3,"x\n4,y\n', "line 3: a quote is never closed"),
        ("a,b,c\n1,2,3\n4,5", "cut short"),
        ("", "no data"),
    ],
)
def test_what_cannot_be_settled_is_refused(load, text, message):
    with pytest.raises(ShareError, match=message):
        load(text)


def test_options_settle_it(load):
    assert load("g;n\nAT;1.234\n", decimal="comma")[0]["n"] == [1234]
    assert load("g;n\nAT;1.234\n", decimal=".")[0]["n"] == [1.234]
    assert load("x\n011\nx\n", numericcols="X")[0] == {"x": [11, None]}
    assert load("x,y\n1,-9\n2,?\n", stringcols=[1], missing=[-9, "?"])[0] == {
        "x": ["1", "2"],
        "y": [None] * 2,
    }
    assert load("a,b\n1,2\n3,4\n5,6\n", rowrange=(3, 3), colrange=(2, None))[0] == {"b": [4]}
    assert load("a  b\n 1 2\n", "a.txt")[0] == {"a": [1], "b": [2]}
    with pytest.raises(ShareError, match="sheet does not apply"):
        load(CLEAN, sheet="x")


def test_a_workbook_as_people_make_it(tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ["Incomes"],
        [],
        ["id", " region", "income", "born"],
        ["007", "Liège ", "1.234,5", dt.date(1960, 1, 3)],
    ]
    for row in [*rows, [], ["012", "Köln", "NA"], [130, "Wien", -0.75], [], ["Source: a survey"]]:
        book.active.append(row)
    book.create_sheet("Other").append(["x"])
    book["Other"].append(["=1+1"])
    book.save(tmp_path / "a.xlsx")
    data, notes = read_data(tmp_path / "a.xlsx")
    assert values(data) == WANTED | {"born": [2, None, None]}
    assert "sheet()" in notes[0]
    assert "no stored result" in read_data(tmp_path / "a.xlsx", sheet="other")[1][0]
