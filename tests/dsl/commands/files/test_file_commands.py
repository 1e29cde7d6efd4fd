"""use, save, import and export."""

from pathlib import Path

import openpyxl
import pytest

from sharestat.dsl.declarations.declare import find
from sharestat.engine.data.column import Column, Meta

KINDS = ["delimited", "excel", "spss", "sasxport5", "sasxport8"]
PEOPLE = {"Id": ["007", "012", "130"], "sex": Column([1, 2, 3], Meta("Sex", {1.0: "male", 2.0: "female"}))}


def test_use_a_part_and_save_over_the_file(run):
    run("save people\nuse Id if sex > 1 in 1/2 using people, clear", PEOPLE)
    assert run.frame.to_dict("list") == {"Id": ["012"]}
    assert "already exists" in run.refusal("save")
    assert len(run("save, replace\nuse people").frame) == 1
    assert run.session.data.characteristics.keys() <= {"§file"}


def test_save_without_a_name_follows_the_data(run):
    assert "no file yet" in run.refusal("save, replace", PEOPLE)
    run("save a\npreserve\nkeep in 1\nsave b\nrestore\nsave, replace\nuse b")
    assert len(run.frame) == 1


def test_a_failed_use_keeps_the_data(run):
    run("save people", PEOPLE)
    assert "Did you mean people.dta?" in run.refusal("use peeple")
    assert "unknown variable" in run.refusal("use if age > 1 using people")
    assert len(run.frame) == 3


@pytest.mark.parametrize("line", ["use https://localhost/a.dta", "copy http://localhost/a b"])
def test_nothing_is_fetched(run, line):
    assert "does not fetch" in run.refusal(line)


def test_import_delimited_has_statas_defaults(run):
    Path("a.csv").write_text("RX070;Net Income\n011;1,5\n100;2\n")
    assert run("use a.csv").frame.to_dict("list") == {"RX070": ["011", "100"], "Net_Income": [1.5, 2]}
    assert run("import delimited a").frame.to_dict("list") == {"rx070": [11, 100], "netincome": [1.5, 2]}
    run("export delimited b")
    assert Path("b.csv").read_text() == "rx070,netincome\n011,1.5\n100,2\n"
    run('import delim code using a, delimiters(";") stringcols(1) rowrange(3:) clear')
    assert run.frame.to_dict("list") == {"code": ["100"]}
    assert list(run("insheet using a.csv, case").frame) == ["RX070", "NetIncome"]


def test_export_writes_labels_unless_told_not_to(run):
    run("export delimited a\noutsheet using b in 1, nolabel", PEOPLE)
    assert Path("a.csv").read_text() == "Id,sex\n007,male\n012,female\n130,3\n"
    assert Path("b.out").read_text() == 'Id\tsex\n"007"\t1\n'


def test_sheets_of_one_workbook(run):
    run("export excel a, firstrow(varlabels) nolabel\nexport excel sex using a, sheet(Two)", PEOPLE)
    assert "sheetreplace" in run.refusal("export excel a, sheet(Two)")
    run('export excel a in 2, sheet("Two", replace)')
    assert openpyxl.load_workbook("a.xlsx").sheetnames == ["Sheet1", "Two"]
    assert run("import excel a, sheet(Two)").frame.to_dict("list") == {"A": ["012"], "B": ["female"]}
    assert run("import excel a, cellrange(B1:B3) firstrow case(lower)").frame.to_dict("list") == {
        "sex": [1, 2]
    }


def test_managing_files(run):
    run("save a\nmkdir out\ncopy a.dta out\nerase a.dta\nuse out/a", PEOPLE)
    assert not Path("a.dta").exists() and len(run.frame) == 3
    assert "is a folder" in run.refusal("erase out")


@pytest.mark.parametrize(
    "name",
    ["use", "sysuse", "saveold", "insheet", *(f"import {kind}" for kind in KINDS)],
)
def test_examples_end_with_data(run, name):
    run("sysuse share\n" + find(tuple(name.split()))[0].example)
    assert len(run.frame) >= 50
    assert "Synthetic" in run.output


def test_an_empty_file_to_append_to(run):
    run("clear\nsave all, emptyok\ninput x\n1\nend\nappend using all\nsave all, replace\nuse all, replace")
    assert run.frame.x.tolist() == [1]


def test_webuse_reads_a_local_copy_and_never_downloads(run, survey):
    assert "manual.dta is not here, and scripts do not download" in run.refusal("webuse manual", survey)
    run("save manual\nclear\nwebuse manual")
    assert run.session.data.names == list(survey)
    assert "manual.dta, a local copy" in run.session.out.getvalue()


@pytest.mark.parametrize(
    ("script", "sheets"),
    [
        ("use a.xlsx, sheet(Two)\ncollapse sex", ["One", "Two"]),
        ("use a.xlsx, sheet(Two)\nsave copy.dta", ["One", "Two"]),
        ("import excel a.xlsx, sheet(Two) firstrow", ["One", "Two"]),
        ("", ["Sheet1"]),
    ],
)
def test_save_replaces_only_the_sheet_that_was_read(run, script, sheets):
    for sheet in ("One", "Two"):
        run(f"export excel a, sheet({sheet}) firstrow(variables) nolabel", PEOPLE)
    run(f"{script}\ngenerate new = 1\nsave a.xlsx, replace")
    book = openpyxl.load_workbook("a.xlsx")
    assert book.sheetnames == sheets
    assert ["new" in next(page.values) for page in book] == [name != "One" for name in sheets]
    assert ("whole workbook" in run.output) == (not script)
