"""Dates, formats, the dictionary and restructuring."""

from pathlib import Path

import numpy as np
import pytest

from sharestat.engine.io.files import read_data

DATES = """DATA LIST LIST /g (F1) d (EDATE10) y (F4).
BEGIN DATA
1 01.01.2010 2010
1 01.02.2010 95
2 01.03.2012 2012
END DATA.
"""


def test_a_user_missing_date_is_still_a_date(syntax):
    run = syntax(
        DATES
        + """MISSING VALUES d (13484361600).
VALUE LABELS d 13481683200 'first'.
STRING l (A5).
COMPUTE l = VALUELABEL(d).
AUTORECODE d /INTO n.
SORT CASES BY d (D).
SAVE TRANSLATE OUTFILE='d.csv' /TYPE=CSV /KEEP=d /REPLACE."""
    )
    assert run.frame.y.tolist() == [2012, 95, 2010]
    assert run.frame.l.tolist() == ["", "", "first"]
    assert Path("d.csv").read_text().split() == ["2012-03-01", "2010-02-01", "2010-01-01"]


def test_a_time_can_be_negative_or_longer_than_a_day(syntax):
    run = syntax(
        DATES
        + """RECODE y (2010 = 108900) (95 = -90) (2012 = 1.5) INTO t.
FORMATS t (TIME8).
LIST t.
SAVE TRANSLATE OUTFILE='t.csv' /TYPE=CSV /KEEP=t /REPLACE."""
    )
    assert Path("t.csv").read_text().split() == ["30:15:00", "-00:01:30", "00:00:01.500"]
    assert "30:15:00" in run.output


WIDE = """DATA LIST LIST /id a1 a2 (F2) s1 s2 (A3).
BEGIN DATA
1 2 9 x y
2 6 . z ''
END DATA.
MISSING VALUES a1 (9).
VALUE LABELS a1 9 'Unknown'.
"""
AS_IN_PSPP = {
    "match": DATES
    + "SAVE OUTFILE='t.sav' /RENAME (y = y2).\nCOMPUTE e = DATE.MOYR(1, y).\nSORT CASES BY e.\n"
    "MATCH FILES /FILE=* /DROP=d.\nRENAME VARIABLES (e = d).\nMATCH FILES /FILE=* /TABLE='t.sav' /BY d.",
    "add": DATES + "SAVE OUTFILE='t.sav'.\nCOMPUTE e = DATE.DMY(2, 3, y).\nEXECUTE.\nDELETE VARIABLES d.\n"
    "RENAME VARIABLES (e = d).\nADD FILES /FILE='t.sav' /FILE=*.",
    "aggregate": DATES + "AGGREGATE OUTFILE=* /BREAK=g /s = SD(d) /m = MEAN(d) /f = MIN(d).\n"
    "FORMATS m (EDATE10).\nCOMPUTE k = m - f.",
    "formats": DATES + "COMPUTE e = d + 86400.\nFORMATS e (ADATE10) d (F12).\nCOMPUTE k = e - d.",
    "functions": DATES + "COMPUTE a = XDATE.JDAY(d) + XDATE.WEEK(d).\nCOMPUTE b = DATE.WKYR(5, y).\n"
    "COMPUTE c = DATE.YRDAY(y, 3).\n"
    "STRING t (A30).\nCOMPUTE t = CONCAT(STRING(d, DATE11), STRING(d, ADATE8), STRING(d, MOYR8)).",
    "fortran": "DATA LIST FIXED RECORDS=2 /k 1 a b (1X, F2.0, F4.2) c1 TO c2 s (T2, 2F1, /, A2).\n"
    "BEGIN DATA\n19011234\nxy\nEND DATA.",
    "comma": "DATA LIST LIST /s (A6).\nBEGIN DATA\n'1,5'\nEND DATA.\nSET DECIMAL=COMMA.\n"
    "COMPUTE x = NUMBER(s, F6.1).\nCOMPUTE s = STRING(x, F4.2).",
}


@pytest.mark.parametrize("name", AS_IN_PSPP)
def test_as_in_pspp(like_pspp, name):
    like_pspp(AS_IN_PSPP[name])


def test_formats_and_levels_are_saved(syntax):
    syntax(
        DATES + "COMPUTE e = d.\nFORMATS e (SDATE10) y (PCT6.1).\n"
        "VARIABLE LEVEL g (ORDINAL).\nSAVE OUTFILE='o.sav'."
    )
    data = read_data("o.sav")[0]
    assert data["e"].values.tolist() == data["d"].values.tolist()
    assert [data[name].meta.spss_format for name in "dey"] == ["EDATE10.0", "SDATE10.0", "PCT6.1"]
    assert data["g"].meta.measure == "ordinal"


def test_statistics_of_a_date_are_in_seconds_however_it_was_made(syntax):
    first, second = syntax(DATES + "COMPUTE e = d.\nDESCRIPTIVES d e.").results[0].values["estimate"]
    assert first == second


@pytest.mark.parametrize("in_block", ["", "COMPUTE #i = 1.\n"])
def test_apply_dictionary(syntax, in_block):
    data = syntax(f"""{WIDE}{in_block}VALUE LABELS a2 2 'Two'.
APPLY DICTIONARY FROM * /SOURCE VARIABLES=a1 /TARGET VARIABLES=a2 new /NEWVARS
  /VARINFO MISSING VALLABELS=MERGE.
COMPUTE k = MISVAL(a2).
SAVE OUTFILE='d.sav'.
MISSING VALUES a1 ().
VALUE LABELS a1.
APPLY DICTIONARY FROM 'd.sav'.""").session.data
    assert data["k"].values.tolist() == [1, 1]
    assert data["a2"].meta.value_labels == {2: "Two", ".a": "Unknown"}
    assert data["new"].meta.value_labels == data["a1"].meta.value_labels == {".a": "Unknown"}


def test_variables_to_cases_and_back(syntax):
    stack = WIDE + "VARSTOCASES /ID=row /MAKE a 'A' FROM a1 a2 /MAKE s FROM s1 TO s2 /COUNT=n "
    frame = syntax(stack + "/INDEX=item(a).").frame
    assert list(frame) == ["row", "id", "n", "item", "a", "s"]
    assert (frame.item.tolist(), frame.n.tolist()) == (["a1", "a2", "a1"], [2, 2, 1])
    np.testing.assert_array_equal(frame.a, [2, np.nan, 6])
    assert len(syntax(stack + "/NULL=KEEP.").frame) == 4
    data = syntax(stack + "/INDEX=wave.\nCASESTOVARS /ID=id /INDEX=wave /SEPARATOR='' /DROP=n.").session.data
    assert data.names == ["id", "row", "a1", "a2", "s1", "s2"]
    assert (data["s2"].values.tolist(), data["a2"].keys(data["a2"].values)) == (["y", ""], [".a", "."])


def test_flip(syntax):
    frame = syntax(WIDE + "FLIP VARIABLES=id a1 /NEWNAMES=s1.").frame
    assert frame.to_dict("list") == {"CASE_LBL": ["id", "a1"], "x": [1, 2], "z": [2, 6]}


def test_text_on_the_left_and_macros_within_commands(syntax):
    frame = syntax(
        WIDE
        + """DEFINE !which ()
s1.
!ENDDEFINE.
COMPUTE SUBSTR(s1, 2, 1) = 'ab'.
IF (id = 1) CHAR.SUBSTR(s2, 3) = !which."""
    ).frame
    assert (frame.s1.tolist(), frame.s2.tolist()) == (["xa", "za"], ["y x", ""])


def test_a_table_shows_the_listed_categories(syntax):
    data = "DATA LIST FREE /e.\nBEGIN DATA\n1 1 2 3 9\nEND DATA.\nMISSING VALUES e (9).\n"
    table = data + "CTABLES /TABLE e [C][COUNT] /CATEGORIES VARIABLES=e "
    for listed, counts in (
        ("[1, 2] TOTAL=YES", [2, 1, 3]),
        ("[1, 9]", [2, 1]),
        ("MISSING=INCLUDE", [2, 1, 1, 1]),
    ):
        assert syntax(f"{table}{listed}.").results[0].values["estimate"].tolist() == counts


@pytest.mark.parametrize("limits", [["1E9"], ["90000", "90000"]])
def test_a_loop_that_would_run_for_hours_is_refused(run, limits):
    loops = "".join(f"LOOP #i{at} = 1 TO {limit}.\n" for at, limit in enumerate(limits))
    text = WIDE + loops + "COMPUTE id = id + 1.\n" + "END LOOP.\n" * len(limits)
    assert "Check" in run.refusal(text, suffix="sps")


def test_an_included_file_is_read_in_its_encoding(syntax, tmp_path):
    (tmp_path / "i.sps").write_bytes("STRING t (A9).\nCOMPUTE t = 'Plzeň'.\n".encode("cp1250"))
    assert syntax(WIDE + "INSERT FILE='i.sps' ENCODING='windows-1250'.").frame.t[0] == "Plzeň"
    assert "Windows-1252" in syntax(WIDE + "INSERT FILE='i.sps'.").output
