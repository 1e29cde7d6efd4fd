"""What a file holds besides its values survives, and so do the files that a write does not concern."""

import gzip
import re
import signal
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.chart import BarChart, Reference

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.labels import attach_labels, define_labels
from sharestat.engine.data.missing import tagged, tags
from sharestat.engine.data.user_missing import declare_missing
from sharestat.engine.io.files import read_data, write_data
from sharestat.engine.io.spss.compression import _literal_words


def in_pspp(tmp_path, syntax):
    (tmp_path / "p.sps").write_text(syntax, encoding="utf-8")
    command = ["pspp", "--syntax-encoding=UTF-8", "-O", "format=csv", "p.sps"]
    return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("via", ["sav", "dta", "parquet"])
def test_levels_sets_documents_and_date_styles_survive(tmp_path, via):
    shown = "DISPLAY DOCUMENTS.\nMRSETS /DISPLAY NAME=ALL.\nLIST.\n"
    before = in_pspp(
        tmp_path,
        f"""DATA LIST LIST /a_long_name b c (F1) d (EDATE10) p (PCT5.1) s (A300).
BEGIN DATA
1 0 1 03.02.2020 12.5 x
END DATA.
VARIABLE LEVEL a_long_name (NOMINAL) b (ORDINAL) c d p (SCALE).
ADD DOCUMENT 'Wave 9, Plzeň'.
MRSETS /MDGROUP NAME=$d LABEL='Média a b' VARIABLES=a_long_name b VALUE=1 /MCGROUP NAME=$c VARIABLES=b c
  /MDGROUP NAME=$e CATEGORYLABELS=COUNTEDVALUES VARIABLES=b c VALUE=0.
SAVE OUTFILE='first.sav'.
{shown}""",
    )
    write_data(read_data(tmp_path / "first.sav")[0], tmp_path / f"between.{via}")
    write_data(read_data(tmp_path / f"between.{via}")[0], tmp_path / "last.sav")
    after = in_pspp(tmp_path, f"GET FILE='last.sav'.\n{shown}")
    assert "03.02.2020,12.5%" in after
    assert "Média a b" in after
    assert before.endswith(after)
    first, last = (pyreadstat.read_sav(tmp_path / n, metadataonly=True)[1] for n in ("first.sav", "last.sav"))
    assert first.variable_measure == last.variable_measure


def test_edits_in_spss_win(tmp_path):
    long = Column([1.0, 2.0], Meta(value_labels={1.0: "x" * 300}, format="%10.0g"))
    data = Dataset.of({"y": [1.0, 2.0], "same": [1.0, 2.0], "z": long})
    write_data(
        attach_labels(define_labels(data, "yn", {1.0: "Yes", 2.0: "No"}), ["y", "same"], "yn"),
        tmp_path / "a.sav",
    )
    assert read_data(tmp_path / "a.sav")[0]["z"].meta == long.meta
    in_pspp(
        tmp_path,
        "GET FILE='a.sav'.\nVALUE LABELS y z 1 'No' 2 'Yes'.\nFORMATS z (F5.3).\nSAVE OUTFILE='b.sav'.\n",
    )
    edited = define_labels(read_data(tmp_path / "b.sav")[0], "yn", {1.0: "Ja"})
    assert edited["y"].meta.value_labels == edited["z"].meta.value_labels == {1.0: "No", 2.0: "Yes"}
    assert (edited["same"].meta.value_labels, edited["z"].meta.format) == ({1.0: "Ja"}, "%5.3f")


def test_edits_in_stata_win(tmp_path):
    path = tmp_path / "a.dta"
    write_data(Dataset.of({"x": Column([1.0], Meta("a" * 90, {1.0: "Yes", 1.5: "Half"}))}), path)
    path.write_bytes(
        path.read_bytes().replace(b"Yes\0", b"No!\0").replace(b"a" * 80 + b"\0", b"b" * 80 + b"\0")
    )
    meta = read_data(path)[0]["x"].meta
    assert (meta.label, meta.value_labels) == ("b" * 80, {1.0: "No!"})


def test_a_long_characteristic_is_split_for_stata(tmp_path):
    marks = {"_dta[note1]": "ž" * 100_001}
    write_data(Dataset({"x": Column([1.0])}, 1, characteristics=marks), path := tmp_path / "a.dta")
    sizes = [
        struct.unpack("<i", size)[0] - 259 for size in re.findall(b"<ch>(....)", path.read_bytes(), re.S)
    ]
    assert len(sizes) == 3
    assert max(sizes) <= 67_784
    assert read_data(path)[0].characteristics == marks


def test_segments_start_with_five_letters_of_their_string(tmp_path):
    data = Dataset.of({"comment": ["x" * 600], "comments": ["y" * 300]})
    write_data(data, path := tmp_path / "a.sav")
    assert re.findall(rb"\0(COMME\w+)", path.read_bytes().replace(b"\1C", b"\0C"))[:5] == [
        b"COMMENT", b"COMME0", b"COMME1", b"COMMENTS", b"COMME2",
    ]  # fmt: skip
    assert pyreadstat.read_sav(path)[0].iloc[0].tolist() == ["x" * 600, "y" * 300]


def test_many_missing_codes_become_a_range_unless_a_value_lies_between(tmp_path):
    codes = [(code, code) for code in (-1.0, 7.0, 8.0, 9.0)]
    write_data(Dataset.of({"q": declare_missing(Column([1.0, -1, 7, 9]), codes)}), tmp_path / "a.sav")
    assert read_data(tmp_path / "a.sav")[0]["q"].missing.tolist() == [False, True, True, True]
    with pytest.raises(ShareError, match="more user-missing"):
        write_data(Dataset.of({"q": declare_missing(Column([1.0, 7.5]), codes)}), tmp_path / "b.sav")


@given(st.lists(st.lists(st.sampled_from([1, 253]), min_size=8, max_size=8), max_size=40))
def test_literals_that_look_like_codes_are_literals(words):
    expected, waiting = [], 0
    for word in words:
        expected.append(waiting > 0)
        waiting = waiting - 1 if waiting else word.count(253)
    assert _literal_words(np.array(words, np.uint8).ravel().view(np.uint64)).tolist() == expected


@pytest.mark.parametrize("suffix", ["dta", "sav", "zsav", "parquet", "rds"])
def test_answers_stay_narrow_and_exact(tmp_path, suffix):
    rng = np.random.default_rng(1)
    answers = rng.choice([-9.0, 1, 2, 5, np.nan], 3000)
    data = Dataset.of({"a": answers, "b": rng.choice([1.0, 999, tagged(2)], 3000), "w": rng.random(3000)})
    for name in ("first", "second"):
        write_data(data, tmp_path / f"{name}.{suffix}")
        earlier, data = data, read_data(tmp_path / f"{name}.{suffix}")[0]
        for variable in data.names:
            np.testing.assert_array_equal(data[variable].values, earlier[variable].values)
            np.testing.assert_array_equal(tags(data[variable].values), tags(earlier[variable].values))
    assert suffix == "rds" or data["a"].narrow is not None


def test_a_sheet_joins_a_workbook_whose_other_parts_stay(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append([10, "=A1*2"])
    book.active["A1"].number_format = "0.000"
    (chart := BarChart()).add_data(Reference(book.active, 1, 1))
    book.active.add_chart(chart)
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"(</f>)<v ?/?>(</v>)?", rb"\1<v>20</v>", old.read(name)))
    data = Dataset.of({"d": Column([21946.0], Meta(format="%td")), "s": ['=1 <c s="1">']})
    for overwrite in (False, True):
        write_data(data, path, replace=True, into=path, sheet="R&D", overwrite=overwrite)
    with pytest.raises(ShareError, match="already exists"):
        write_data(data, path, replace=True, into=path, sheet="r&d")
    book = openpyxl.load_workbook(path, data_only=True)
    assert book.sheetnames == ["Sheet", "R&D"]
    assert (book.active["B1"].value, book.active["A1"].number_format, len(book.active._charts)) == (
        20,
        "0.000",
        1,
    )
    back = read_data(path, sheet="R&D")[0]
    assert (back["d"].values[0], back["d"].meta.format, back["s"].values[0]) == (21946, "%td", '=1 <c s="1">')


def test_a_far_cell_does_not_widen_every_row(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y"], *([i, 2] for i in range(2000))]:
        book.active.append(row)
    book.active["XFD5"].number_format, book.active["XFD1"] = "0.0", "far"
    book.save(tmp_path / "a.xlsx")
    data = read_data(tmp_path / "a.xlsx")[0]
    assert (data.names, len(data)) == (["x", "y", "far"], 2000)


def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := tmp_path / "a.csv").write_text("x\n1\n")
    path.chmod(0o444)
    with pytest.raises(ShareError, match="read-only"):
        write_data(Dataset.of({"x": [2.0]}), path, replace=True)
    assert path.read_text() == "x\n1\n"


def test_sigterm_leaves_no_partial_copy(tmp_path):
    program = """
import signal
from sharestat.engine.base.whole_files import whole_file
with whole_file("a.dta", replace=False) as scratch:
    scratch.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -signal.SIGTERM
    assert not list(tmp_path.iterdir())


def test_packed_files(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"x;y\n1,5;2\n"))
    assert read_data(tmp_path / "a.csv.gz")[0]["x"].values.tolist() == [1.5]
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("readme.txt", "Read me")
        archive.writestr("data/one.csv", "x\n1\n")
    assert read_data(path)[0]["x"].values.tolist() == [1]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("data/two.csv", "x\n2\n")
    assert read_data(path / "two.csv")[0]["x"].values.tolist() == [2]
    with pytest.raises(ShareError, match="several data files"):
        read_data(path)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(ShareError, match="cannot be unpacked"):
        read_data(path)


@pytest.mark.parametrize(
    ("text", "noted"), [("685.340\t1", True), ("685.340\t0.5", False), ("685340\t1", False)]
)
def test_a_point_that_could_separate_thousands_is_noted(tmp_path, text, noted):
    (tmp_path / "a.txt").write_text(f"total\tw\n{text}\n")
    kinds = [getattr(note, "kind", "") for note in read_data(tmp_path / "a.txt")[1]]
    assert ("ambiguous decimal" in kinds) == noted


def test_lists_and_ids_are_not_taken_for_decimals_or_remarks(tmp_path):
    (tmp_path / "a.csv").write_text('id,q,w\n#1,"1,2",1.5\n#2,3,2\n#3,,\n')
    assert read_data(tmp_path / "a.csv")[0]["q"].values.tolist() == ["1,2", "3", ""]
    (tmp_path / "b.csv").write_text("a;b;c\n1,5;NA;1 234\n2;1;1\n;;\nSource: us;;\n")
    strict = read_data(tmp_path / "b.csv", guess=False, like_stata=True)[0]
    assert len(strict) == 4
    assert all(strict[name].is_string for name in strict.names)


def test_decimal_commas_and_short_floats_are_written(tmp_path):
    single = Column(np.float32([1.3]), Meta(storage="float"))
    write_data(Dataset.of({"f": single, "d": [0.1 + 0.2]}), tmp_path / "a.csv", decimal=",")
    assert (tmp_path / "a.csv").read_text() == "f;d\n1,3;0,30000000000000004\n"
