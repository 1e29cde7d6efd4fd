"""Exports, plots and the report: the right numbers, and labels that stay text."""

import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sharestat.dsl.tools.html_report import html_report
from sharestat.engine import Dataset, Design, mean
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.missing import tagged
from sharestat.engine.plots import plot_estimates, plot_missing, plot_weights

FORMULA, MARKUP = '=HYPERLINK("x")', r"<script>a|b*_\input{x} $\frac{1$ 50%"
TABLE = "csplan, weight(w) strata(stratum) cluster(psu)\ntabulate country poor, row se\n"


@pytest.fixture
def hostile(survey):
    return survey.assign(country=np.where(survey.country == "AT", FORMULA, MARKUP))


def test_a_workbook_has_full_precision_and_no_formula(run, hostile):
    run(TABLE + "export results using out.xlsx", hostile)
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    table = pd.read_excel("out.xlsx", header=2, nrows=4)
    assert set(table.country) == {FORMULA, MARKUP}
    assert table.se.to_numpy() == pytest.approx(run.last.values["se"], rel=1e-15)
    assert "already exists" in run.refusal("export results using out.xlsx")


def test_csv_has_full_precision_and_no_formula(run, hostile):
    run(TABLE + "generate minus = -y\nmean minus\nexport results out.csv", hostile)
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_text())))
    assert {row["country"] for row in rows} == {f"'{FORMULA}", MARKUP, "Total", ""}
    assert [float(row["estimate"]) for row in rows if row["term"] == "minus"] == list(
        run.last.values["estimate"]
    )


def test_documents_escape_labels(run, hostile):
    run(TABLE + "export results a.md\nexport results a.tex\nexport results a.html", hostile)
    markdown, latex, html = (Path(f"a.{suffix}").read_text() for suffix in ("md", "tex", "html"))
    assert "<script" not in markdown + latex + html + html_report(run.session)
    assert r"a\|b\*\_" in markdown
    assert r"\textbackslash{}input\{x\}" in latex
    assert r"50\%" in latex
    for text in (markdown, latex, html):
        assert f"{run.last.values['estimate'][0]:.4f}" in text


def test_models_stand_side_by_side(run, survey):
    run(
        "regress y x\nestimates store a\nregress y age x\nestimates store b\nexport results * using m.md",
        survey,
    )
    rows = {
        line.split("|")[1].strip(): line.split("|")[2:4]
        for line in Path("m.md").read_text().splitlines()
        if "|" in line
    }
    assert [float(cell.strip(" \\*")) for cell in rows["x"]] == pytest.approx(
        [run.results[0].values["estimate"][0], run.last.values["estimate"][1]], abs=1e-3
    )
    assert rows["age"][0].strip() == ""
    assert "unknown stored estimate c" in run.refusal("export results c using n.md")


def test_a_plot_draws_the_estimates_and_their_intervals(survey):
    result = mean(Design(survey, weight="w"), "y", over=["educ", "sex"])
    panel = plot_estimates(result, series="sex").axes[0]
    for number, (points, bars) in enumerate(zip(panel.lines, panel.collections, strict=True)):
        own = result.table.iloc[number::2]
        assert points.get_xdata() == pytest.approx(own.estimate)
        assert np.array(bars.get_segments())[:, :, 0] == pytest.approx(own[["ci_low", "ci_high"]].to_numpy())
    assert [label.get_text() for label in panel.get_yticklabels()] == ["educ = 1", "educ = 2", "educ = 3"]


def test_non_response_leaves_out_the_inapplicable():
    answers = Column(
        [1, tagged(1), tagged(2), 1, tagged(1)], Meta(value_labels={".a": "Not applicable", ".b": "Refusal"})
    )
    panel = plot_missing(Dataset.of({"x": answers, "g": [1, 1, 1, 1, 2]}), "x", by="g").axes[0]
    assert [text.get_text() for text in panel.texts] == ["33.3", "not asked"]


def test_every_positive_weight_is_in_a_histogram(survey):
    survey.loc[:9, "w"] = 0
    assert (
        sum(panel.patches[0].get_data().values.sum() for panel in plot_weights(survey, "w", by="sex").axes)
        == 590
    )


def test_graphs_are_saved_in_each_format_and_reported(run, hostile):
    run(TABLE + "graph, saving(a.png)\ngraph export a.pdf\ngraph export a.svg", hostile)
    assert Path("a.png").read_bytes()[1:4] == b"PNG"
    assert Path("a.pdf").read_bytes()[:4] == b"%PDF"
    assert not [node for node in ElementTree.parse("a.svg").iter() if node.tag.endswith("script")]
    assert html_report(run.session).count("data:image/svg+xml") == 1
    assert ".png, .svg, .pdf" in run.refusal("graph export a.gph")


def test_a_skipped_graph_is_never_replaced_by_an_older_one(run, survey):
    run(TABLE + "graph\nqnorm y\ngraph export a.png", survey)
    assert not Path("a.png").exists()
    assert "no graph was drawn" in " ".join(run.output.split())
