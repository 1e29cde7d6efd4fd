"""Blank ids, and the notes on designs and estimates whose right formula can mislead."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, calibrate, mean, replicate, tabulate, total
from sharestat.engine.base.notes import topic_of
from sharestat.engine.design.conventions import SPSS, for_spss_tables


def kinds(result):
    return [topic_of(note)[0] for note in result.notes]


@pytest.fixture
def release(survey):
    """Austria has neither strata nor PSUs, and text ids."""
    home = survey.country + (survey.index // 2).astype(str)
    blank = survey.country == "AT"
    return survey.assign(
        hhid=home,
        stratum1=survey.stratum.astype(str).mask(blank, ""),
        psu1=survey.psu.mask(blank),
        filled_stratum=survey.stratum.mask(blank, 0),
        filled_psu=survey.psu.astype(str).mask(blank, home),
    )


def test_blank_ids_give_way_to_households(run, release, agrees):
    assert "option blank" in run.refusal("csplan, weight(w) strata(country stratum1) cluster(psu1)", release)
    run("csplan, weight(w) strata(country stratum1) cluster(psu1) blank(hhid)\nmean y, over(country)")
    assert "each hhid is a sampling unit" in " ".join(run.output.split())
    by_hand = Design(release, weight="w", strata="filled_stratum", cluster="filled_psu")
    assert run.last.values["se"] == pytest.approx(mean(by_hand, "y", over="country").values["se"])
    linearised = run.last
    agrees(linearised, run("replicate bootstrap, reps(6)\nsort x\nmean y").last, run("svydescribe").last)


def test_a_blank_couple_id_is_single_in_calibration(agrees):
    frame = pd.DataFrame(
        {"couple": ["a", "a", "", "", "b", "b", ""], "sex": [1, 2, 1, 2, 1, 2, 2], "w": 10.0}
    )
    frame["own"], frame["y"] = ["a", "a", "c", "d", "b", "b", "e"], np.arange(7.0) ** 2
    blank, own = (
        calibrate(Design(frame, weight="w"), "sex", {"sex": {1: 36, 2: 40}}, household=name, method="linear")
        for name in ("couple", "own")
    )
    assert blank.weights == pytest.approx(own.weights)
    assert mean(blank, "y").values["se"] == pytest.approx(mean(own, "y").values["se"])
    assert mean(replicate(blank, "jackknife"), "y").values["se"] > 0
    agrees(mean(blank, "y"))


def test_split_psus_are_noted(run, survey):
    survey["place"] = (10 * survey.stratum + survey.psu).replace(21, 11)
    for script in ("csplan, strata(stratum) cluster(place)", "svyset place, strata(stratum)"):
        assert "1 PSU id occurs in more than one stratum" in run(script, survey).session.entries[-1].notes[0]
    assert (
        "numbered within strata" in run("csplan, strata(stratum) cluster(psu)").session.entries[-1].notes[0]
    )


def test_a_level_in_one_psu_is_noted(survey):
    survey["town"] = (survey.stratum == 1) & (survey.psu == 1)
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    assert "level in one PSU" in kinds(total(design, "x", over="town"))
    assert any("the test cannot be trusted" in note for note in tabulate(design, "sex", "town").notes)
    assert "level in one PSU" not in kinds(tabulate(design, "sex", "country"))


def test_other_degrees_of_freedom_are_noted(survey):
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    assert mean(design, "x", over="country").notes == (
        "Intervals use the degrees of freedom of each group's own strata: 15.",
    )
    assert not mean(design, "x", over="sex").notes


def test_psus_without_a_weight_are_noted(survey):
    survey.loc[survey.psu == 1, "w"] = np.nan
    (note,) = total(Design(survey, weight="w", strata="stratum", cluster="psu"), "x").notes
    assert "still count in the design, as 6 PSUs" in note


def test_stata_keeps_zero_weights_that_lack_a_value(run, survey, agrees):
    survey.loc[(survey.psu == 1) & (survey.stratum == 1), ["w", "y"]] = 0, np.nan
    run("svyset psu [pw=w], strata(stratum)\nsvy: mean y\nsvy: regress y x\nsvy: tabulate sex educ", survey)
    assert run.results[0].stats["psus"] == 36
    assert run.results[1].stats["n"] == (survey.y.notna() | (survey.w == 0)).sum()
    agrees(*run.results)


def test_spss_tables_keep_missing_answers_in_the_design(survey, agrees):
    survey.loc[survey.psu == 1, "educ"] = np.nan
    plain = Design(survey, weight="w", strata="stratum", cluster="psu")
    table = tabulate(Design.of(plain.data, plain.plan, for_spss_tables(SPSS)), "educ", deff=True)
    assert table.stats["df"] == 30
    assert table.values["se"] == pytest.approx(tabulate(plain, "educ").values["se"])
    agrees(table)


def test_an_ess_release_gets_its_notes(run, agrees):
    run("sysuse ess_release\nmerge 1:1 cntry idno using sysuse:ess_sddf, assert(match)")
    run("csplan, weight(dweight) strata(stratum) cluster(psu)")
    assert "write strata(cntry stratum)" in run.session.entries[-1].notes[0]
    run("csplan, weight(dweight) strata(cntry stratum) cluster(psu) singleunit(centered)")
    assert "11 PSU ids" in run.session.entries[-1].notes[0]
    assert "answer codes" in kinds(run("mean ppltrst").last)
    decoded = run("mvdecode ppltrst, mv(77 88 99)\nmean ppltrst").last
    agrees(decoded)
    run("sysuse ess, clear\ncsplan, weight(dweight)\nmean ppltrst")
    assert "answer codes" not in kinds(decoded) and decoded.values["estimate"] == pytest.approx(
        run.last.values["estimate"]
    )


def test_rows_with_no_weight_and_blank_ids_stay_outside(release, agrees):
    release.loc[(release.country == "AT") & (release.age < 40), "w"] = np.nan
    options = {"weight": "w", "strata": ["country", "stratum1"], "cluster": "psu1", "blank": True}
    whole, kept = (total(Design(frame, **options), "x") for frame in (release, release.dropna(subset="w")))
    assert whole.values["se"] == pytest.approx(kept.values["se"]) and whole.stats["df"] == kept.stats["df"]
    agrees(whole)
