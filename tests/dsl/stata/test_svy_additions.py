"""hadamard(), svycal, and what svyset and svy: store."""

import pytest

PAIRS = (
    "set obs 12\ngenerate h = ceil(_n/4)\ngenerate p = ceil(_n/2)\ngenerate y = _n^2\nsvyset p, strata(h)\n"
)


def test_brr_by_a_given_matrix_gives_a_totals_variance(run, agrees):
    run(
        PAIRS
        + r"matrix H = (1,1,1,1\1,-1,1,-1\1,1,-1,-1\1,-1,-1,1)"
        + "\nsvy: total y\nsvy brr, hadamard(H): total y"
    )
    assert run.last.values["se"] == pytest.approx(run.results[0].values["se"])
    agrees(run.last)
    assert "not a Hadamard" in run.refusal("matrix H = J(4, 4, 1)\nsvy brr, hadamard(H): total y")


def test_svycal_meets_its_totals(run, survey, agrees):
    run(
        "svycal rake i.sex x [pw=w], generate(c) totals(_cons=30000 2.sex=16000 x=250000) ll(.2) ul(4)",
        survey,
    )
    frame = run.frame
    assert [frame.c.sum(), frame.c[frame.sex == 2].sum(), frame.c @ frame.x] == pytest.approx(
        [3e4, 16e3, 25e4]
    )
    agrees(run.last)


def test_stored_settings_declare_the_same_design(run, survey):
    run("svyset psu [pw=w], strata(stratum) fpc(psus) singleunit(scaled) || ssu, fpc(ssus)", survey)
    plan = run.session.declared.plan
    run("local settings `r(settings)'\nsvyset, clear\nsvyset `settings'")
    assert run.session.declared.plan == plan


def test_svy_stores_its_design(run, survey):
    run("svyset psu [pw=w], strata(stratum)\nsvy jackknife: mean y", survey)
    run('assert e(prefix) == "svy" & e(vce) == "jackknife" & e(su1) == "psu" & e(wexp) == "= w"')
    run("svydescribe\nassert e(N_reps) == 36 & e(singleton) == 0 & abs(r(mean) - 600/36) < 1e-9")
    assert run.session.returned["max"] == survey.groupby(["stratum", "psu"]).size().max()
