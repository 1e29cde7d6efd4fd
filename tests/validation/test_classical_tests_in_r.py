import numpy as np
import pytest

from sharestat.engine.design.design import Design
from sharestat.engine.estimate.correlations import correlations

PREPARE = "keep in 1/300\ngenerate low = floor(x / 3)\ngenerate never = 0\ngenerate part = w / 20\n"
CLASSICAL = """
oneway y educ {weight}, bonferroni sidak scheffe lsd welch level(90)
oneway low country if age > 40 {weight}
anova y sex##educ c.age sex#c.age {weight}
anova y educ c.x sex#educ country if age > 30 {weight}, sequential
anova y sex##educ if sex + educ > 2 {weight}
pwcorr y x educ {weight}, sig sidak print(.05) star(1)
"""
COUNTED = """
ranksum low {weight}, by(country)
kwallis y if age < 70 {weight}, by(educ)
signrank low = educ {weight}
signrank low = 2 {weight}, zeros(dropped)
spearman y low educ {weight}, pw bonferroni
spearman y low {weight}
robvar y {weight}, by(educ)
ttest y {weight}, by(sex) unequal reverse
ttest y {weight}, by(country)
ttest y == x {weight}
ttest y == 28 {weight}
ci proportions poor never {weight}
"""
DESIGNED = """
ranksum low, by(sex)
ranksum y if age > 50, by(country)
kwallis y if age > 30, by(educ)
oneway y educ if age > 30
prtest poor, by(sex)
anova y sex##educ c.age
svy: correlate y educ if age > 30
spearman y low educ, pw
ci proportions poor never if age > 60
ci proportions poor, wilson
"""


@pytest.mark.parametrize("weight", ["[fweight = psu]", "[iweight = part]", "[aweight = w]"])
def test_classical(run, survey, agrees, weight):
    script = CLASSICAL + ("" if "aweight" in weight else COUNTED)
    agrees(*run(PREPARE + script.format(weight=weight), survey).results)


def test_small_samples_and_proportions(run, survey, agrees):
    script = """ranksum x in 1/25, by(sex) exact
    ranksum low in 1/25, by(sex) exact
    signrank x = 8 in 1/20, exact
    signrank low = 2 in 1/20, exact
    oneway y educ in 1/150, tukey
    generate older = age > 50
    prtest poor == .3
    prtest poor == older
    prtest poor if age > 30, by(country) level(90)
    """
    script += "\n".join(f"ci proportions poor never, {m}" for m in ("wald", "wilson", "agresti", "jeffreys"))
    agrees(*run(PREPARE + script, survey).results)


@pytest.mark.parametrize(
    "step",
    [
        "replicate, type(jackknife)",
        "calibrate sex using margins.csv, generate(cw) method(raking)",
        "hotdeck y educ, add(2)",
    ],
)
def test_under_a_design(run, survey, agrees, step, tmp_path):
    (tmp_path / "margins.csv").write_text("sex,total\n1,7500\n2,8000\n")
    run(f"{PREPARE}csplan, weight(w) strata(stratum) cluster(psu) fpc(psus)\n{step}", survey)
    before = len(run.results)
    agrees(*run(DESIGNED).results[before:])


def test_the_influence_of_a_row_on_spearmans_correlation_is_its_derivative(survey):
    frame = survey.head(40).assign(x=survey.x.round()).dropna()

    def rho(weights):
        return correlations(Design(frame.assign(w=weights), weight="w"), ["x", "y"], method="spearman")

    steps = frame.w.to_numpy() * (1 + 1e-6 * np.eye(len(frame)))
    scores = (
        np.array([rho(w).values["estimate"][0] for w in steps]) - rho(frame.w).values["estimate"][0]
    ) / 1e-6
    assert rho(frame.w).values["se"][0] == pytest.approx(np.sqrt(len(frame) * scores.var(ddof=1)), rel=1e-4)
