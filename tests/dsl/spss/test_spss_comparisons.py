"""Tests and correlations without a design, against PSPP and R."""

import re

import numpy as np
import pytest

ROWS = "\n".join(
    f"{i % 3 + 1} {i % 2} {(i * 7) % 11 + i % 3} {(i * 5) % 13 if i != 4 else '.'} "
    f"{0.5 + (i % 4) / 2} {1 + i % 2}"
    for i in range(24)
)
DATA = f"DATA LIST LIST /g h x y w k.\nBEGIN DATA\n{ROWS}\nEND DATA.\nVALUE LABELS g 1 'One' 3 'Three'.\n"
AS_IN_PSPP = [
    ("WEIGHT BY w.\nT-TEST GROUPS=g(3 1) /VARIABLES=y.", "t df p F_mean p_mean"),
    ("T-TEST GROUPS=x(6) /VARIABLES=y.", "t df p"),
    ("WEIGHT BY w.\nT-TEST PAIRS=x WITH y (PAIRED).", "t df p"),
    ("WEIGHT BY w.\nT-TEST TESTVAL=3 /VARIABLES=x y /MISSING=LISTWISE.", "t p"),
    ("WEIGHT BY w.\nCORRELATIONS x y.", "estimate p"),
    ("WEIGHT BY k.\nONEWAY y BY g /STATISTICS HOMOGENEITY DESCRIPTIVES.", "F p F_mean estimate"),
    ("GLM x BY g h.", "F p"),
    ("NPAR TESTS /M-W=y BY g(1 3).", "U p"),
    ("NPAR TESTS /K-W=y BY g(1 3).", "chi2 p"),
    ("NPAR TESTS /WILCOXON=x WITH y (PAIRED).", "p"),
    (
        "EXAMINE y BY g /STATISTICS DESCRIPTIVES /PLOT NPPLOT.",
        "estimate se ci_low trimmed median iqr skewness W",
    ),
]


@pytest.mark.parametrize(("text", "figures"), AS_IN_PSPP)
def test_pspp_prints_the_same_figures(syntax, pspp, text, figures):
    printed = re.findall(r"-?\d*\.\d{2,}", pspp(f"SET FORMAT=F12.5.\n{DATA}{text}\n"))
    results = syntax(DATA + text).results
    for name in figures.split():
        ours = np.concatenate([np.ravel(r.stats.get(name, r.values.get(name, []))) for r in results])
        assert len(ours), name
        for value in ours[~np.isnan(ours)]:
            assert any(abs(value - float(n)) <= 0.51 * 10.0 ** -len(n.split(".")[1]) for n in printed), (
                name,
                value,
            )


def test_r_agrees(syntax, agrees):
    text = """UNIANOVA y BY g h WITH x /EMMEANS=TABLES(g) /PRINT=DESCRIPTIVE /DESIGN=x g h g*h.
ONEWAY x y BY g /POSTHOC=TUKEY ALPHA(.1) /STATISTICS WELCH.
NONPAR CORR x y k /PRINT=SPEARMAN TWOTAIL NOSIG.
NOMREG g (BASE=FIRST ORDER=ASCENDING) BY h WITH y /CRITERIA CIN(90) /MODEL /PRINT=PARAMETER.
EXAMINE x y BY g BY h /PLOT=NPPLOT /PERCENTILES(10 50) /MISSING=PAIRWISE.
WEIGHT BY w.
EXAMINE y BY g /PLOT=NPPLOT /CINTERVAL 90.
T-TEST GROUPS=g(3 1) /VARIABLES=y."""
    agrees(*syntax(DATA + text).results)


def test_groups_keep_their_values_and_order(syntax):
    result = syntax(DATA + "T-TEST GROUPS=g(3 1) /VARIABLES=x.").results[0]
    assert list(result.levels["g"][:2]) == [3, 1]
    assert result.labels["g"][3] == "Three"


def test_saved_diagnostics_are_those_of_the_hat_matrix(syntax):
    frame = syntax(DATA + "REGRESSION /DEPENDENT x /METHOD=ENTER g w /SAVE COOK MAHAL ZPRED SDRESID.").frame
    x = np.column_stack([np.ones(24), frame.g, frame.w])
    fitted = x @ np.linalg.lstsq(x, frame.x)[0]
    rest = np.linalg.lstsq(x[1:], frame.x[1:])
    centred = x[0, 1:] - x[:, 1:].mean(axis=0)
    spread = rest[1][0] / 20 * (1 + x[0] @ np.linalg.solve(x[1:].T @ x[1:], x[0]))
    expected = {
        "COO_1": ((x @ rest[0] - fitted) ** 2).sum() / (3 * ((frame.x - fitted) ** 2).sum() / 21),
        "MAH_1": centred @ np.linalg.solve(np.cov(x[:, 1:].T), centred),
        "ZPR_1": (fitted[0] - fitted.mean()) / fitted.std(ddof=1),
        "SDR_1": (frame.x[0] - x[0] @ rest[0]) / spread**0.5,
    }
    assert {name: frame[name][0] for name in expected} == pytest.approx(expected)


def test_a_case_with_no_answer_stays_in_a_tables_design(syntax, agrees):
    plan = "CSPLAN ANALYSIS /PLAN FILE='p.csaplan' /PLANVARS ANALYSISWEIGHT=w /DESIGN /ESTIMATOR TYPE=WR.\n"
    results = syntax(
        DATA
        + plan
        + "IF (x > 4) a = h.\nCSTABULATE /PLAN FILE='p.csaplan' /TABLES VARIABLES=a /STATISTICS DEFF."
    ).results
    assert results[0].joint.df == 23
    agrees(*results)


def test_unequal_probabilities_use_brewers_variance(syntax, agrees):
    run = syntax(
        DATA
        + """COMPUTE p = w / 4.
COMPUTE dw = 1 / p.
CSPLAN ANALYSIS /PLAN FILE='p.csaplan' /PLANVARS ANALYSISWEIGHT=dw /DESIGN /ESTIMATOR TYPE=UNEQUAL_WOR
  /INCLPROB VARIABLE=p.
CSDESCRIPTIVES /PLAN FILE='p.csaplan' /JOINTPROB FILE='joint.sav' /SUMMARY VARIABLES=x /SUM."""
    )
    z, p = run.frame.x * run.frame.dw, run.frame.p
    assert run.results[0].values["se"][0] ** 2 == pytest.approx(
        24 / 23 * ((1 - p) * (z - z.mean()) ** 2).sum()
    )
    assert "Brewer" in run.output
    agrees(*run.results)


def test_a_model_of_two_outcomes_is_called_logistic_in_its_tests_too(run, survey):
    plan = "CSPLAN ANALYSIS /PLAN FILE='p.csaplan' /PLANVARS ANALYSISWEIGHT=w /DESIGN /ESTIMATOR TYPE=WR.\n"
    run(plan + "CSLOGISTIC poor BY sex WITH x /PLAN FILE='p.csaplan'.", survey, suffix="sps")
    assert "Tests of effects after: Logistic regression of poor" in run.output
