"""Changes over a rotating panel, against their true spread and against arithmetic."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import (
    Design,
    ShareError,
    calibrate,
    change,
    inequality,
    mean,
    poverty,
    poverty_status,
    replicate,
    second_phase,
    total,
)
from sharestat.engine.plots import plot_lorenz

STRATA, PSUS, SIZE = 4, 30, 6


def rotating(rng):
    """Two years of 30 PSUs a stratum; about a quarter is replaced, and 8% of the people leave."""
    count = STRATA * (PSUS + 8)
    psu = np.repeat(np.arange(count), SIZE)
    stratum, turn = psu % STRATA, psu // STRATA
    lasting = 0.15 * stratum + rng.normal(0, 0.3, count)[psu] + rng.normal(0, 0.4, len(psu))
    weight, years = rng.uniform(50, 150, count)[psu], []
    for year, rows in ((1, turn < PSUS), (2, (turn >= 8) & (rng.random(len(psu)) > 0.08))):
        income = np.exp(10 + lasting + rng.normal(0, 0.2, len(psu)))
        frame = pd.DataFrame({"stratum": stratum, "psu": psu, "w": weight, "income": income, "year": year})
        years.append(frame[rows].assign(low=lambda d: 1.0 * (d.income < 18000)))
    return pd.concat(years, ignore_index=True)


def designed(frame):
    return Design(frame, weight="w", strata="stratum", cluster="psu")


def changes(design):
    results = [
        change(design, "year", mean, "low"),
        change(design, "year", total, "low"),
        change(design, "year", poverty, "income", indicators=["rate", "gini"]),
        change(design, "year", poverty, "income", indicators="rate", anchor=("year", 1)),
        change(design, "year", inequality, "income", ge=0),
        change(design, "year", mean, "income", differences=False, average=True),
    ]
    table = pd.concat(result.table for result in results)
    return table[table.term.str.contains("change|average")][["estimate", "se"]].to_numpy()


def spread_ratios(samples):
    """Each standard error over its estimate's true spread."""
    rng = np.random.default_rng(1)
    found = np.array([changes(designed(rotating(rng))) for _ in range(samples)])
    return np.sqrt((found[:, :, 1] ** 2).mean(axis=0)) / found[:, :, 0].std(axis=0, ddof=1)


def test_standard_errors_match_the_spread():
    """To within 10%, and the error of so few samples."""
    assert np.abs(spread_ratios(100) - 1).max() < 0.1 + 2 / np.sqrt(2 * 100)


@pytest.fixture
def frame():
    return rotating(np.random.default_rng(3))


@pytest.mark.parametrize("built", [False, True])
def test_each_period_is_what_its_own_file_gives(frame, built):
    def made(own):
        return replicate(designed(own), "bootstrap", reps=10, seed=4) if built else designed(own)

    for estimate in (total, poverty):
        together = change(made(frame), "year", estimate, "income").table
        for year in (1, 2):
            alone = estimate(made(frame[frame.year == year]), "income").table
            columns = ["estimate", "se", "ci_low", "df", "n"]
            np.testing.assert_allclose(together[together.year == year][columns], alone[columns], rtol=1e-9)


def test_the_limits_of_overlap(frame):
    first = frame[frame.year == 1]
    same = change(designed(pd.concat([first, first.assign(year=2)])), "year", mean, "income")
    assert same.values["se"][2] == 0
    apart = change(designed(frame.assign(psu=frame.psu + 1000 * frame.year)), "year", mean, "income")
    assert apart.values["se"][2] == pytest.approx(np.hypot(*apart.values["se"][:2]))
    assert "independent" in apart.notes[-1]
    assert np.sqrt(np.diag(apart.covariance)) == pytest.approx(apart.values["se"])


def test_a_group_that_lacks_a_period(frame):
    frame["area"] = np.where((frame.year == 2) & (frame.stratum == 0), "new", "old")
    result = change(designed(frame), "year", mean, "low", over="area", average=True)
    assert result.table[result.table.area == "new"].estimate.isna().tolist() == [False, True, True]
    assert "has no rows" in " ".join(result.notes)


def test_refusals(frame):
    margins = pd.DataFrame({"low": [0, 1], "total": [1e5, 3e4]})
    pooled = calibrate(designed(frame), "low", margins, method="raking")
    for call, words in [
        (lambda: change(pooled, "year", mean, "income"), "year in by"),
        (lambda: change(designed(frame[frame.year == 1]), "year", mean, "income"), "one value"),
        (lambda: change(designed(frame), "year", mean, "income", over="year"), "already"),
        (lambda: change(designed(frame), "year", mean, "income", versus=5), "unknown value"),
    ]:
        with pytest.raises(ShareError, match=words):
            call()


def test_anchored_and_borrowed_thresholds_are_fixed_lines(frame):
    frame = frame.assign(cpi=np.where(frame.year == 2, 55, 50), before=frame.income * 0.8)
    design = designed(frame)
    anchored = poverty(design, "income", anchor=("year", 1), prices="cpi", indicators=["threshold", "rate"])
    line, _, later = anchored.values["estimate"]
    fixed = poverty(design.where(frame.year == 2), "income", line=1.1 * line, indicators="rate")
    assert later == pytest.approx(fixed.values["estimate"][0])
    poor = poverty_status(design, "income", anchor=("year", 1), prices="cpi")
    assert 100 * np.average(poor[frame.year == 2], weights=frame.w[frame.year == 2]) == pytest.approx(later)
    line, rate = poverty(design, "before", reference="income", indicators=["threshold", "rate"]).values[
        "estimate"
    ]
    assert rate == pytest.approx(100 * np.average(frame.before < line, weights=frame.w))


def test_notes_on_thresholds(frame):
    def notes(own):
        return " ".join(poverty(designed(own), "income").notes)

    assert "by(year)" in notes(frame) and "heaped" not in notes(frame)
    assert "replicate bootstrap" in notes(frame.assign(income=5000 * (frame.income / 5000).round()))


def test_influence_values_are_derivatives(frame):
    """With a row for each PSU, the variance is that of the estimate's slopes in the weights."""
    small = frame.sample(40, random_state=1).assign(rank=lambda d: d.psu % 5)

    def indices(own):
        design = Design(own, weight="w")
        one = inequality(design, "income", gini=True, ge=[-1, 1], decompose="rank", atkinson=2, lorenz=0.3)
        other = inequality(design, "income", rank="rank", lorenz=0.3)
        return np.concatenate([one.table[["estimate", "se"]], other.table[["estimate", "se"]]])

    full, slopes = indices(small), []
    for step in 1e-6 * np.eye(len(small)):
        slopes.append((indices(small.assign(w=small.w * (1 + step)))[:, 0] - full[:, 0]) / 1e-6)
    np.testing.assert_allclose(np.sqrt(len(small) * np.var(slopes, axis=0, ddof=1)), full[:, 1], rtol=1e-4)


@pytest.mark.parametrize("rank", [None, "psu"])
def test_the_curves_that_are_drawn(frame, rank):
    lines = plot_lorenz(designed(frame), "income", over="year", rank=rank).axes[0].lines
    halves = inequality(designed(frame), "income", lorenz=0.5, over="year", rank=rank).values["estimate"][-2:]
    for line, half in zip(lines[-2:], halves, strict=True):
        np.testing.assert_allclose(line.get_xydata()[[0, 20, -1]], [[0, 0], [0.5, half], [1, 1]])


@pytest.mark.parametrize("same", [True, False])
def test_a_two_phase_total_changes_as_its_mean_does(same):
    """With equal weights and a fixed population, the two have the same correlation between the years."""
    rng = np.random.default_rng(1)
    psu, first, other = np.repeat(np.arange(60), 8), *(rng.permutation(480) < 240 for _ in range(2))
    one = pd.DataFrame({"psu": psu, "w": 5.0, "y": rng.normal(20, 3, 60)[psu] + rng.normal(0, 5, 480)})
    two = one.assign(y=one.y + rng.normal(0, 2, 480), year=2, asked=first if same else other)
    whole = Design(pd.concat([one.assign(year=1, asked=first), two]), weight="w", cluster="psu")

    def correlation(estimate):
        a, b, both = change(second_phase(whole, "asked", strata="year"), "year", estimate, "y").table.se
        return (a**2 + b**2 - both**2) / (2 * a * b)

    assert correlation(total) == pytest.approx(correlation(mean))
    with pytest.raises(ShareError, match="one sample"):
        change(second_phase(whole, "asked"), "year", total, "y")


def test_notes_on_large_rates_and_absent_groups(frame):
    def notes(own, **options):
        design = Design(own, weight="w", strata="stratum", cluster="psu", **options)
        return " ".join(change(design, "year", poverty, "income", by="stratum", overall=True).notes)

    assert "Up to 50%" in notes(frame.assign(N=2 * PSUS), fpc="N")
    assert "no rows of stratum = 0" in notes(frame[(frame.stratum > 0) | (frame.year == 1)])
    assert "Up to" not in notes(frame) and "not comparable" not in notes(frame)
