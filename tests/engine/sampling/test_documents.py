"""Design effects, design files, outcome rates and the sign-off form."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, ShareError, mean
from sharestat.engine.sampling.draw import draw
from sharestat.engine.sampling.effects import deff
from sharestat.engine.sampling.outcomes import outcomes
from sharestat.engine.sampling.sddf import sddf
from sharestat.engine.sampling.sddf_rules import check_sddf
from sharestat.engine.sampling.signoff import signoff
from sharestat.engine.sampling.sizes import sampsize
from sharestat.engine.surveys.examples import synthetic


def test_appendix_c_of_the_2016_guidelines_by_appendix_bs_formula():
    means = [8069, 942, 1218, 1410, 4529, 1561, 7002, 2005, 1629, 1745]
    squares = [3102255, 77901, 107813, 158269, 809714, 198928, 1468327, 239271, 148593, 214707]
    sizes = [8, 8, 10, 5, 8, 6, 7, 6, 5, 8]
    y = [
        m + np.sqrt(s / 2) * np.array([1, -1] + [0] * (n - 2))
        for m, s, n in zip(means, squares, sizes, strict=True)
    ]
    data = pd.DataFrame({"y": np.concatenate(y), "psu": np.repeat(range(10), sizes)})
    row = deff(Design(data, cluster="psu"), "y").table.iloc[0]
    assert (round(row.rho, 5), round(row.b_star, 4), round(row.deff, 4), row.deff_p) == (
        0.98522,
        7.4225,
        7.3276,
        1,
    )


def test_the_benchmark_and_the_design_based_effect(survey):
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    table = deff(design, ["y", "x"], by="country").table.set_index(["term", "country"])
    assert table.deff["(benchmark)"].tolist() == pytest.approx((table.deff["y"] + table.deff["x"]) / 2)
    assert table.deff_design["y"].tolist() == pytest.approx(
        mean(design, "y", over="country", deff=True).values["deff"]
    )


def test_without_clusters_only_the_weights_count(survey):
    row = deff(Design(survey, weight="w"), "x").table.iloc[0]
    assert row.deff == row.deff_p > 1
    assert np.isnan(row.rho)


def test_a_single_psu_costs_only_its_own_countrys_design_based_effect(survey):
    design = Design(
        survey[(survey.stratum > 1) | (survey.psu == 1)], weight="w", strata="stratum", cluster="psu"
    )
    result = deff(design, "x", by="country")
    assert np.isnan(result.values["deff_design"]).tolist() == [True, False]
    assert np.isfinite(result.values["deff"]).all()
    assert "singleunit" in result.notes[0]


def faults(data):
    table = check_sddf(data).table
    return dict(table[table.estimate > 0][["term", "ids"]].to_numpy())


@pytest.fixture(scope="module")
def drawn():
    options = {"cluster": "municipality", "size": "households", "sort": ["region", "households"]}
    towns = draw(synthetic("frame"), n=150, method="hits", seed=1, **options)
    return draw(draw(towns, n=12, cluster="hhid", method="systematic", seed=1), n=1, seed=1)


def test_round_2_annex_example_1():
    file = sddf(draw(synthetic("frame"), rate=0.01, strata="region", seed=1), id="pid")[0].to_pandas()
    assert list(file.dropna(axis=1, how="all")) == ["IDNO", "PROB1", "STRATEX1"]
    assert not faults(file)


def test_round_2_annex_example_2(drawn):
    file, sample = sddf(drawn, id="pid")[0].to_pandas(), drawn.to_pandas()
    filled = ["IDNO", "PROB1", "PROB2", "PROB3", "PSU", "STRATIM1", "STRATIM2", "STRATVAL1", "STRATVAL2"]
    assert list(file.dropna(axis=1, how="all")) == filled
    households = synthetic("frame")["hhid"].values.max()
    assert file.PROB1.tolist() == pytest.approx(150 * sample.households / households)
    assert file.PROB2.tolist() == pytest.approx(12 / sample.households)
    assert file.PROB3.tolist() == pytest.approx(1 / sample.hhsize)
    assert file.sort_values("STRATIM1").set_index(["STRATVAL1", "STRATVAL2"]).index.is_monotonic_increasing
    assert not faults(file)


def test_the_published_layout(drawn):
    file = sddf(drawn, layout="round8", country="XX")[0].to_pandas()
    assert list(file) == ["cntry", "idno", "psu", "domain", "stratum", "prob"]
    assert file.psu.nunique() == 150
    assert not faults(file)


def test_each_fault_of_a_deposited_file_is_found_with_its_ids():
    nan = np.nan
    rows = [
        (1, 0.5, 0.1, nan, 1, nan, 1, 1), (1, 0.6, 0.1, nan, 1, nan, 1, 1), (3, 0.5, 1.5, nan, 2, nan, 1, 2),
        (4, 0.5, 0.1, nan, 2, 7, 2, 2), (5, 0.5, nan, 0.5, nan, nan, 1, nan),
        (nan, 1.2, 0.1, 9, 3, nan, 1, 2), (7, 0.5, 0.1, nan, nan, nan, 1, nan),
    ]  # fmt: skip
    file = pd.DataFrame(
        rows, columns=["idno", "prob1", "prob2", "prob3", "psu", "ssu", "stratex1", "stratim1"]
    )
    assert faults(file) == {
        "idno_missing": "row 6", "idno_repeated": "1", "prob_range": "3", "prob_coded": "row 6",
        "stage_skipped": "5", "unused_filled": "4", "psu_missing": "7", "psu_prob1": "1",
        "stratim1_shared": "2", "psu_spans_strata": "2", "single_psu": "2",
    }  # fmt: skip


def test_the_traps_of_a_published_file_are_found_within_countries():
    file = pd.DataFrame(
        {
            "cntry": list("AAAABB"),
            "idno": [1, 2, 3, 4, 1, 2],
            "psu": [1, 1, 2, 2, 1, 2],
            "stratum": [1, 2, 2, 2, 5, 5],
        }
    )
    found = faults(file.assign(prob=[0.1] * 4 + [1, 1]))
    assert found == {"prob_all_one": "B", "psu_spans_strata": "A 1", "single_psu": "A 1"}


def rates(values, **options):
    result = outcomes(pd.DataFrame({"code": values}), "code", **options)
    return dict(zip(result.terms, result.values["estimate"], strict=True))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([10, 11, 32, 20, 41, 54, 63], {}),
        ([1.1, 1.2, 2.112, 2.2, 2.31, 3.17, 4.6], {"scheme": "aapor"}),
        ([10, 11, 32, 20, 41, 99, 54], {"scheme": "ess", "codes": {"unknown": [99], "ineligible": [54]}}),
    ],
)
def test_outcome_rates(values, options):
    codes = np.repeat(values, [60, 2, 15, 5, 8, 10, 30])
    expected = {"response": 0.6, "contact": 0.85, "cooperation": 60 / 85, "refusal": 0.15, "noncontact": 0.05}
    assert rates(codes, **options) == pytest.approx(expected | {"ineligible": 30 / 130})
    assert rates(codes, eligibility="estimate", **options)["response"] == pytest.approx(60 / 97.5)


def test_a_code_of_no_class_is_never_counted():
    with pytest.raises(ShareError, match=r"7 \(2 rows\), \. \(1 row\)"):
        rates([10, 7, 7, np.nan])
    with pytest.raises(ShareError, match="both interview and refusal"):
        rates([1], codes={"interview": [1], "refusal": [1]})


def statuses(form):
    return {item.words.split()[0]: item.status for item in reversed(form.requirements)}


def test_requirements_are_marked(drawn):
    design = {"rho": 0.03, "clustersize": 8, "deffp": 1.23, "ineligible": 0.03}
    plan = sampsize(neff=800, response=0.7, **design)
    assert "not met" not in statuses(signoff(drawn, plan, population=1_999_999)).values()
    large = statuses(signoff(drawn, plan, population=2_000_000))
    assert (large["Planned"], large["Effective"], large["Target"]) == ("not met", "not met", "met")
    low = statuses(signoff(drawn, sampsize(neff=800, response=0.5, **design)))
    assert (low["Planned"], low["The"], low["Effective"], low["Target"]) == ("met", *["not met"] * 3)
    fieldwork = outcomes(pd.DataFrame({"code": np.repeat([10, 20, 32], [70, 4, 26])}), "code")
    after = statuses(signoff(drawn, plan, outcomes=fieldwork))
    assert (after["Achieved"], after["Non-contacts"]) == ("met", "not met")


def test_the_form_describes_the_gross_sample_after_rows_are_dropped(drawn):
    plan = sampsize(neff=800)
    assert signoff(drawn.data.take(np.arange(900)), plan).markdown() == signoff(drawn, plan).markdown()


def test_users_text_stays_text(drawn):
    form = signoff(drawn, sampsize(neff=800), country="<b>A</b> & B", remarks="a|b\n# [c](d) *e*")
    assert "<b>" not in form.html() + form.markdown()
    assert "&lt;b&gt;A&lt;/b&gt; &amp; B" in form.html()
    assert r"| Remarks | a\|b \# \[c\](d) \*e\* |" in form.markdown()


def test_the_synthetic_ess_is_weighted_to_its_margins():
    people, margins = synthetic("ess").to_pandas(), synthetic("ess_margins").to_pandas()
    for term in (["cntry", "gndr", "agegrp"], ["cntry", "region"]):
        known = margins.replace("", np.nan).groupby(term).total.sum()
        assert (people.groupby(term).anweight.sum() * 10_000).tolist() == pytest.approx(
            known.tolist(), rel=1e-5
        )
