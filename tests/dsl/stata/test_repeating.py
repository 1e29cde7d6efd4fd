import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"x": RNG.normal(size=60), "g": np.arange(60) % 3 * 1.0, "c": np.arange(60) // 4 * 1.0})
DATA["y"] = DATA.x + DATA.g + RNG.normal(size=60)


def test_the_jackknife_of_a_mean_has_the_usual_standard_error(run):
    values = run("jackknife m=r(mean) (r(sum)): summarize y if g > 0", DATA).last.values
    y = DATA.y[DATA.g > 0]
    assert run.last.terms == ["m", "_jk_2"] and values["df"][0] == 39
    assert values["se"] == pytest.approx([y.sem(), y.sem() * 39])


def test_a_clustered_jackknife_of_coefficients_leaves_out_unused_rows(run):
    run("replace y = . if c == 0\njackknife, cluster(c): regress y x\ntest x", DATA)
    rest = DATA[DATA.c > 0]
    slopes = [np.polyfit(rest.x[rest.c != c], rest.y[rest.c != c], 1)[0] for c in rest.c.unique()]
    assert run.results[0].values["se"][0] == pytest.approx(np.sqrt(13 * np.var(slopes)))
    assert run.last.stats["df2"] == 13 and len(run.session.data) == 60


def test_the_bootstrap_of_a_program_draws_within_strata(run):
    run(
        "program both, rclass\nsummarize y\nreturn scalar m = r(mean)\n"
        "count if g == 0\nreturn scalar n = r(N)\nend\n"
        "bootstrap m=r(m) n=r(n), reps(150) strata(g) seed(1) saving(b) nodots: both",
        DATA,
    )
    exact = np.sqrt(DATA.groupby("g").y.var(ddof=0).mean() / 60)
    se = run.last.values["se"]
    assert se[0] == pytest.approx(exact, rel=0.17) and se[1] == 0
    assert run("use b, clear").frame.m.std() == pytest.approx(se[0])
    assert "`replicate`" in run.refusal("csplan, cluster(c)\nbootstrap: mean y", DATA)


def test_clusters_drawn_twice_get_their_own_ids(run):
    run("bootstrap k=r(max) n=r(N), reps(5) cluster(c) idcluster(new): summarize new", DATA)
    assert list(run.last.values["estimate"]) == [15, 60] and not run.last.values["se"].any()


def test_statsby_and_simulate_make_data(run):
    run("replace y = . if g == 2\nstatsby _b _se n=e(N), by(g) total clear: regress y x", DATA)
    frame, one = run.frame, DATA[DATA.g == 1]
    assert list(frame) == ["g", "_b_x", "_b_cons", "_se_x", "_se_cons", "n"] and "1 run failed" in run.output
    assert frame._b_x[1] == pytest.approx(np.polyfit(one.x, one.y, 1)[0])
    np.testing.assert_array_equal(frame[["g", "n"]].T, [[0, 1, 2, np.nan], [20, 20, np.nan, 40]])
    run("program toss, rclass\nreturn scalar u = runiform()\nend\nsimulate, reps(4) seed(5): toss")
    assert list(run.frame.u) == list(np.random.default_rng(5).uniform(size=4))


def test_e_tells_how_a_model_was_estimated(run):
    stored = run("regress y x [aweight = c + 1], cluster(c)", DATA, "do").session.stored("e")
    wanted = {"wtype": "aweight", "wexp": "= c + 1", "vce": "cluster", "clustvar": "c", "N_clust": 15}
    assert {name: stored[name] for name in wanted} == wanted
