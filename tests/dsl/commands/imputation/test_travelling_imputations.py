"""The declaration of imputations goes with the data, through joins, files, do-files and pandas."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, ShareError, read, total
from sharestat.engine.impute import hotdeck

Y = [3, np.nan, 9, 4, 3, 5, 9, 4, 3, 8, 9, 4, 3, 2, 9, 4]
FLONG = pd.DataFrame({"m": np.repeat([0, 1, 2, 3], 4), "id": np.tile([1, 2, 3, 4], 4), "y": Y, "one": 1.0})
STACK = FLONG[FLONG.m > 0]
EXTRA = pd.DataFrame({"id": [1, 2, 3, 4], "z": [1, 0, 1, 0]})
SAVED = "mi declare, imputation(m) id(id)\nsave imputed.dta\n"
IMPORTED = "mi import flong, m(m) id(id) imputed(y) clear\n"


def pooled(run, name="y"):
    result = run(f"total {name}").last
    assert len(result.imputations) == 3 and not any("no longer match" in note for note in result.notes)
    return result.values["estimate"][0]


@pytest.mark.parametrize(
    "step",
    [
        "merge 1:m id using imputed",
        "merge 1:1 id using imputed, keepusing(y)",
        "merge 1:1 _n using imputed",
        "merge id using imputed",
        "joinby id using imputed",
        "clear\nappend using imputed",
        "use y using imputed, clear",
        "use imputed, clear\nrename (m id) (copy person)\nkeep y",
        "use imputed, clear\ncollapse (sum) y, by(one)",
        "use imputed, clear\npreserve\nclear\nrestore",
        "use imputed, clear\nrename y y1\nreshape long y, i(id) j(t)",
    ],
)
def test_each_step_keeps_the_declaration(run, step):
    run(SAVED, STACK)
    assert pooled(run(step, EXTRA)) == pytest.approx(21)


@pytest.mark.parametrize(
    ("step", "expected"), [("append using imputed", 25), ("drop id\ncross using imputed", 16)]
)
def test_rows_without_imputations_go_into_each(run, step, expected):
    run(SAVED, STACK)
    run(step, EXTRA.assign(id=[5, 6, 7, 8], **({"y": 1.0} if "append" in step else {})))
    assert pooled(run, "y" if "append" in step else "one") == pytest.approx(expected)


def test_two_stacks_are_matched_by_their_numbers(run):
    run(SAVED, STACK)
    run("mi declare, imputation(copy) id(id)\nappend using imputed", STACK.rename(columns={"m": "copy"}))
    assert pooled(run) == pytest.approx(42)
    fewer = "mi declare, imputation(m) id(id)\nmerge 1:1 id using imputed"
    assert "2 imputations in the master, and 3" in run.refusal(fewer, STACK[STACK.m < 3])


def test_match_files_keeps_the_declaration(run):
    run(SAVED + "save imputed.sav", STACK)
    run("MATCH FILES /TABLE=* /FILE='imputed.sav' /BY id.", EXTRA, "sps")
    assert pooled(run) == pytest.approx(21)


def test_working_across_the_imputations(run):
    run(SAVED + "egen own = mean(y), by(id)", STACK)
    assert "mi across:" in run.output and run.frame.own.equals(run.frame.y)
    run("mi across: egen average = mean(y), by(id)")
    assert run.frame.average[run.frame.id == 2].tolist() == [5, 5, 5] and pooled(run) == pytest.approx(21)
    assert "one large sample" in run.refusal("mi across: mean y")
    assert run("mi across: collapse y, by(id)").session.imputations is None


def test_a_do_file_sees_all_rows_unless_it_says_mi(run):
    run(IMPORTED + "egen every = total(one)\nmi passive: egen each = total(one)\ncount", FLONG, "do")
    assert set(run.frame.every) == {16} and set(run.frame.each) == {4}
    assert run("total one", suffix="do").last.values["estimate"][0] == 16 and "one sample" in run.output
    run("mi estimate, vceok: total y\nassert e(M_mi) == 3\nmatrix b = e(B_mi)", suffix="do")
    assert run.last.values["estimate"][0] == pytest.approx(21)
    run("assert abs(b[1, 1] - 9) < 1e-9\nmi describe\nassert r(M) == 3 & r(N_incomplete) == 1", suffix="do")
    within, between = np.mean([own.values["se"][0] ** 2 for own in run.last.imputations]), 9 * 4 / 3
    run("mi estimate, nosmall: total y", suffix="do")
    assert run.last.values["df"][0] == pytest.approx(2 * (1 + within / between) ** 2)


def test_mi_merge_and_mi_append(run):
    run("mi set flong\nsave extra", EXTRA.assign(id=[1, 2, 3, 5]), "do")
    run(IMPORTED + "mi merge 1:1 id using extra\nassert r(N_result) == 5\nmi update", FLONG, "do")
    assert len(run.frame) == 20 and "_merge" not in run.frame
    run("mi append using extra\nmi update\nmi estimate: total z", suffix="do")
    assert len(run.frame) == 36 and run.last.values["estimate"][0] == pytest.approx(4)


def test_stata_s_trace_file(run, survey):
    script = "mi set wide\nmi register imputed y educ\nmi impute chained (pmm) y educ = x, add(2) burnin(3)"
    run(script + " savetrace(trace, replace)\nassert r(M) == 2", survey, "do")
    last, drawn = read("trace.dta").iloc[-1], run.frame.y[1200:][survey.y.isna().to_numpy()]
    assert [last.m, last["iter"], last.y_mean, last.y_sd] == pytest.approx([2, 3, drawn.mean(), drawn.std()])


def test_the_old_syntax_of_merge(run):
    run("save a", pd.DataFrame({"id": [1, 1, 1, 2, 4], "a": [1, 2, 3, 4, 5], "other": 0}))
    run("save b", pd.DataFrame({"id": [3, 4], "b": [6, 7]}))
    master = pd.DataFrame({"id": [1, 1, 2, 2, 3], "x": [1, 2, 3, 4, 5]})
    run("merge m:m id using a, keep(match)\nsort id x a", master, "do")
    assert run.frame[["x", "a"]].to_numpy().tolist() == [[1, 1], [2, 2], [2, 3], [3, 4], [4, 4]]
    assert "other" not in run("merge id using a, keep(a)", master, "do").frame
    assert "uniquely" in run.refusal("merge id using a, uniqusing", master, "do")
    assert run("merge using b", master, "do").frame.b[:2].tolist() == [6, 7]
    rows = run("merge id using a b\nsort id", master, "do").frame.drop_duplicates("id")
    assert rows[["_merge1", "_merge2", "_merge"]].to_numpy().tolist() == [[1, 0, 3]] * 2 + [
        [0, 1, 3],
        [1, 1, 3],
    ]


def test_pandas_keeps_the_declaration(run, survey):
    frame = hotdeck(survey, "y", imputation="copy", seed=1).to_pandas()
    run("hotdeck y, imputation(copy)\nsave imputed.sav", survey)
    merged = hotdeck(survey, "y", seed=1).to_pandas().merge(pd.DataFrame({"sex": [1, 2], "z": 1}))
    for own in (frame, frame[frame["copy"] < 4], read("imputed.sav"), merged):
        assert total(Design(own), "w").values["estimate"][0] == pytest.approx(survey.w.sum())
    with pytest.raises(ShareError, match="copy, which numbers them, is gone"):
        Design(frame[["w", "y"]])
    with pytest.warns(UserWarning, match="come from imputations"):
        Design(frame.loc[frame["copy"] == 1, ["w", "y"]])


@pytest.mark.parametrize(
    "step",
    [
        "export delimited out.csv\nuse out.csv, clear",
        "export delimited y using out.csv\nuse out.csv, clear",
        "outsheet y using out.csv, comma\nuse out.csv, clear",
        "export excel y using out.xlsx, firstrow(variables)\nuse out.xlsx, clear",
    ],
)
def test_an_export_is_known_again(run, step):
    run(f"mi declare, imputation(m) id(id)\n{step}", STACK)
    assert pooled(run) == pytest.approx(STACK.y.sum() / 3)


def test_reshape_wide_replaces_the_row_numbers(run):
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "y": [3, np.nan, 5, 4]})
    run("hotdeck y, add(3) seed(1)\ndrop y_f\nreshape wide y, i(id) j(t)", frame)
    assert pooled(run, "y1") == 8
