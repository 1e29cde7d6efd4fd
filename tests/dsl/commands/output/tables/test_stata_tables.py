"""Stata's commands for tables: their cells, and a script that goes on when one cannot be made."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from sharestat.dsl.declarations.unwritten import Unwritten
from sharestat.dsl.tools.check import check_source
from sharestat.dsl.tools.html_report import html_report
from sharestat.engine.syntax.source import Source

MODELS = "eststo a: regress y age\neststo b: regress y age i.educ\n"
SVY = "svyset psu [pw=w], strata(stratum)\n"


def rows_of(path, delimiter=","):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.reader(file, delimiter=delimiter))


def unwritten(run):
    return list(run.session.state(Unwritten).files)


def test_esttab_has_each_models_numbers(run, survey):
    run(
        MODELS
        + 'estadd local fe "Yes"\nestadd scalar q = 2 : a\nesttab using t.csv, plain se r2 scalars(fe q)',
        survey,
        "do",
    )
    rows = rows_of("t.csv")
    a, b = run.results
    at = next(i for i, row in enumerate(rows) if row[0] == "age")
    assert [float(cell) for cell in rows[at][1:]] == pytest.approx(
        [a.coef()["age"], b.coef()["age"]], rel=1e-4
    )
    assert [float(cell) for cell in rows[at + 1][1:]] == pytest.approx(
        [a.se()["age"], b.se()["age"]], rel=1e-4
    )
    assert rows[-3:] == [
        ["R²", f"{a.stats['r2']:.3f}", f"{b.stats['r2']:.3f}"],
        ["fe", "", "Yes"],
        ["q", "2", ""],
    ]


def test_esttab_shows_coefficients_unless_told_as_stata_does(run, survey):
    run("logistic poor age\nesttab using b.csv, plain\nesttab using e.csv, eform b(6) nostar", survey, "do")
    ratio = run.last.coef()["age"]
    assert float(next(row[1] for row in rows_of("b.csv") if row[0] == "age")) == pytest.approx(
        np.log(ratio), rel=1e-3
    )
    assert ["age", f"{ratio:.6f}"] in rows_of("e.csv")
    assert ["", "Odds ratio"] in rows_of("e.csv")


def test_a_csv_for_excel_keeps_labels_that_look_like_dates_or_numbers(run, survey):
    script = 'label define e 1 "007" 2 "1-2" 3 "3+"\nlabel values educ e\nregress y i.educ\n'
    run(script + "esttab using t.csv, label\nesttab using p.csv, label plain", survey, "do")
    assert {'="(1)"', '="007"', '="1-2"', "3+"} <= {cell for row in rows_of("t.csv") for cell in row}
    assert "1-2" in [row[0] for row in rows_of("p.csv")]


def test_stars_follow_the_levels(run, survey):
    run("regress y age x", survey, "do")
    p = run.last.pvalue()["age"]
    run(f"esttab using t.csv, plain star(+ {p * 1.01:.8g} * {p * 0.99:.8g})")
    assert next(row[1] for row in rows_of("t.csv") if row[0] == "age").endswith("+")


def test_latex_keeps_the_scripts_own_commands_and_escapes_labels(run, survey):
    run(
        'label variable age "Age & 50%"\n'
        + MODELS
        + r'esttab using t.tex, label title(A\label{t}) stats(r2, labels("\(R^2\)"))',
        survey,
        "do",
    )
    text = Path("t.tex").read_text()
    assert all(part in text for part in (r"Age \& 50\%", r"\caption{A\label{t}}", r"\(R^2\)", r"\toprule"))
    run(r'esttab using u.tex, postfoot("\bottomrule \multicolumn{@span}{l}{x}\\ \end{tabular}}")')
    own = Path("u.tex").read_text()
    assert r"\multicolumn{3}{l}{x}" in own
    assert own.count("{") == own.count("}")


def test_estpost_counts_the_rows_behind_its_numbers(run, survey):
    survey.loc[:49, "educ"] = np.nan
    run("estpost tabstat age, by(educ)\nesttab using t.csv, plain cells(mean)", survey, "do")
    assert ["N", str(survey[["age", "educ"]].dropna().shape[0])] in rows_of("t.csv")
    run("estpost tabstat age, by(educ) missing\nesttab using m.csv, plain cells(mean)")
    assert ["N", str(survey.age.count())] in rows_of("m.csv")
    run("estpost correlate age y educ")
    assert "listwise" in run.output


def test_standardised_coefficients(run, survey):
    run("regress y age x\nesttab using t.csv, plain beta(6) not", survey, "do")
    used = survey[["y", "age", "x"]].dropna()
    assert ["x", f"{run.last.coef()['x'] * used.x.std() / used.y.std():.6f}"] in rows_of("t.csv")


def test_estpost_gives_esttab_descriptive_tables(run, survey):
    survey.loc[:49, "x"] = np.nan
    run(
        'estpost summarize age x, listwise\nesttab using s.csv, plain cells("count mean(fmt(4))")',
        survey,
        "do",
    )
    used = survey[["age", "x"]].dropna()
    assert ["age", str(len(used)), f"{used.age.mean():.4f}"] in rows_of("s.csv")
    run("estpost tabstat age, by(educ) statistics(sd)\nesttab using g.csv, plain cells(sd(fmt(4)))")
    assert ["2", f"{survey.age[survey.educ == 2].std():.4f}"] in rows_of("g.csv")
    run("estpost ttest age x, by(sex)\nesttab using t.csv, plain b(4)")
    assert ["x", f"{-survey.groupby('sex').x.mean().diff().iloc[1]:.4f}"] in rows_of("t.csv")
    run("estpost correlate age x y, matrix\nesttab using c.csv, plain unstack not b(4)")
    assert ["y", *(f"{survey.y.corr(survey[name]):.4f}" for name in ("age", "x", "y"))] in rows_of("c.csv")
    run("estpost tabulate educ sex\nesttab using f.csv, plain unstack cells(b)")
    assert [
        "3",
        *map(str, survey[survey.educ == 3].groupby("sex").size()),
        str((survey.educ == 3).sum()),
    ] in rows_of("f.csv")


def test_estpost_keeps_levels_apart_that_share_a_label(run, survey):
    script = 'label define e 1 "Other" 2 "Other" 3 "Total"\nlabel values educ e\n'
    run(script + "estpost tabulate educ\nesttab using f.csv, plain cells(b)", survey, "do")
    run('estpost tabstat age x, by(educ)\nesttab using m.csv, plain cells("age(fmt(3))")')
    for code, name in enumerate(["Other (1)", "Other (2)", "Total (3)"], 1):
        assert [name, str((survey.educ == code).sum())] in rows_of("f.csv")
        assert ["mean", f"{survey.age[survey.educ == code].mean():.3f}"] in rows_of("m.csv")


def test_eststo_under_by_keeps_each_group(run, survey):
    run("bysort sex: eststo: regress y age\nesttab using t.csv, plain b(5)", survey, "do")
    assert ["age", *(f"{result.coef()['age']:.5f}" for result in run.results)] in rows_of("t.csv")


def test_esttab_has_the_intervals_of_a_posted_table(run, survey):
    run(SVY + "estpost svy: tabulate educ, percent ci level(90)\nesttab using t.txt, ci(4)", survey, "do")
    first, text = run.last.table.iloc[0], Path("t.txt").read_text()
    assert f"[{first.ci_low:.4f}, {first.ci_high:.4f}]" in text
    assert "90% confidence intervals" in text
    run("esttab, ci level(99)")
    assert "No model has the statistic ci" in run.output


def test_outreg2_grows_and_never_overwrites_an_earlier_run(run, survey):
    Path("old.txt").write_text("earlier columns")
    script = "regress y age\noutreg2 using o, replace dec(3) noaster\nregress y x age\n"
    run(script + "outreg2 using o, dec(3) noaster addtext(FE, Yes)\noutreg2 using old.txt", survey, "do")
    rows = rows_of("o.txt", "\t")
    assert ["age", *(f"{result.coef()['age']:.3f}" for result in run.results)] in rows
    assert ["FE", "", "Yes"] in rows
    assert (Path("old.txt").read_text(), unwritten(run)) == ("earlier columns", ["old.txt"])


def test_etable_shows_a_model_as_it_was_printed(run, survey):
    run("logit poor age, or\netable\nlogit poor age\netable, append export(t.md)", survey, "do")
    text = Path("t.md").read_text()
    assert "poor Odds ratio | poor Coefficient" in text
    assert (
        f"| age | {run.results[0].coef()['age']:.3f} | {run.last.coef()['age']:.3f} |".replace(
            "-0.000", "0.000"
        )
        in text
    )


def test_tabout_cumulates_down_each_column(run, survey):
    run("tabout poor educ sex using t.txt, cells(cum) format(2)", survey, "do")
    known = survey.dropna(subset="educ")
    shares = [100 * (own.educ <= 2).mean() for own in (*(g for _, g in known.groupby("sex")), known)]
    assert ["2", *(f"{share:.2f}" for share in shares)] in rows_of("t.txt", "\t")


def test_tabout_by_hand(run, survey):
    survey = survey.dropna(subset="educ").reset_index(drop=True)
    run("tabout educ poor sex using t.txt [iw=w], c(col) f(3) npos(col)", survey, "do")
    shares = [
        100 * own.w[own.educ == 2].sum() / own.w.sum()
        for own in (*(g for _, g in survey.groupby("sex")), survey)
    ]
    assert ["2", *(f"{share:.3f}" for share in shares), str((survey.educ == 2).sum())] in rows_of(
        "t.txt", "\t"
    )
    run(SVY + "tabout educ sex using s.txt, svy c(col se) f(5)\nsvy: tabulate educ sex, column se")
    cell = run.last.table.iloc[0]
    assert next(row for row in rows_of("s.txt", "\t") if row[0] == "1")[1:3] == [
        f"{cell.estimate:.5f}",
        f"({cell.se:.5f})",
    ]


@pytest.mark.r
def test_r_agrees_with_the_estimates_behind_a_table_one(run, survey, agrees):
    survey.loc[:20, "age"] = np.nan
    script = "csplan, weight(w) strata(stratum) cluster(psu)\n"
    run(
        script + "dtable age i.educ if poor == 0, by(sex, tests) continuous(y, statistics(median quartiles))",
        survey,
    )
    assert run.output.count("Overall") == 1
    agrees(*run.results)


def test_putexcel_writes_cells_and_keeps_other_sheets(run, survey):
    run(
        'putexcel set p, sheet(one) replace\nputexcel A1 = "=1+1" B1 = (1/3) C1=(.), bold\n'
        'putexcel set p, sheet("two") modify open\nmatrix M = (1,2\\3,4)\n'
        "putexcel B2 = matrix(M'), names nformat(number_d2)\nputexcel A1 = formula(C3+1)",
        survey,
        "do",
    )
    assert unwritten(run) == ["p.xlsx"]
    run("putexcel save")
    one, two = openpyxl.load_workbook("p.xlsx")
    assert [(c.value, c.data_type) for c in one[1][:2]] == [("=1+1", "s"), (pytest.approx(1 / 3), "n")]
    assert (two["D3"].value, two["B4"].value, two["D3"].number_format, two["A1"].data_type) == (
        3,
        "c2",
        "0.00",
        "f",
    )
    assert not unwritten(run)


def test_putexcel_never_writes_to_the_previous_workbook(run, survey):
    run("putexcel set a.xlsx\nputexcel A1 = 1\nputexcel set nowhere/b.xls\nputexcel A1 = 2", survey, "do")
    assert openpyxl.load_workbook("a.xlsx").active["A1"].value == 1
    assert unwritten(run) == ["nowhere/b.xls"]


@pytest.mark.parametrize(
    "line",
    [
        "esttab using t.csv, transform(exp(@) exp(@))",
        "esttab nosuch using t.csv",
        "esttab using t.csv, cells(b & se)",
        "esttab using t.csv, star(* many)",
        "esttab using t.csv, title(x) (y)",
        "outreg2 using t.csv, stats(coef corr)",
        "tabout nosuch using t.csv",
        "etable, margins export(t.csv)",
        "xml_tab a, save(t.csv)",
    ],
)
def test_a_table_that_cannot_be_made_is_skipped_and_listed(run, survey, line):
    run(f"{MODELS}quietly {line}\nscalar went_on = 1", survey, "do")
    assert run.session.scalars["went_on"] == 1
    assert not Path("t.csv").exists()
    assert unwritten(run) == ["t.csv"]
    assert "Not written" in html_report(run.session)


def test_a_file_that_exists_is_kept_and_listed(run, survey):
    Path("t.rtf").write_text("mine")
    run(MODELS + "esttab using t.rtf\nesttab using t.rtf, append", survey, "do")
    assert (Path("t.rtf").read_text(), unwritten(run)) == ("mine", ["t.rtf"])


def test_check_lists_the_files_that_would_not_be_written():
    script = (
        "esttab using a.csv, margin\nesttab using b.csv, se $more\n"
        "twoway function y = x\ngraph export c.png\n"
        "histogram x\ngraph export d.png\nqnorm x\ngraph export e.png\nputdocx save f.docx\n"
    )
    problems, notes = check_source(Source("a.do", script))
    assert not problems
    assert [name for name in "abcdef" if any(f": {name}." in note for note in notes)] == list("acef")
