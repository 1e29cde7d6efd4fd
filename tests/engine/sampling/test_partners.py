"""A person and the partner, straight from the draws."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import draw, inclprob


@pytest.fixture
def register():
    """40 towns of 10 persons: three couples and four singles, whose id is blank."""
    place = np.arange(400) % 10
    couple = np.where(place < 6, np.arange(400) // 2, np.nan)
    return pd.DataFrame({"town": np.arange(400) // 10, "couple": couple, "sex": place % 2, "age": 45 + place})


def probabilities(step):
    return inclprob(step.data, household="couple", generate="pi").data.to_pandas()


def test_partners_in_other_strata_bring_their_own_chance(register):
    register["rate"] = np.where(register.sex == 1, 0.4, 0.1)
    frame = probabilities(draw(register, rate="rate", strata="sex", flag="taken", seed=1))
    inside = frame.taken.groupby(frame.couple).transform("max").fillna(frame.taken) == 1
    assert frame.pi.notna().equals(inside)
    expected = np.where(frame.couple.notna(), 1 - 0.6 * 0.9, frame.rate)
    assert frame.pi[inside].to_numpy() == pytest.approx(expected[inside])


@pytest.mark.parametrize(("n", "couple"), [(3, 1 - 0.7**2), (1, 0.2)])
def test_partners_share_their_town(register, n, couple):
    towns = draw(register, n=10, cluster="town", flag="taken", seed=1)
    frame = probabilities(draw(towns.data, n=n, flag="taken", seed=2)).dropna(subset="pi")
    assert frame.pi.to_numpy() == pytest.approx(0.25 * np.where(frame.couple.notna(), couple, n / 10))


def test_a_partner_outside_the_frame_had_no_chance(register):
    frame = probabilities(draw(register, rate=0.25, where=register.age > 45, flag="taken", seed=1))
    assert frame.pi[frame.age == 45].dropna().to_numpy() == pytest.approx(0.25)


def test_from_the_draw_to_an_estimate(run, register, agrees):
    run("set seed 1\ndraw, n(20) cluster(town) flag(taken)\ndraw, n(4) flag(taken)", register)
    summary = run("inclprob, household(couple) weight(w)").last
    assert "household()" in run.refusal("csplan draws, weight(w)")
    run("csplan draws, weight(w) household(couple)\ngenerate one = 1\ntotal one")
    assert run.last.values["estimate"][0] == pytest.approx(400, rel=0.1)
    agrees(summary, run.last)


def test_released_batches_lower_the_partners_chance_too(run, register):
    run(
        "draw, n(200) batches(2) flag(taken)\ndraw release 1\ninclprob, household(couple) generate(pi)",
        register,
    )
    assert run.frame.taken.sum() == 100
    assert sorted(run.frame.pi.dropna().round(9).unique()) == [0.25, 1 - 0.75**2]


def test_blank_ids_are_single_in_every_command(run, register, agrees):
    run("generate p = .1\ninclprob p, household(couple) generate(pi)", register)
    assert sorted(run.frame.pi.round(9).unique()) == [0.1, 0.19]
    agrees(run.last)
    run("generate w1 = 1\ngenerate w2 = sex\nbalance w1 w2, household(couple)")
    assert run.last.stats["n"] == 120 + 80
    run("draw, rate(.5) cluster(couple)")
    assert run.frame.unit1.nunique() == 140 and "taken as single" in run.last.notes[0]


def test_partners_who_were_added_later_get_no_guess(run, register):
    run("save register.dta\ndraw, n(100) flag(taken)\nkeep if taken", register.assign(id=np.arange(400)))
    run("merge 1:1 id using register.dta\ninclprob, household(couple) generate(pi)")
    assert run.frame.pi[run.frame.prob1.isna()].isna().all() and "flag()" in run.last.notes[0]
