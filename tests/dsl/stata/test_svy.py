"""Stata's survey layer."""

import numpy as np
import pytest

from sharestat.engine import Design, Stage, mean

SVYSET = "svyset psu [pweight = w], strata(stratum)\n"


def se(result):
    return result.values["se"]


@pytest.mark.parametrize(
    "declaration",
    [
        SVYSET,
        "svyset [pw=w], psu(psu) str(stratum)\n",
        "svyset pweight w\nsvyset strata stratum\nsvyset psu psu\n",
        "svyset psu [pw=w], strata(stratum) vce(linear) singleunit(missing) || _n\n",
        "g half = w / 2\ng two = 2\nsvyset psu, strata(stratum) weight(half) || ssu, weight(two)\n",
        "svyset psu [pw=w], strata(stratum) dof(3)\nsvyset, clear(dof)\n",
    ],
)
def test_old_and_new_forms_mean_the_same(run, survey, declaration):
    run(declaration + "svy: mean x\nsvymean x", survey)
    expected = mean(Design(survey, weight="w", strata="stratum", cluster="psu"), "x")
    for result in run.results:
        assert se(result) == pytest.approx(se(expected))
        assert result.stats["df"] == 30


def test_stages_with_fpc(run, survey):
    run("svyset psu [pw=w], strata(stratum) fpc(psus) || ssu, fpc(ssus)\nsvy: mean x", survey)
    design = Design(
        survey,
        weight="w",
        strata="stratum",
        cluster="psu",
        fpc="psus",
        stages=[Stage(cluster="ssu", fpc="ssus")],
    )
    assert se(run.last) == pytest.approx(se(mean(design, "x")))


def test_if_leaves_the_design_and_subpop_keeps_it(run, survey, agrees):
    survey["old"] = np.where(survey.age == 50, np.nan, survey.age > 84)
    run(
        SVYSET
        + "svy: mean y if old == 1\nsvy, subpop(old): mean y\nsvy, sub(old if sex == 1) dof(9): total y",
        survey,
    )
    dropped, kept, _ = run.results
    assert dropped.stats["psus"] < kept.stats["psus"] == 36
    assert dropped.values["estimate"] == pytest.approx(kept.values["estimate"])
    assert "subpop" in run.output
    agrees(*run.results)


def test_options_may_stand_on_either_side_of_the_colon(run, survey):
    run(
        SVYSET + "svy, subpop(poor) percent: tabulate educ\nsvy: tabulate educ, percent subpop(if poor)",
        survey,
    )
    assert run.json[0]["rows"] == run.json[1]["rows"]
    assert run.last.stats["n_subpop"] == survey.educ[survey.poor == 1].count()


def test_without_svy_the_design_is_not_used(run, survey):
    run(SVYSET + "mean x, over(sex)\nproportion poor", survey)
    assert se(run.results[0]) == pytest.approx(survey.groupby("sex").x.sem().to_numpy())
    assert se(run.last)[0] == pytest.approx(np.sqrt(survey.poor.var(ddof=0) / len(survey)))


def test_frequency_weights_are_repeated_rows(run, survey):
    commands = "mean y x {0}, over(sex)\ntotal y {0}\nproportion educ {0}\n"
    commands += "ratio y/x {0}\nmean y {0}, vce(cluster psu)\n"
    run(commands.format("[fweight = ssu]"), survey)
    run(commands.format(""), survey.loc[survey.index.repeat(survey.ssu)])
    for weighted, repeated in zip(run.results[:5], run.results[5:], strict=True):
        assert se(weighted) == pytest.approx(se(repeated))
        assert weighted.stats == pytest.approx(repeated.stats)
        assert weighted.covariance.to_numpy() == pytest.approx(repeated.covariance.to_numpy())


def test_weights_in_brackets_against_r(run, survey, agrees):
    run(
        """
        mean y x, over(sex)
        mean y [aweight = w] if age > 40, over(country)
        mean y [pweight = w / 10], over(sex)
        total y [fweight = ssu], over(sex)
        ratio y/x [fweight = ssu]
        proportion educ [fweight = ssu], over(sex)
        proportion educ [pweight = w], vce(cluster psu)
        tabulate sex educ [pweight = w], row
        """,
        survey,
    )
    agrees(*run.results)


@pytest.mark.parametrize(
    "option",
    [
        "poststrata(sex) postweight(size)",
        "rake(i.sex i.ssu, totals(_cons=30000 2.sex=20000 2.ssu=9000 3.ssu=11000))",
        "regress(bn.sex x, totals(1.sex=10000 2.sex=20000 x=250000) noconstant)",
        "regress(i.sex x, totals(T) ll(0.2) ul(3))",
        "poststrata(sex) postweight(size) vce(jackknife)",
    ],
)
def test_calibration_is_repeated_on_each_estimates_rows(run, survey, agrees, option):
    run(
        f"""
        generate size = 10000 * sex
        matrix T = (20000, 250000, 30000)
        matrix colnames T = 2.sex x _cons
        svyset psu [pw=w], strata(stratum) {option}
        svy: mean y
        svy, subpop(if age > 50): total y, over(country)
        svy: tabulate sex if age > 30, count
        """,
        survey,
    )
    assert run.results[0].stats["population"] == pytest.approx(30000)
    assert run.last.values["estimate"] == pytest.approx([10000, 20000])
    assert se(run.last) == pytest.approx([0, 0], abs=1e-3)
    agrees(*run.results)


def test_supplied_jackknife_weights_equal_the_built_ones(run, survey, agrees):
    units = survey[["stratum", "psu"]].drop_duplicates().sort_values(["stratum", "psu"]).to_numpy()
    for number, (stratum, psu) in enumerate(units):
        survey[f"jk{number}"] = survey.w * np.where(survey.stratum == stratum, (survey.psu != psu) * 6 / 5, 1)
    strata = " ".join(map(str, units[:, 0]))
    run(
        f"""
        svyset psu [pw=w], strata(stratum) jkrweight(jk*, stratum({strata}) multiplier({5 / 6}))
        svy jackknife: ratio x/age
        svy: ratio x/age
        svyset psu [pw=w], strata(stratum) vce(jackknife)
        svy: ratio x/age
        svy linearized: ratio x/age
        """,
        survey,
    )
    supplied, linear, built, again = map(se, run.results)
    assert supplied == pytest.approx(built, rel=1e-10)
    assert linear == again != built
    agrees(*run.results)


def test_the_design_travels_with_a_stata_file(run, survey):
    run(SVYSET + "svy: mean y\nrename psu school\nsave s.dta\nclear\nuse s.dta\nsvy: mean y", survey)
    assert se(run.last) == se(run.results[0])
    assert "cluster school" in run.last.design
    assert "no design" in run.refusal("svyset, clear\nsave s.dta, replace\nuse s.dta\nsvy: mean y")


def test_svydescribe_finds_the_single_units(run, survey, agrees):
    survey.loc[(survey.stratum == 2) & (survey.psu > 1), "y"] = np.nan
    run(SVYSET + "svydescribe\nsvydes y, single generate(alone)\nsvy: mean y", survey)
    assert run.results[1].levels == {"stratum": [2]}
    assert run.frame.alone.sum() == survey.y[survey.stratum == 2].count()
    assert np.isnan(se(run.last)).all()
    agrees(*run.results)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("svy: mean y", "svyset"),
        ("svyset psu [aweight = w]", "sampling weight"),
        ("svyset psu, vce(brr)", "brrweight()"),
        ("svyset psu, poststrata(sex)", "go together"),
        ("svyset psu, poststrata(sex) postweight(age)\nsvy: mean y", "age is not constant"),
        ("svyset psu, rake(i.sex, totals(2.sex=5))", "_cons"),
        ("svyset psu\nsvy: summarize y", "not an estimation command"),
        ("svyset psu\nsvy: mean y [pw=w]", "already sets"),
        ("mean y [fweight = w]", "whole numbers"),
        ("total y [aweight = w]", "no total"),
    ],
)
def test_refusals(run, survey, script, words):
    assert words in run.refusal(script, survey)


@pytest.mark.parametrize("change", ["replace psu = 1 if psu == 2", "replace stratum = 1 if stratum == 2"])
def test_ids_cannot_change_under_built_replicates(run, survey, change):
    run("csplan, weight(w) strata(stratum) cluster(psu)\nreplicate jackknife\ntotal x", survey)
    run("sort x\nreplace psu = psu + 10\ntotal x\nreplace psu = psu - 10")
    assert se(run.last) == pytest.approx(se(run.results[-2]))
    assert "has changed since the replicates were built" in run.refusal(f"{change}\ntotal x")


def test_saved_estimates_can_be_used_later_in_the_run(run, survey):
    run("mean x\nestimates save first\nmean age\nestimates use first.ster\nscalar b = _b[x]", survey)
    assert run.session.scalars["b"] == pytest.approx(survey.x.mean())
    assert "in this run" in run.refusal("estimates use other")
