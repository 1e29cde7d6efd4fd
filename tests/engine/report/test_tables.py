"""Tables from Python: the right number in each cell, in every format."""

import copy
import pickle
import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sharestat.engine import (
    Dataset,
    Design,
    ShareError,
    lincom,
    logit,
    margins,
    mean,
    mlogit,
    ologit,
    regress,
    tabulate,
)
from sharestat.engine.report.files import export
from sharestat.engine.report.model_table import model_table, side_by_side
from sharestat.engine.report.table_one import table_one

HOSTILE = r'=1+1 <b>{\rtf} & 50% $x_1$ "é中"'


@pytest.fixture
def design(survey):
    data = Dataset.of(survey)
    educ = data["educ"].with_meta(label="Education", value_labels={1: "Low", 2: "Medium", 3: HOSTILE})
    data = data.assign({"educ": educ, "age": data["age"].with_meta(label="Age")})
    return Design(data, weight="w", strata="stratum", cluster="psu")


def test_a_table_one_counts_the_levels_of_an_ordered_categorical(survey):
    survey["health"] = pd.Categorical(np.where(survey.poor == 1, "poor", "good"), ordered=True)
    poor = survey.health == "poor"
    rows = cells(table_one(Design(survey), "health"))
    assert ["poor", f"{poor.sum()} ({poor.mean():.1%})"] in rows


def cells(table):
    return [[str(cell) for cell in row] for row in table.grid.rows]


def test_margins_at_a_category_whose_name_is_a_numeral(survey):
    survey["children"] = pd.Categorical(np.resize(["0", "1", "2+"], len(survey)), ordered=True)
    model = regress(Design(survey), "y ~ children")
    for at in ("1", 2):  # by its name, and by its position
        found = margins(model, at={"children": at}).coef().item()
        assert found == pytest.approx(survey.y[survey.children == "1"].mean())


def test_each_term_has_one_row_and_a_factor_its_reference(design):
    short, long = regress(design, "y", "age"), regress(design, "y", "i.educ age")
    rows = cells(model_table([short, long], uncertainty="none", stars=False, decimals=4))
    assert [row[0] for row in rows] == [
        "Age",
        "Education",
        "Low",
        "Medium",
        HOSTILE,
        "Constant",
        "Observations",
        "R²",
    ]
    assert rows[0][1:] == [f"{short.coef()['age']:.4f}", f"{long.coef()['age']:.4f}"]
    assert rows[2][1:] == ["", "ref."]
    assert rows[3][2] == f"{long.coef()['2.educ']:.4f}"


def test_an_interaction_is_one_row_in_either_order_and_each_model_has_its_own_base(design):
    one, other = regress(design, "y", "i.sex##c.age i.educ"), regress(design, "y", "c.age##i.sex ib3.educ")
    rows = {row[0]: row[1:] for row in cells(model_table([one, other], labels=False, uncertainty="none"))}
    assert len([name for name in rows if "#" in name]) == 1
    assert (rows["1.educ"][0], rows["3.educ"][1]) == ("ref.", "ref.")
    assert "ref." not in (rows["1.educ"][1], rows["3.educ"][0])


@pytest.mark.parametrize("eform", [True, False])
def test_exponentiating_later_gives_what_the_model_would(design, eform):
    wanted = logit(design, "poor", "age i.educ", eform=eform, level=90)
    given = logit(design, "poor", "age i.educ", eform=not eform)
    table = side_by_side({"a": given}, eform=eform, level=90).table
    for name in ("estimate", "se", "ci_low", "ci_high", "p"):
        assert table[name].to_numpy() == pytest.approx(wanted.values[name], rel=1e-10)


def test_cut_points_are_never_exponentiated_and_equations_stay_apart(design):
    ordered = ologit(design, "educ", "age")
    table = side_by_side({"a": ordered}, eform=True).table
    assert list(table.estimate[1:]) == pytest.approx(ordered.values["estimate"][1:])
    assert list(table.measure) == ["Odds ratio", "Parameter", "Parameter"]
    words = [row[0] for row in cells(model_table(mlogit(design, "educ", "age", base=1), uncertainty="none"))]
    assert words[:4] == ["Medium", "Age", "Constant", HOSTILE]


def test_a_domain_counts_its_own_observations(design, survey):
    model = regress(design.where(survey.sex == 1), "y", "age")
    assert cells(model_table(model, stats="n"))[-1] == ["Observations", str(model.values["n"][0])]


def test_a_slip_in_a_term_is_refused(design):
    with pytest.raises(ShareError, match="Did you mean age"):
        model_table(regress(design, "y", "age"), keep="agee")


def text_of(path):
    if path.suffix == ".docx":
        return " ".join(
            cell.text for table in docx.Document(path).tables for row in table.rows for cell in row.cells
        )
    if path.suffix == ".xlsx":
        return " ".join(
            str(cell.value) for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row
        )
    return path.read_text()


@pytest.mark.parametrize("suffix", ["docx", "rtf", "tex", "xlsx", "html", "md", "csv", "tsv", "txt"])
def test_every_format_names_ratios_and_can_be_added_to(design, tmp_path, suffix):
    model, path = logit(design, "poor", "age i.educ", eform=True), tmp_path / f"t.{suffix}"
    export(model_table(model), path)
    export(model, path, append=True)
    text = text_of(path)
    assert text.count("Odds ratio") >= 2
    assert "Education" in text
    with pytest.raises(ShareError, match="replace=True"):
        export(model, path)


def test_labels_stay_text(design, tmp_path):
    table = model_table(regress(design, "y", "i.educ"))
    for suffix in ("docx", "xlsx", "rtf", "csv"):
        export(table, tmp_path / f"t.{suffix}")
    assert HOSTILE in text_of(tmp_path / "t.docx")
    assert {cell.data_type for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row} == {
        "s",
        "n",
    }
    assert r"\u123?\u92?rtf\u125?" in text_of(tmp_path / "t.rtf")
    assert "\"'=1+1" in text_of(tmp_path / "t.csv")
    assert r"\& 50\% \$x\_1\$" in table.to_latex()
    assert r"$\pi$" in model_table(regress(design, "y"), title="π").to_latex()
    assert "&lt;b&gt;" in table.to_html()


def test_a_formatted_sheet_keeps_full_precision_and_the_sign(design, tmp_path):
    model = regress(design, "y", "age")
    export(model_table(model), tmp_path / "t.xlsx")
    numbers = [
        c
        for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active
        for c in row
        if isinstance(c.value, float)
    ]
    assert [c.value for c in numbers[:2]] == pytest.approx(
        [model.coef()["age"], model.se()["age"]], rel=1e-15
    )
    assert numbers[1].number_format.startswith('"("0.')


def test_a_word_file_takes_tables_and_figures(design, tmp_path):
    figure = Figure((2, 1))
    export([table_one(design, "age"), (figure, "Figure 1")], tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    assert (len(document.tables), len(document.inline_shapes)) == (1, 1)
    with pytest.raises(ShareError, match="cannot hold a figure"):
        export(figure, tmp_path / "t.tex")


def test_table_one_by_hand(survey):
    survey = survey.dropna(subset="educ").reset_index(drop=True)
    survey.loc[:6, "age"] = np.nan
    survey.loc[7:9, "sex"] = np.nan
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    table = table_one(design, ["age", "i.educ"], by="sex", tests=True, decimals=3)
    rows = cells(table)
    known = survey[survey.sex.notna()]
    for column, own in enumerate([known, *(group for _, group in known.groupby("sex"))], 1):
        aged = own[own.age.notna()]
        average = np.average(aged.age, weights=aged.w)
        sd = np.sqrt(np.average((aged.age - average) ** 2, weights=aged.w) * len(aged) / (len(aged) - 1))
        assert rows[0][column] == f"{average:.3f} ({sd:.3f})"
        assert rows[1][column] == str(len(own) - len(aged))
        assert (
            rows[4][column]
            == f"{(own.educ == 2).sum()} ({100 * own.w[own.educ == 2].sum() / own.w.sum():.3f}%)"
        )
        assert rows[-1][column] == str(len(own))
    assert [row[-1] for row in rows[1:4]] == ["", f"{tabulate(design, 'educ', 'sex').stats['p']:.3f}", ""]
    assert "sex is missing: 3 observations" in table.to_text()


def test_a_group_of_one_makes_no_difference_significant(survey):
    survey.loc[0, "sex"] = 9
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    assert cells(table_one(design, "age", by="sex", tests=True))[0][-1] == "."


def test_a_result_shows_its_test_and_gives_its_numbers(design, tmp_path):
    table = tabulate(design, "educ", "sex")
    assert all(
        re.search(r"F\(.*\) = .*, p ", text)
        for text in (repr(table), table._repr_html_(), table.to_markdown())
    )
    means = mean(design, "y", over="sex")
    assert list(means.coef().index) == list(means.se().index) == list(means.covariance.index)
    assert means.confint().to_numpy() == pytest.approx(means.table[["ci_low", "ci_high"]].to_numpy())
    partly_labelled = mean(
        design.with_data(design.data.assign({"sex": design.data["sex"].with_meta(value_labels={1: "M"})})),
        "y",
        over="sex",
    )
    partly_labelled.tidy().to_parquet(tmp_path / "t.parquet")
    assert pd.read_parquet(tmp_path / "t.parquet").sex[0] == "M"


def test_a_pickle_keeps_numbers_and_labels_but_no_data(design):
    model = logit(design, "poor", "age i.educ", eform=True)
    content = pickle.dumps(model)
    back = pickle.loads(content)
    assert len(content) < 8_000
    assert repr(back) == repr(model)
    assert model_table(back).to_text() == model_table(model).to_text()
    assert lincom(back, "2.educ - 3.educ").values["se"] == pytest.approx(
        lincom(model, "2.educ - 3.educ").values["se"]
    )
    with pytest.raises(ShareError):
        margins(back, "educ")
    assert margins(copy.deepcopy(model), "educ")
    for result in (tabulate(design, "educ", "sex"), margins(model, "educ"), side_by_side({"a": model})):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
