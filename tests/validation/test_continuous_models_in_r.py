import pytest

PREPARE = """keep in 1/300
generate low = 5 * floor(y / 5) if y >= 20
generate high = cond(y < 20, 20, low + 5) if y < 35
replace low = y if age > 80
replace high = y if age > 80
generate cap = 30 + sex
generate lever = x + 3 * sin(_n)
"""
MODELS = """tobit y x i.educ if age > 25 {weight}, ll(24) ul(cap) {vce}
intreg low high x i.sex {weight}, {vce}
ivregress 2sls y age (x = lever i.educ) i.sex {weight}, {vce}
margins sex
qreg y x age {weight}, quantile(30) {vce}
lincom x + age
"""


@pytest.mark.parametrize(
    ("weight", "vce"), [("[fweight = psu]", ""), ("[pweight = w]", ""), ("[aweight = w]", "vce(cluster psu)")]
)
def test_without_a_design(run, survey, agrees, weight, vce):
    small = f"ivregress 2sls y (x = lever) {weight}, small {vce}\n"
    small += f"tobit y x {weight}, ll ul noconstant offset(sex)"
    agrees(*run(PREPARE + MODELS.format(weight=weight, vce=vce) + small, survey).results)


@pytest.mark.parametrize("step", ["replicate, type(bootstrap) reps(8)", "hotdeck educ, add(2)"])
def test_under_a_design(run, survey, agrees, step):
    run(f"{PREPARE}csplan, weight(w) strata(stratum) cluster(psu)\n{step}", survey)
    before = len(run.results)
    agrees(*run(MODELS.format(weight="", vce="")).results[before:])
