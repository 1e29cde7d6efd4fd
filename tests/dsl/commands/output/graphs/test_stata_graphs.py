"""Stata's graphs: what is drawn, and what is never drawn in its place."""

from pathlib import Path

import numpy as np
import pytest

from sharestat.dsl.commands.output.graphs.memory import Graphs
from sharestat.dsl.declarations.unwritten import Unwritten
from sharestat.dsl.tools.html_report import html_report


def last(run):
    return run.session.state(Graphs).last


def legend(run):
    return [
        text.get_text() for ax in last(run).figure.axes if ax.get_legend() for text in ax.get_legend().texts
    ]


def test_bars_are_weighted_statistics_of_their_own_category(run, survey):
    run("graph bar y [pw=w] if age > 55, over(sex) over(educ, sort(1) descending) asyvars", survey, "do")
    used = survey[(survey.age > 55) & survey.y.notna()]

    def average(rows):
        return np.average(rows.y, weights=rows.w)

    order = sorted((1, 2, 3), key=lambda level: -average(used[used.educ == level]))
    chart = last(run).content
    assert list(chart.x.ticks.values()) == [str(level) for level in order]
    for mark, (_, own) in zip(chart.panels[0].marks, used.groupby("sex"), strict=True):
        assert mark.y == pytest.approx([average(own[own.educ == level]) for level in order])


def test_stacked_percentages_reach_100_and_panels_have_their_own_rows(run, survey):
    survey = survey.dropna(subset="educ").reset_index(drop=True)
    run("graph hbar (count), over(educ) over(poor) asyvars stack percentages by(sex)", survey, "do")
    for panel, (_, own) in zip(last(run).content.panels, survey.groupby("sex"), strict=True):
        assert panel.marks[-1].y == pytest.approx([100, 100])
        assert panel.marks[0].y == pytest.approx(100 * (own.educ == 1).groupby(own.poor).mean())


def test_the_designs_weight_applies_to_a_histogram(run, survey):
    survey = survey.dropna(subset="educ").reset_index(drop=True)
    run("csplan, weight(w)\nhistogram educ, discrete percent", survey)
    assert last(run).content.panels[0].marks[0].y == pytest.approx(
        100 * survey.groupby("educ").w.sum() / survey.w.sum()
    )
    assert "weighted by w" in run.output


def test_each_plot_has_its_own_rows_and_all_have_the_graphs(run, survey):
    run(
        'twoway (scatter y x if sex == 1) (lfitci y x [aw=w]) if educ < 3, legend(order(3 "Fit" 1))',
        survey,
        "do",
    )
    used = survey[survey.educ < 3].dropna(subset=["y", "x"])
    points, band, line = last(run).content.panels[0].marks
    assert points.x == pytest.approx(used.x[used.sex == 1])
    assert line.y == pytest.approx(np.polyval(np.polyfit(used.x, used.y, 1, w=np.sqrt(used.w)), line.x))
    assert ((band.low < line.y) & (line.y < band.y)).all()
    assert legend(run) == ["Fit", "y"]


@pytest.mark.parametrize("keys", [(1, 2), (3, 4)])
def test_marginsplots_legend_has_statas_keys(run, survey, keys):
    script = "regress y i.sex##c.age\nmargins sex, at(age=(50 70))\n"
    run(script + f'marginsplot, legend(order({keys[1]} "Second" {keys[0]} "First"))', survey, "do")
    assert legend(run) == ["Second", "First"]
    assert last(run).content.panels[0].marks[0].y == pytest.approx(run.last.values["estimate"][::2])


def test_a_second_axis_has_its_own_scale_and_title(run, survey):
    run('twoway scatter y x || scatter w x, yaxis(2) ytitle("Weight", axis(2))', survey, "do")
    left, right = (ax for ax in last(run).figure.axes if ax.lines)
    assert (left.get_ylabel(), right.get_ylabel()) == ("y", "Weight")
    assert left.get_ylim()[1] < survey.w.max() < right.get_ylim()[1]


def test_coefplot_exponentiates_only_when_asked(run, survey):
    run("eststo a: logistic poor age x\ncoefplot (a, label(A)), drop(_cons)", survey, "do")
    ratios = run.last.values["estimate"][:2]
    assert last(run).content.panels[0].marks[0].y == pytest.approx(np.log(ratios))
    run("coefplot a, drop(_cons) eform")
    assert last(run).content.panels[0].marks[0].y == pytest.approx(ratios)
    assert last(run).content.x.log


def test_graphs_are_combined_and_styling_gets_one_note(run, survey):
    run(
        "kdensity y, name(a) scheme(s1mono) graphregion(color(white))\ngraph box y, over(sex) saving(b)\n"
        'graph combine a "b.gph", title("{bf:Both} {&ge} 1")\ngraph export c.svg, quality(100) width(900)',
        survey,
        "do",
    )
    assert "Both ≥ 1" in Path("c.svg").read_text()
    assert run.session.entries[0].notes == [
        "These options only change the look, and are not applied: scheme, graphregion."
    ]
    assert list(run.session.state(Unwritten).files) == ["b.gph"]


@pytest.mark.parametrize(
    "line",
    [
        "twoway lowess y x",
        "scatter y x, xaxis(2)",
        "histogram nosuch",
        "histogram y if 0",
        "qnorm y",
        "marginsplot",
    ],
)
def test_an_older_graph_never_stands_in_for_a_skipped_one(run, survey, line):
    again = f"{line}{' ' if ',' in line else ', '}name(g, replace)"
    run(f"histogram age, name(g)\n{again}\ngraph export a.png\ngraph export b.png, name(g)", survey, "do")
    assert not list(Path().glob("*.png"))
    assert list(run.session.state(Unwritten).files) == ["a.png", "b.png"]


def test_the_report_has_contents_and_the_comments_as_prose(run, survey):
    run(
        "**# Means <b>\n* Of all\n* the rows.\n*mean age\ngenerate z = y // trailing\nmean z\n\n"
        "*--------\n* Ages\n*--------\nforvalues i = 1/2 {\n  // In each round.\n  summarize age\n}\n",
        survey,
    )
    page = html_report(run.session).partition('<h2 id="script1">')[0]
    assert page.count("Means &lt;b&gt;</") == page.count(">Ages</") == 2
    assert page.index('"prose">Of all the rows.</p>') < page.index("generate z") < page.index("mean z")
    assert page.count("In each round.") == 1
    assert "mean age" not in page
    assert "trailing" not in page
