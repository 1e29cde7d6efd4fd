"""Calibration: what the weights satisfy, who gets none, and what a failure says."""

import re

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, ShareError, mean, total
from sharestat.engine.design.plan import Imputations
from sharestat.engine.surveys.examples import synthetic
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.engine.weights.calibration.declared import declare_calibration, restore, storable
from sharestat.engine.weights.report import weighting_report
from sharestat.engine.weights.trim import trim

TERMS = "sex#agegrp nuts1"
METHODS = ["logit", "truncated", "linear", "raking", "hellinger", "entropy"]


@pytest.fixture
def people():
    return synthetic("share_release").to_pandas().drop(columns=["cciw", "cchw"])


@pytest.fixture
def margins():
    return synthetic("share_margins").to_pandas()


def design_of(frame):
    return Design(frame, weight="dw", strata="stratum", cluster="psu")


def by_country(frame, margins, **options):
    return calibrate(design_of(frame), TERMS, margins, by="country", **options)


def refusal(frame, margins, **options):
    with pytest.raises(ShareError) as caught:
        by_country(frame, margins, **options)
    return str(caught.value)


def assert_meets(design, margins):
    frame = design.to_pandas()
    cells = frame.groupby(["country", "sex", "agegrp"]).calibrated.sum()
    assert cells.tolist() == pytest.approx(margins.total[margins.sex.notna()].tolist(), rel=1e-9)
    regions = frame.groupby("nuts1").calibrated.sum()
    assert regions.tolist() == pytest.approx(margins.total[margins.sex.isna()].tolist(), rel=1e-9)


@pytest.mark.parametrize("household", [None, "hhid"])
@pytest.mark.parametrize("method", METHODS)
def test_margins_are_met_and_have_no_variance_though_redundant(people, margins, method, household):
    design = by_country(people.assign(one=1), margins, method=method, household=household)
    assert_meets(design, margins)
    for over in (["country", "sex", "agegrp"], "nuts1"):
        table = total(design, "one", over=over).table.dropna()
        assert len(table) >= 19 and (table.se < 1e-7 * table.estimate).all()


def test_the_grid_does_not_depend_on_the_scale_of_the_weights(people, margins):
    plain, relative = by_country(people, margins), by_country(people.assign(dw=people.dw / 4321), margins)
    assert relative.weights == pytest.approx(plain.weights, rel=1e-9)
    assert "scaled to the population size" in weighting_report(plain).notes[0]
    assert len(plain.plan.adjustments[0].settings.pairs) > 400


def test_explicit_bounds_apply_to_the_weights_as_they_are(people, margins):
    ratios = (by_country(people, margins, bounds=(0.9, 4)).to_pandas().calibrated / people.dw).dropna()
    assert 0.9 < ratios.min() < 3.5 < ratios.max() < 4
    assert "scale" in refusal(people, margins, bounds=(0.4, 2.5))
    assert_meets(by_country(people, margins, bounds=(0.4, 2.5), scale=True), margins)


def test_rows_without_a_weight_stay_and_are_counted(people, margins):
    old = people.index[people.age >= 50]
    people.loc[old[:3], "dw"] = np.nan
    people.loc[old[3:8], "sex"] = np.nan
    people.loc[old[8:10], "dw"] = 0
    design = calibrate(design_of(people).where(people.age >= 50), TERMS, margins, by="country", flag="none")
    frame, stats = design.to_pandas(), weighting_report(design).stats
    assert frame.calibrated.isna().tolist() == ((people.age < 50) | people.index.isin(old[:8])).tolist()
    assert frame.none.tolist() == frame.calibrated.isna().tolist()
    assert frame.calibrated[old[8:10]].tolist() == [0, 0]
    assert [stats[reason] for reason in ("ineligible", "no_weight", "incomplete")] == [200, 3, 5]
    assert_meets(design, margins)


def test_households_are_calibrated_on_sums_and_share_a_weight(people, margins):
    own, totals = people.query("country == 'CZ'"), margins.query("country == 'CZ' and nuts1 == ''")
    options = {"household": "hhid", "by": "country", "method": "raking"}
    frame = calibrate(design_of(own), "sex#agegrp", totals, **options).to_pandas()
    assert frame.calibrated.isna().tolist() == (own.age < 50).tolist()

    sums = pd.crosstab(own.hhid, own.sex * 100 + own.agegrp).rename(columns=lambda code: f"x{code:.0f}")
    homes = Design(sums.assign(dw=own.groupby("hhid").dw.first()), weight="dw")
    targets = pd.DataFrame({"of": sums.columns, "total": totals.total.to_numpy()})
    direct = calibrate(homes, [f"c.{name}" for name in sums], targets, method="raking").to_pandas().calibrated
    assert frame.calibrated.dropna().tolist() == pytest.approx(direct[own.hhid[own.age >= 50]].tolist())
    everyone = calibrate(design_of(own), "sex#agegrp", totals, all_members=True, **options)
    assert everyone.weights == pytest.approx(direct[own.hhid].to_numpy())


def test_households_become_the_units_of_a_design_without_clusters(people, margins):
    options = {"by": "country", "household": "hhid", "method": "raking"}
    loose, clustered = (
        calibrate(Design(people, weight="dw", strata="stratum", cluster=cluster), TERMS, margins, **options)
        for cluster in ((), "hhid")
    )
    assert mean(loose, "income").table.se[0] == pytest.approx(mean(clustered, "income").table.se[0])
    assert "sampling units" in " ".join(weighting_report(loose).notes)


@pytest.mark.parametrize(("variable", "words"), [("dw", "the starting weight differs"), ("psu", "one PSU")])
def test_a_household_has_one_weight_and_one_psu(people, margins, variable, words):
    people.loc[people.mergeid == "AT-000005-02", variable] += 1
    message = refusal(people, margins, household="hhid")
    assert words in message and "AT-000005-A" in message


@pytest.mark.parametrize("options", [{}, {"method": "raking"}, {"method": "truncated", "bounds": (0, 9)}])
def test_a_zero_target_gives_zero_weights(survey, options):
    survey = survey.dropna(subset="educ")
    margins = pd.DataFrame({"educ": [1, 2, 3, 4, None, None], "sex": [None] * 4 + [1, 2]})
    margins["total"] = [0, 9000, 11000, 0, 9500, 10500]
    design = calibrate(Design(survey, weight="w"), "educ sex", margins, **options)
    assert ((design.weights == 0) == (survey.educ == 1)).all()
    counts = total(
        design.with_data(design.data.assign({"one": np.ones(len(survey))})), "one", over="sex"
    ).table
    assert counts.estimate.tolist() == pytest.approx([9500, 10500]) and counts.se.max() < 1e-6


def test_a_zero_target_leaves_no_rounding_noise_in_linear_weights(survey):
    margins = pd.DataFrame({"educ": [1, 2, 3], "total": [0, 9000.7, 11000]})
    design = calibrate(Design(survey, weight="w"), "educ", margins, method="linear", limits=(0, 500))
    assert not design.weights[survey.educ == 1].any()


@pytest.mark.parametrize("method", METHODS)
def test_a_numeric_total_may_be_zero(survey, method):
    margins = pd.DataFrame({"of": ["", "z"], "total": [30000, 0]})
    design = calibrate(Design(survey.assign(z=survey.x - 9), weight="w"), "_cons c.z", margins, method=method)
    assert (design.weights.sum(), np.average(survey.x, weights=design.weights)) == pytest.approx((30000, 9))


@pytest.mark.parametrize("method", ["logit", "linear", "raking"])
def test_limits_bound_the_weights_themselves(people, margins, method):
    own = people.query("country == 'CZ'")
    weights = by_country(own, margins, method=method, limits=(2200, 7000)).to_pandas().calibrated
    assert (weights.min(), weights.max()) == (2200, 7000)
    assert weights.sum() == pytest.approx(margins.query("nuts1 == 'CZ0'").total.sum())
    message = refusal(own, margins, method=method, limits=(None, 5000))
    assert "sex#agegrp Female/80" in message and "mean weight" in message
    works = [float(end) for end in re.search(r"weights from (\S+) to (\S+) would", message).groups()]
    assert by_country(own, margins, method=method, limits=works).weights.max() <= works[1]


@pytest.mark.parametrize("method", ["logit", "truncated"])
def test_one_message_names_every_failing_group_and_the_tightest_bounds(people, margins, method):
    message = refusal(people, margins, bounds=(0.5, 3), method=method)
    lines = re.findall(
        r"country = (\w+): .*?sex#agegrp Female/80 .* bounds\((\S+) (\S+)\) would work", message
    )
    assert [country for country, *_ in lines] == ["AT", "BE", "CZ"]
    for country, low, high in lines:
        own = people[people.country == country]
        assert by_country(own, margins, bounds=(float(low), float(high)), method=method).weights.any()
        assert "would work" in refusal(own, margins, bounds=(float(low), float(high) - 0.03), method=method)


def test_margins_that_fail_only_together_are_not_returned_as_converged():
    frame = pd.DataFrame({"a": [1, 1, 2, 2, 1], "b": [1, 1, 2, 2, 2], "w": [1.0, 2, 3, 1, 2]})
    margins = pd.DataFrame({"a": [1, 2, None, None], "b": [None, None, 1, 2], "total": [3, 7, 4, 6]})
    for method in ("logit", "truncated", "raking", "hellinger", "entropy"):
        with pytest.raises(ShareError, match="no positive weights meet the margins"):
            calibrate(Design(frame, weight="w"), "a b", margins, method=method)
    linear = calibrate(Design(frame, weight="w"), "a b", margins, method="linear")
    assert linear.weights[4] == pytest.approx(-1) and "negative" in weighting_report(linear).notes[0]
    with pytest.raises(ShareError, match="b 1 must total 4, but in this sample the other margins imply 3"):
        calibrate(Design(frame[:4], weight="w"), "a b", margins, method="linear")


def test_grand_totals_must_agree_within_rounding(people, margins):
    rounded = by_country(people, margins.assign(total=margins.total.round(-3)), method="raking")
    assert "Scaled to the grand total" in " ".join(weighting_report(rounded).notes)
    wrong = margins.assign(total=margins.total + 500 * (margins.nuts1 == "BE2"))
    assert re.search("country = BE: the grand totals disagree.*sex#agegrp.*nuts1", refusal(people, wrong))
    assert by_country(people, wrong, reconcile=True).weights.sum() == pytest.approx(margins.total.sum() / 2)


def test_sparse_cells_are_merged_on_request(people, margins):
    few = people[~((people.country == "SE") & (people.sex == 1) & (people.agegrp == 80))]
    assert "country = SE: sex#agegrp has no respondent in Male/80" in refusal(few, margins)
    design = by_country(few, margins, merge=20)
    men = design.to_pandas().query("country == 'SE' and sex == 1 and agegrp == 70").calibrated.sum()
    assert men == pytest.approx(margins.query("country == 'SE' and sex == 1 and agegrp >= 70").total.sum())
    assert "Male/70 + Male/80 (country = SE)" in " ".join(weighting_report(design).notes)


def test_levels_groups_and_terms_without_margins(people, margins):
    assert "country = IT: nuts1 has no margin for ITG" in refusal(people, margins[margins.nuts1 != "ITG"])
    assert "country = EL: the margins have no row" in refusal(people, margins[margins.country != "EL"])
    assert by_country(people, margins[margins.nuts1 != "CZ0"]).weights.sum() == pytest.approx(46450872)
    national = margins[~margins.nuts1.str.startswith("EL")]
    assert "partial" in refusal(people, national)
    people.loc[people.nuts1 == "EL4", "nuts1"] = ""
    assert by_country(people, national, partial=True).weighted.sum() == (people.age >= 50).sum()


def test_later_changes_to_the_data_cannot_corrupt_standard_errors(people, margins):
    design = by_country(people, margins, household="hhid")
    expected = mean(design, "income", over="country").table.se
    data = design.data.take(np.random.default_rng(1).permutation(len(people))).drop(["agegrp", "dw", "hhid"])
    data = data.assign({"sex": np.ones(len(people))})

    def se(rows):
        return mean(Design.of(data.take(rows), design.plan), "income", over="country").table.se.tolist()

    assert se(np.arange(len(people))) == pytest.approx(expected.tolist())
    assert se(data["age"].values >= 50) == pytest.approx(expected.tolist())
    assert se(data["country"].values != "AT") == pytest.approx(expected.tolist()[1:])
    for rows in (data["age"].values < 90, np.arange(-9, len(people))):
        with pytest.raises(ShareError, match=r"dropped or repeated(.|\n)*`if`"):
            se(rows)


def test_stacked_imputations_are_calibrated_one_by_one(people, margins):
    other = people.assign(sex=people.sex.where(people.index % 9 > 0, 3 - people.sex))
    stacked = design_of(pd.concat([people.assign(m=1), other.assign(m=2)], ignore_index=True))
    stacked = stacked.with_plan(imputations=Imputations(variable="m", ids=("mergeid",)))
    design = calibrate(stacked, TERMS, margins, by="country", method="raking")
    apart = [by_country(frame, margins, method="raking") for frame in (people, other)]
    assert design.weights == pytest.approx(np.concatenate([each.weights for each in apart]))
    pooled = mean(design, "income")
    assert [r.table.se[0] for r in pooled.imputations] == pytest.approx(
        [mean(d, "income").table.se[0] for d in apart]
    )


def test_margins_survive_trimming_after_the_rows_were_stacked(people, margins):
    design = by_country(people, margins, method="raking")
    rows = np.tile(np.arange(len(people)), 2)
    data = design.data.take(rows).assign({"m": np.repeat([1, 2], len(people))})
    stacked = Design.of(data, design.plan).with_plan(imputations=Imputations(variable="m", ids=("mergeid",)))
    options = {"upper": 98, "unit": "percentile", "margins": True}
    assert trim(stacked, **options).weights == pytest.approx(trim(design, **options).weights[rows])
    with pytest.raises(ShareError, match="dropped or repeated"):
        trim(Design.of(data, design.plan), **options)


def test_replay_meets_the_margins_and_widens_the_bounds_of_a_grid(people, margins):
    design = by_country(people, margins)
    step = design.plan.adjustments[0]
    assert step.replay(design.data, people.dw.to_numpy()) == pytest.approx(design.weights, rel=1e-9)
    start = (people.dw * (people.psu % 3 > 0) * np.where(people.age > 80, 0.5, 1)).to_numpy()
    weights = step.replay(design.data, start)
    assert not weights[start == 0].any()
    assert_meets(design.with_data(design.data.assign({"calibrated": weights})), margins)
    fixed = by_country(people, margins, bounds=(0.9, 4))
    with pytest.raises(ShareError, match="too tight"):
        fixed.plan.adjustments[0].replay(fixed.data, start)


@pytest.mark.parametrize("household", [None, "hhid"])
def test_a_declared_calibration_gives_the_same_standard_errors(people, margins, household):
    design = by_country(people, margins, household=household)
    frame, options = design.to_pandas(), {"by": "country", "household": household}
    declared = declare_calibration(design_of(frame), TERMS, weight="calibrated", **options)
    base, entries = storable(design.plan)
    restored = restore(Design.of(design_of(frame).data, base), entries)
    fixed = Design(frame, weight="calibrated", strata="stratum", cluster="psu")
    se = [
        mean(d, "age").table.se[0]
        for d in (design, declared, restored, declare_calibration(fixed, TERMS, **options), fixed)
    ]
    assert se[1:3] == pytest.approx([se[0]] * 2, rel=1e-9)
    assert se[3] == pytest.approx(se[0], rel=0.02) and se[4] > 2 * se[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": (1.2, 3)}, "either side of 1"),
        ({"bounds": (2, 0.5)}, "not below"),
        ({"bounds": (1,)}, "two numbers"),
        ({"bounds": "wide"}, "needs numbers"),
        ({"bounds": (0.5, 2), "lower": [0.1]}, "cannot be combined"),
        ({"method": "entropy", "bounds": (0.5, 2)}, "takes no bounds"),
        ({"method": "rake"}, "Did you mean raking"),
        ({"limits": (9, 3)}, "out of order"),
        ({"generate": "age"}, "already exists"),
        ({"flag": "calibrated"}, "already exists"),
        ({"all_members": True}, "only to households"),
    ],
)
def test_options_are_applied_or_refused(people, margins, options, words):
    assert words in refusal(people, margins, **options)


def test_many_margins_use_sparse_matrices():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"a": rng.integers(0, 300, 9000), "x": rng.gamma(3, size=9000), "one": 1.0})
    frame["w"] = rng.uniform(1, 3, 9000)
    tilted = frame.w * rng.uniform(0.8, 1.6, 9000)
    margins = [tilted.groupby(frame.a).sum().rename("total").reset_index()]
    margins.append(pd.DataFrame({"of": ["x"], "total": [tilted @ frame.x]}))
    design = calibrate(Design(frame, weight="w"), "a c.x", margins, bounds=(0.5, 2))
    counts = total(design, "one", over="a").table
    assert counts.estimate.tolist() == pytest.approx(margins[0].total.tolist()) and counts.se.max() < 1e-6
