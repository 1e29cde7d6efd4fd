"""Fay and Herriot's model, beside metafor, and from an estimate by area."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, ShareError, mean, reliability_flags, small_area
from sharestat.engine.data.missing import NOT_APPLICABLE


def areas(rng, count=40, spread=1.0):
    frame = pd.DataFrame(
        {"area": np.arange(count), "x": rng.normal(size=count), "v": rng.uniform(0.3, 2, count)}
    )
    truth = 5 + frame.x + frame.area % 3 + rng.normal(0, spread, count)
    return frame.assign(kind=frame.area % 3, truth=truth, direct=truth + rng.normal(0, np.sqrt(frame.v)))


@pytest.mark.parametrize("method", ["reml", "ml", "moments"])
@pytest.mark.parametrize("spread", [1, 0])
def test_beside_metafor(agrees, method, spread):
    frame = areas(np.random.default_rng(4), spread=spread).sample(frac=1, random_state=1)
    frame.loc[0, "direct"], frame.loc[1, "v"], frame.loc[2, "x"] = np.nan, 0, np.nan
    result = small_area(frame, "direct", "x i.kind", variance="v", area="area", method=method)
    assert result.table.gamma[:3].tolist() == pytest.approx([0, 0, np.nan], nan_ok=True)
    agrees(result, *result.parts)


def test_mean_squared_errors_are_true():
    rng, ratios = np.random.default_rng(1), []
    for _ in range(100):
        frame = areas(rng)
        frame.loc[:4, "direct"] = np.nan
        table = small_area(frame, "direct", "x i.kind", variance="v", area="area").table
        ratios.append([(table.estimate - frame.truth) ** 2, table.se**2])
    seen, stated = np.mean(ratios, axis=0)
    assert stated[5:].mean() == pytest.approx(seen[5:].mean(), rel=0.1)
    assert stated[:5].mean() == pytest.approx(seen[:5].mean(), rel=0.2)


def test_from_the_last_estimates(run, survey):
    survey["area"] = survey.stratum * 10 + survey.age % 3
    register = pd.DataFrame({"area": [*sorted(set(survey.area)), 99]}).assign(z=lambda d: np.sin(d.area))
    register.to_csv("register.csv", index=False)
    run("csplan, weight(w) strata(stratum) cluster(psu)\nmean y, over(area)", survey)
    direct = run.last.table.assign(v=lambda d: d.se**2).merge(register, how="right")
    run("smallarea z using register.csv, generate(fitted)")
    expected = small_area(direct, "estimate", "z", variance="v", area="area").table
    pd.testing.assert_frame_equal(run.last.table, expected)
    assert (run.frame.groupby("area").fitted.first() == expected.estimate[:-1].to_numpy()).all()
    assert "varies within" in run.refusal("smallarea x")


def test_refusals():
    frame = areas(np.random.default_rng(4)).assign(twice=lambda d: 2 * d.x)
    for data, predictors, words in [
        (frame, "x twice", "twice is a combination"),
        (frame.assign(area=1), "x", "not uniquely"),
        (frame.assign(v=-frame.v), "x", "negative"),
        (frame.head(2), "x", "cannot give"),
    ]:
        with pytest.raises(ShareError, match=words):
            small_area(data, "direct", predictors, variance="v", area="area")


def test_item_non_response_is_flagged():
    group, place = np.divmod(np.arange(1000), 200)
    y = np.where(place < np.array([39, 40, 101, 101, 101])[group], np.nan, place)
    y[(group == 3) & np.isnan(y)] = NOT_APPLICABLE
    frame = pd.DataFrame({"g": group, "y": y, "y_F": np.where(group == 4, -2, -1)})
    flags = reliability_flags(mean(Design(frame), "y", over="g")).values["flag"]
    assert flags.tolist() == ["", "caution", "unreliable", "", ""]
