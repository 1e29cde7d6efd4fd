"""Steps that are taken in an awkward order, and the reasons that go with a missing number."""

import numpy as np
import pandas as pd
import pytest

PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"
DECLARE = "mi declare, imputation(implicat) id(id)\n"


@pytest.fixture(autouse=True)
def margins(tmp_path):
    (tmp_path / "m.csv").write_text("sex,total\n1,14000\n2,15000\n")


@pytest.fixture
def households(survey):
    first = survey.loc[np.arange(len(survey)) // 3 * 3].reset_index(drop=True)
    return survey.assign(hh=np.arange(len(survey)) // 3, w=first.w, stratum=first.stratum, x=first.x)[:150]


@pytest.fixture
def stacked(survey):
    fills = enumerate((20.0, 28.0, 33.0), 1)
    copies = [survey.assign(id=range(len(survey)), implicat=m, y=survey.y.fillna(y)) for m, y in fills]
    return pd.concat(copies, ignore_index=True)


HOUSEHOLDS = "calibrate sex using m.csv, household(hh) method(raking) generate(cw)\n"


@pytest.mark.parametrize("method", ["jackknife", "bootstrap, reps(20) seed(3)", "brr, fay(.5) seed(3)"])
def test_replicates_resample_households_in_either_order(run, households, method):
    plan, replicate = "csplan, weight(w) strata(stratum)\n", f"replicate {method}\n"
    before = run(plan + replicate + HOUSEHOLDS + "mean x", households).last
    assert "built again" in " ".join(run.results[-2].notes)
    after = run(plan + HOUSEHOLDS + replicate + "mean x", households).last
    assert before.values["se"] == pytest.approx(after.values["se"]) and before.stats == after.stats


def test_supplied_replicates_must_keep_households_whole(run, households):
    halves = np.random.default_rng(1).integers(2, size=(len(households), 4)) * 2.0
    data = households.assign(**{f"r{i}": households.w * halves[:, i] for i in range(4)})
    run("svyset [pweight=w], brrweight(r0-r3) vce(brr)", data)
    assert "the replicate weight r0 differs within" in run.refusal(HOUSEHOLDS)


def test_a_calibration_across_undeclared_imputations_is_noted_and_cannot_be_declared(run, stacked):
    run(PLAN + "calibrate sex using m.csv, generate(cw)", stacked)
    assert "suggests stacked imputations" in " ".join(run.json[-1]["notes"])
    assert "all 3 imputations counted as one sample" in run.refusal(DECLARE)
    run(PLAN + DECLARE + "calibrate sex using m.csv, generate(right)\ntotal sex")
    assert run.last.values["estimate"] == pytest.approx(44_000)


def test_a_calibration_before_imputing_can_be_declared_again(run, survey):
    run(PLAN + "calibrate sex using m.csv, generate(cw)\nhotdeck y, add(2)\nmi unset", survey)
    run("mi declare, imputation(implicat) id(mi_id)\ntotal sex")
    assert run.last.values["estimate"] == pytest.approx(44_000)


def test_one_imputation_is_reached_by_mi_xeq(run, stacked):
    run(DECLARE, stacked)
    assert "`mi xeq 1:`" in run.refusal("mean y if implicat == 1")
    assert "`mi xeq 3:`" in run.refusal("mean y if implicat == 3")
    assert "`mi xeq:`" in run.refusal("bysort implicat: mean y")
    assert "xeq" not in run.refusal("mean y if age > 200")


def test_a_complete_imputation_numbered_zero_is_noted(run, stacked, survey):
    shifted = stacked.assign(implicat=stacked.implicat - 1)
    assert "nothing is missing there" in " ".join(run(DECLARE + "mean y", shifted).json[-1]["notes"])
    shifted.loc[shifted.implicat == 0, "y"] = survey.y
    assert not run(DECLARE + "mean y", shifted).json[-1]["notes"]


def test_negative_weights_are_named(run, survey, tmp_path):
    (tmp_path / "far.csv").write_text("sex,of,total\n1,,14000\n2,,15000\n,x,600000\n")
    run(PLAN + "calibrate sex c.x using far.csv, method(linear) generate(cw)", survey)
    refusal = run.refusal("regress y x")
    assert "weights are negative" in refusal and "iterat" not in refusal
    for command in ("mean x, deff", "quantile x", "poverty x"):
        notes = " ".join(run(command).last.notes)
        assert "negative" in notes and "as the incomes do not vary" not in notes


@pytest.mark.parametrize("model", ["mlogit", "hotdeck"])
def test_text_is_imputed_as_its_codes_would_be(run, survey, model):
    data = survey.assign(poor=survey.poor.mask(survey.age < 25))
    words = {"educ": {1: "a", 2: "b", 3: "c"}, "poor": {0: "no", 1: "yes"}}
    script = "impute ({0}) educ (logit) poor (pmm if educ != {1}) y = i.sex, add(2) iterations(3) seed(1)"
    run("", data)("label define e 1 a 2 b 3 c\nlabel values educ e")
    coded = run(script.format(model, 2)).session.data
    text = data.assign(**{name: data[name].map(own).fillna("") for name, own in words.items()})
    found = run(script.format(model, '"b"'), text).session.data
    for name, own in words.items():
        assert found[name].values.tolist() == [own[code] for code in coded[name].values]
    for name in ("y", "educ_f"):
        assert found[name].values == pytest.approx(coded[name].values, nan_ok=True)


def test_text_has_no_order(run, survey):
    assert "no order" in run.refusal("impute (ologit) country = age", survey)


@pytest.mark.parametrize(
    "text",
    [
        "area,total\nNA,14000\nEU,15000\n",
        "area,sex,total\nNA,,14000\nEU,,15000\n,1,9000\n,2,20000\n",
        '"area","sex","total"\n"NA",NA,14000\n"EU",NA,15000\nNA,1,9000\nNA,2,20000\n',
    ],
)
def test_a_margin_for_the_level_na(run, survey, tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    data = survey.assign(area=np.where(survey.country == "AT", "NA", "EU"))
    run(PLAN + "calibrate area using m.csv, generate(cw)\ntabulate area, count", data)
    assert run.last.values["estimate"] == pytest.approx([15_000, 14_000])


def test_notes_name_their_by_group(run, survey):
    notes = run(PLAN + "bysort sex: mean y", survey).json[-1]["notes"]
    lost = survey.y.isna().groupby(survey.sex).sum()
    assert notes == [f"sex = {sex}: {count} rows left out for a missing y." for sex, count in lost.items()]


def test_a_missing_interval_has_its_reason(run, survey):
    survey.loc[survey.stratum == 2, "psu"] = 1
    data = survey.assign(psus=np.where(survey.stratum == 2, 1, survey.psus), ssus=20)
    run("csplan, weight(w) strata(stratum) cluster(psu) fpc(psus) || cluster(ssu) fpc(ssus)", data)
    result = run("mean y if stratum == 2").last
    assert result.values["se"] > 0 and np.isnan(result.values["ci_low"])
    assert "no degrees of freedom" in result.notes[-1]
    result = run("generate income = 100 + x\npoverty income").last
    assert result.values["estimate"][1] == 0 and "No interval for a rate of 0" in " ".join(result.notes)


@pytest.mark.parametrize("declare", ["", DECLARE])
def test_a_crossing_has_its_variables_levels_in_json(run, stacked, declare):
    rows = run(declare + "proportion sex#country poor", stacked).json[-1]["rows"]
    cells = [{"sex": sex, "country": country} for sex in (1, 2) for country in ("AT", "BE")]
    assert [row["levels"] for row in rows] == [*cells, {"poor": 0}, {"poor": 1}]
