"""The one grammar of terms, formulas, and the names of estimates."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Dataset, Design, ShareError, margins, nonresponse, predict, regress
from sharestat.engine.result.names import key_of, slots_of
from sharestat.engine.terms.grammar import Part, terms_of, variables_of
from sharestat.engine.terms.time_operators import split


@pytest.mark.parametrize(
    ("text", "variables"),
    [
        ("L(0/2).x", ["x", "L.x", "L2.x"]),
        ("l1.x F.L.x d.l.x LD.x", ["L.x", "x", "LD.x"]),
        ("i.L.sex#cL2.x", ["L.sex", "L2.x"]),
        ("L(-1).(x age) S12.x", ["F.x", "F.age", "S12.x"]),
    ],
)
def test_time_operators_get_stata_s_names(survey, text, variables):
    assert variables_of(terms_of(text, Dataset.of(survey))) == variables


def test_operators_multiply_as_polynomials():
    assert split("LD2.x")[0].polynomial == {1: 1, 2: -2, 3: 1}
    assert split("F.S2.x")[0].polynomial == {-1: 1, 1: -1}


def test_a_level_named_like_an_operator_stays_a_level():
    assert terms_of("F.sex", Dataset.of({"sex": ["F", "M"]})) == ((Part("sex", True, None, ("F",)),),)


def test_a_quoted_numeral_is_a_label():
    data = Dataset.of({"region": [1.0, 2, 3]})
    data = data.assign({"region": data["region"].with_meta(value_labels={1.0: "1", 2.0: "10", 3.0: "2"})})
    assert [terms_of(f"ib({word}).region", data)[0][0].base.value for word in ("2", '"2"')] == [2, 3]


def test_spellings_of_a_name_share_a_key():
    assert key_of("[3]2bn.educ#co.age") == key_of("3:c.age#2.educ")
    assert key_of("l1.x") == key_of("cL.x") != key_of("L10.x")


def test_slots_put_base_and_omitted_terms_in_their_places(survey):
    slots = slots_of(regress(Design(survey.assign(twice=2 * survey.x)), "y", "ib2.educ x twice"))
    assert [(slot.name, slot.status) for slot in slots if slot.position is None] == [
        ("2b.educ", "base"),
        ("o.twice", "omitted"),
    ]
    assert [slot.position for slot in slots] == [0, None, 1, 2, None, 3]


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ x + C(educ) + country", "x i.educ i.country"),
        ("y ~ C(educ, Treatment(reference=2)) * x", "ib2.educ##c.x"),
        ("y ~ (x + age + C(sex))**2 - x:age", "x age i.sex c.x#sex c.age#sex"),
        ("y ~ x + I(x**2) + I(x*age)", "x c.x#c.x c.x#c.age"),
        ("y ~ C(country, 'BE') / x", "ib(BE).country country#c.x"),
    ],
)
def test_a_formula_is_the_same_model(survey, formula, terms):
    design = Design(survey, weight="w")
    ours, theirs = regress(design, formula), regress(design, "y", terms)
    assert list(map(key_of, ours.terms)) == list(map(key_of, theirs.terms))
    assert ours.values["se"] == pytest.approx(theirs.values["se"])


def test_without_a_constant_the_first_factor_keeps_every_level(survey):
    for formula in ("y ~ 0 + C(sex)", "y ~ C(sex) - 1", "y ~ -1 + C(sex)"):
        fit = regress(Design(survey), formula)
        assert fit.values["estimate"] == pytest.approx(survey.groupby("sex").y.mean().to_numpy())


def test_a_formula_s_logarithms_follow_it_to_new_data(survey):
    fit = regress(Design(survey), "log(y) ~ np.log(x)")
    slope, constant = np.polyfit(np.log(survey.x[survey.y.notna()]), np.log(survey.y.dropna()), 1)
    assert predict(fit, pd.DataFrame({"x": [np.e]}))[0] == pytest.approx(slope + constant)
    with pytest.raises(ShareError, match=r"log\(x\)"):
        margins(fit, dydx="x")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x +", "ends too early"),
        ("y ~ __import__('os')", "cannot have __import__"),
        ("y ~ log(poor)", "not defined in"),
        ("(y + x) ~ age", "one outcome"),
        ("y ~ agee", "unknown variable agee"),
    ],
)
def test_bad_formulas_are_refused(survey, formula, words):
    with pytest.raises(ShareError, match=words):
        regress(Design(survey), formula)


def test_nonresponse_takes_a_model_s_terms(survey):
    from sharestat.engine import logit

    design = Design(survey, weight="w")
    adjusted = nonresponse(design, "poor", "i.sex##c.x c.x#c.x 2.stratum")
    chances = predict(logit(design, "poor", "i.sex##c.x c.x#c.x 2.stratum"))
    assert adjusted.weights == pytest.approx(np.where(survey.poor, survey.w / chances, 0), rel=1e-9)
