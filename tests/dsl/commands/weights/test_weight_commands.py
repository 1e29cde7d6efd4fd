"""The weighting commands in scripts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.missing import tagged
from sharestat.engine.surveys.share.missing_codes import share_missing

START = "sysuse share_release\ncsplan, weight(dw) strata(stratum) cluster(psu)\n"
CALIBRATE = (
    "calibrate sex#agegrp nuts1 using sysuse:share_margins, by(country) bounds(.2 4) scale generate(w)\n"
)
PANEL = pd.DataFrame(
    [
        ("both", "A", 1, 1), ("both", "A-split", 2, 1), ("first", "B", 1, 1), ("second", "B", 2, 1),
        ("lost", "C", 1, 1), ("died", "D", 1, 1), ("died", "D", 2, 2), ("both", "A-split", 3, 1),
    ],
    columns=["id", "home", "wave", "interview"],
)  # fmt: skip


def test_calibrate_then_estimate(run):
    run(START + CALIBRATE.replace("sex#agegrp nuts1", "i.agegrp # i.sex nuts") + "sort income\nmean age")
    assert run.frame.w.fillna(0).tolist() == pytest.approx(run.frame.cciw.fillna(0).tolist())
    se = run.last.values["se"][0]
    assert "calibrated to agegrp#sex nuts1 by country" in run.last.design
    run("drop agegrp dw\nrename w weight\nmean age")
    assert run.last.values["se"][0] == pytest.approx(se)
    assert "dropped or repeated" in run.refusal("keep if sex == 1\nmean age")


def test_a_failure_changes_nothing(run):
    assert "would work" in run(START).refusal(CALIBRATE.replace(".2 4", ".9 1.1"))
    assert "w" not in run.frame and run.session.declared.plan.weight == "dw"
    assert "unexpected +" in run.refusal(CALIBRATE.replace("#", "# +"))


def test_a_plan_file_keeps_the_calibration(run):
    run(START + CALIBRATE + "mean age\ncsplan save plan.json\nsave data.dta")
    se = run.last.values["se"][0]
    run("use data.dta, clear\ncsplan using plan.json\nmean age")
    assert run.last.values["se"][0] == pytest.approx(se)
    run("csplan, weight(dw) strata(stratum) cluster(psu)")
    run("csplan calibrated sex#agegrp nuts1, weight(cciw) by(country)\nmean age")
    assert run.last.values["se"][0] == pytest.approx(se)


def test_weightcheck_follows_the_last_calibration(run):
    spread, margins = run(START + CALIBRATE + "weightcheck").results[-2:]
    assert len(spread) == 6 and spread.values["n_eff"] == pytest.approx(
        spread.values["n"] / spread.values["deff"]
    )
    assert (
        margins.values["estimate_percent"] == pytest.approx(100)
        and margins.values["before_percent"].max() < 80
    )
    assert "not a categorical term" in run.refusal("weightcheck cciw")
    assert max(map(len, run.output.splitlines())) <= 80


@pytest.mark.parametrize("suffix", ["csv", "dta", "xlsx", "sav"])
def test_popmargins_feeds_calibrate(run, agrees, suffix):
    command = "popmargins using sysuse:share_population, base(2019) ages(50(10)80) regions"
    run(f"{command} map(M=1 F=2) names(land) codes(iso) saving(m.{suffix})\n{START}rename country land")
    agrees(run.results[0])
    run(CALIBRATE.replace("sysuse:share_margins", f"m.{suffix}").replace("country", "land"))
    assert run.frame.w.fillna(0).tolist() == pytest.approx(run.frame.cciw.fillna(0).tolist())
    saved = Path(f"m.{suffix}").read_bytes()
    assert "already exists" in run.refusal(f"{command} saving(m.{suffix})")
    assert Path(f"m.{suffix}").read_bytes() == saved


def test_balance_in_long_data(run, agrees):
    common = "balance if interview == 1, id(id) wave(wave) waves(1 2)"
    persons, homes = run(f"{common} generate(p)\n{common} household(home) generate(h)", PANEL).results
    assert set(run.frame.id[run.frame.p == 1]) == {"both"}
    assert set(run.frame.id[run.frame.h == 1]) == {"both", "first", "second"}
    assert (persons.values["seen"].tolist(), persons.values["estimate"].tolist()) == ([4, 2], [100, 25])
    assert homes.values["retained"].tolist() == [4, 2]
    agrees(persons, homes, run("sysuse share_panel, clear\nbalance, id(mergeid) wave(wave) by(country)").last)


def test_balance_in_wide_data(run, agrees):
    wide = PANEL.pivot(index="id", columns="wave").pipe(
        lambda f: f.set_axis([f"{a}{b}" for a, b in f], axis=1)
    )
    run("balance interview1 interview2, generate(p)", wide.reset_index())
    run("balance interview1 interview2, household(home1 home2) generate(h)")
    assert set(run.frame.id[run.frame.p == 1]) == {"both"}
    assert set(run.frame.id[run.frame.h == 1]) == {"both", "first", "second"}
    assert "only 1 counts" in run.last.notes[0]
    agrees(*run.results)
    assert (
        "list each wave's household id"
        in run("balance interview1 interview2, household(home1)").last.notes[-1]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("id(home) wave(wave) waves(1 4)", "no row is from wave 4"),
        ("id(interview) wave(wave)", "more than one row has"),
        ("id(id) wave(wave) waves(1)", "at least two waves"),
        ("id(id)", "give id() and wave()"),
    ],
)
def test_balance_refuses(run, options, words):
    assert words in run.refusal(f"balance, {options}", PANEL)


def test_sharemissing(run):
    data = {
        "item": Column([1, -1, -2, -99], Meta(value_labels={1.0: "Yes", -1.0: "Weiß nicht"})),
        "amount": [-9999991, -9999992, 5, 0],
        "wealth": [-1, -350, -9999992, 7],
        "taken": Column([tagged(1), -1, 2, 3], Meta(value_labels={".a": "Proxy"})),
    }
    run("sharemissing", data)
    run("assert item == .a in 2\nassert item == .b in 3\nassert item == .p in 4\nassert taken == .q in 2")
    run("assert amount == .a in 1\nassert wealth == -1 in 1\nassert wealth == .b in 3")
    labels = {1: "Yes", ".a": "Weiß nicht", ".b": "Refusal", ".p": "Not applicable (-99)"}
    assert run.session.data["item"].meta.value_labels == labels
    assert "were left in wealth" in run.output
    run("sharemissing wealth, force\nassert wealth == .a in 1\nassert wealth == -350 in 2")
    assert share_missing(pd.DataFrame({"x": [-1, 4]})).x.isna().tolist() == [True, False]


CREEDY = pd.DataFrame(
    {
        name: [int(digit) for digit in digits]
        for name, digits in {
            "x1": "10101110001111001010",
            "x2": "11000100100100010001",
            "x3": "00264056032034502640",
            "x4": "00011001010110011010",
            "weight": "33542554335443534543",
        }.items()
    }
)
SREWEIGHT = "matrix t = (50 \\ 20 \\ 230 \\ 35)\nsreweight x1-x4, sw(weight) nw(new) tot(t) "


@pytest.mark.parametrize(
    ("options", "published"),
    [
        ("df(chi2)", [2.753, 2.109, 5.945, 4.005]),
        ("df(a)", [2.674, 2.228, 5.998, 3.944]),
        ("df(b)", [2.654, 2.260, 6.012, 3.926]),
        ("df(c)", [2.697, 2.193, 5.982, 3.963]),
        ("df(ds) upbound(3) niter(200)", [2.706, 2.178, 5.976, 3.974]),
    ],
)
def test_sreweight_gives_the_weights_of_creedy_2003(run, agrees, options, published):
    """The example in the help of Pacifico's sreweight."""
    run(SREWEIGHT + options, CREEDY)
    assert run.frame.new[:4].tolist() == pytest.approx(published, abs=0.00051)
    assert run.session.returned["NewTotals"].values.ravel() == pytest.approx([50, 20, 230, 35])
    assert run.session.declared is None and list(run.session.data.columns) == [*CREEDY, "new"]
    agrees(run.last)


def test_sreweight_widens_bounds_only_if_retries_are_allowed(run):
    tight = SREWEIGHT + "df(ds) lowbound(.95) upbound(1.05)"
    assert "would work" in run.refusal(tight, CREEDY)
    run(tight + " ntries(5) rbounds(1)\nassert r(upbound) == 6")
    run(SREWEIGHT.replace("nw(new)", "nw(weight)") + "df(mchi2)")
    assert np.dot(run.frame.weight, run.frame.x3) == pytest.approx(230)
    assert "one total per variable" in run.refusal(SREWEIGHT.replace("x1-x4", "x1 x2") + "df(c)")
