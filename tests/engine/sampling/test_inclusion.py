"""The formulas of SHARE's wave 4 country forms, and the ESS's weights."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine.base.errors import ShareError
from sharestat.engine.sampling.inclusion import inclprob


def prob(columns, *samples, **options):
    return inclprob(pd.DataFrame(columns), *samples, generate="pi", **options).to_pandas().pi.tolist()


def test_estonia_through_either_partner():
    a, b = 133 / 14546, 686 / 75083
    expected = pytest.approx([a + b - a * b, a + b - a * b, a, a])
    assert prob({"p": [a, b, a, 0], "couple": [1, 1, 2, 2]}, "p", household="couple") == expected
    assert prob({"p": [a, b, a, a], "q": [b, a, np.nan, 0]}, "p", partner="q") == expected


def test_czech_screening():
    columns = {"district": 5 / 600, "address": 70 / 410, "eligible": [1, 2, 2, 3], "pair": [0, 1, 0, 1]}
    found = prob(columns, ["district", "address"], screened="eligible", couple="pair")
    assert found == pytest.approx(5 / 600 * 70 / 410 * np.array([1, 1, 1 / 2, 2 / 3]))


def test_spain():
    section = 40 * 1500 / 4e6
    wave1 = prob(
        {"section": section, "person": 11 / 480, "n54": [1, 3]}, ["section", "person"], members="n54"
    )
    assert wave1 == pytest.approx([1 - (1 - section * 11 / 480) ** n for n in (1, 3)])
    wave4 = prob(
        {"section": section, "person": [14 / 500, 4 / 90], "home": 1}, ["section", "person"], household="home"
    )
    assert wave4 == pytest.approx([1 - (1 - section * 14 / 500) * (1 - section * 4 / 90)] * 2)


def test_portugal_in_five_stages():
    stages = {"zip4": [1 / 12], "parish": 3 * 40 / 300, "zip7": 5 / 40, "address": 20 / 35}
    found = prob(stages | {"eligible": 3, "pair": 1}, list(stages), screened="eligible", couple="pair")
    assert found == pytest.approx([1 / 12 * 0.4 * 5 / 40 * 20 / 35 * 2 / 3])


def test_italy_adds_the_partners_probabilities():
    young, old = 2 / 60, 5 / 400
    columns = {
        "town": 0.02,
        "division": 2 / 3,
        "person": [young, old, old, old, young],
        "unit": [1, 1, 2, 2, 3],
    }
    found = prob(columns, ["town", "division", "person"], household="unit", additive=True)
    assert found == pytest.approx(0.02 * 2 / 3 * np.array([young + old] * 2 + [2 * old] * 2 + [young]))


def test_sweden_across_samples():
    columns = {
        "main": [0.001, 0.0012],
        "extra": [0.0003, np.nan],
        "region": 9 / 48,
        "person": 34 / 30000,
        "home": 1,
    }
    samples = ("main", "extra", ["region", "person"])
    missed = 0.999 * 0.9988 * 0.9997 * (1 - 9 / 48 * 34 / 30000) ** 2
    assert prob(columns, *samples, household="home", missingzero=True) == pytest.approx([1 - missed] * 2)


def test_an_unknown_probability_leaves_the_household_without_one():
    step = inclprob(
        pd.DataFrame({"p": [0.1, np.nan, 1, 0], "home": [1, 1, 2, 3]}), "p", household="home", weight="w"
    )
    assert step.to_pandas().w.tolist() == pytest.approx([np.nan, np.nan, 1, np.nan], nan_ok=True)
    assert [note[:10] for note in step.summary.notes] == ["2 rows hav", "1 row has "]


def test_ess_weights():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"p": rng.lognormal(-8, 1, 300), "cntry": np.repeat(["A", "B"], [100, 200]), "post": rng.random(300)}
    )
    data["people"] = np.where(data.cntry == "A", 2e6, 8e6)
    names = {name: name for name in ("dweight", "pweight", "anweight")}
    out = inclprob(
        data, "p", by="cntry", truncate=3, population="people", pspwght="post", **names
    ).to_pandas()
    assert out.groupby("cntry").dweight.agg(["mean", "max"]).to_numpy() == pytest.approx(
        np.array([[1, 3], [1, 3]])
    )
    assert (out.dweight * out.p)[out.dweight < 3].groupby(out.cntry).std().max() < 1e-15
    assert out.groupby("cntry").pweight.first().tolist() == [2, 4]
    assert out.anweight.tolist() == pytest.approx(out.pweight * out.post)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"p": [0.1, 12]}, {}, r"above 1 in 1 row \(2\)"),
        ({"p": [-9, 0.1]}, {}, "negative"),
        ({"p": [0.7, 0.7], "h": 1}, {"household": "h", "additive": True}, "more than 1"),
        ({"p": [0.1], "k": 0}, {"screened": "k"}, "whole number from 1"),
        ({"p": [0.1], "k": 1}, {"screened": "k", "couple": "k"}, "only one age-eligible"),
        ({"p": [0.1]}, {"pweight": "pw"}, "population"),
    ],
)
def test_refusals(columns, options, words):
    with pytest.raises(ShareError, match=words):
        prob(columns, "p", **options)
