"""alpha, pca, factor and rotate."""

import numpy as np
import pytest

from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import write_data

USE = "use items\n"


@pytest.fixture(autouse=True)
def items(tmp_path):
    rng = np.random.default_rng(3)
    factors = rng.normal(size=(240, 2)) + 0.5 * rng.normal(size=(240, 1))
    columns = {f"q{i}": factors[:, i % 2] * (1 + i / 6) + rng.normal(size=240) for i in range(6)}
    columns["q1"][:7], columns["q4"][5:12], columns["q2"] = np.nan, np.nan, -columns["q2"]
    design = {"w": rng.uniform(0.5, 3, 240), "psu": np.arange(240) // 6, "h": np.arange(240) // 60}
    write_data(
        Dataset.of(columns | design | {"k": rng.integers(1, 4, 240), "same": np.ones(240)}),
        tmp_path / "items.dta",
    )


def test_r_agrees_without_a_design(run, agrees):
    script = """alpha q*, item
alpha q* same [aweight=w] if psu > 2, std casewise item
alpha q* [fweight=k], reverse(q2) min(6)
pca q* [aweight=w], components(2)
rotate
pca q* same, covariance
factor q* [fweight=k], factors(2)
rotate, promax
rotate, oblimin oblique kaiser
estat kmo
factor q*, ipf factors(2)
rotate, equamax
factor q*, ml factors(2)
factor q*, pcf
rotate, quartimax"""
    agrees(*run(USE + script).results)


def test_r_agrees_under_a_design(run, agrees):
    script = """csplan, weight(w) strata(h) cluster(psu)
alpha q* if k > 1, item
alpha q*, std
factor q* if k > 1, factors(2)
replicate jackknife
alpha q0 q1 q3, asis"""
    results = run(USE + script).results
    assert "chi2" not in results[4].stats
    agrees(*(result for result in results if result.call and "scales" in result.call.function.__module__))


def test_imputations_pool_alpha_and_average_the_correlations(run, agrees):
    script = "impute (pmm) q1 q4 = q0 q2 q3 q5, add(2)\n"
    script += "csplan, weight(w) cluster(psu)\nalpha q*\npca q*"
    agrees(*run(USE + script).results[-3:])


def test_scores_and_stored_results(run):
    run(
        USE
        + """alpha q*, generate(scale) min(5)
assert r(k) == 6 & colsof(r(Alpha)) == 6
pca q*, components(2)
predict c1 c2
summarize c1
assert reldif(r(Var), el(e(Ev), 1, 1)) < 1e-12 & e(f) == 2 & e(N) == 228
factor q*, pcf factors(2)
rotate, promax
predict f*
correlate f1 f2 if e(sample)
assert reldif(r(rho), el(e(r_Phi), 1, 2)) < 1e-10
rotate, clear
predict g
assert reldif(g, c1 / sqrt(el(e(Ev), 1, 1))) < 1e-10 if g < ."""
    )
    frame = run.frame
    signed = frame.filter(regex=r"^q\d") * [1, 1, -1, 1, 1, 1]
    np.testing.assert_allclose(frame.scale, signed.mean(axis=1).where(signed.count(axis=1) >= 5))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("alpha q0", "two variables"),
        ("alpha q0 same", "fewer than two"),
        ("generate z = q0 + q2\nfactor q0 q2 z", "not positive definite"),
        ("factor q*, pcf mineigen(9)", "no eigenvalue"),
        ("regress q0 q2\nrotate", "not those of factors"),
        ("factor q*\nrotate, varimax oblique", "not supported"),
    ],
)
def test_refusals(run, script, words):
    assert words in run.refusal(USE + script)
