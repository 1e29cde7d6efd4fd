"""A simulation under missing at random, with mice on the same samples.

pytest -s on this file prints the table in docs/imputation.md; REPLICATIONS sets the number of samples.
Without it, mice, which is slow, gets only the first few.
"""

import os

import numpy as np
import pandas as pd
import pytest

from sharestat.engine.base.intervals import critical_value
from sharestat.engine.impute import Model, impute
from sharestat.engine.result.rubin import combine

REPLICATIONS, FOR_MICE = (int(os.environ.get("REPLICATIONS", usual)) for usual in ("300", "40"))
N, M = 300, 5
TRUTH = {"mean of y": 1.5, "share of d": 0.5, "slope of y on d": 1.0}
MICE = """
set.seed(1)
whole <- data.frame(x = {x}, d = factor({d}, levels = 0:1), y = {y})
frames <- split(whole, rep(seq_len({count}), each = {n}))
lapply(frames, function(frame) {{
  chains <- mice::mice(frame, {m}, c("", "logreg", "{method}"), maxit = 5, printFlag = FALSE)
  done <- mice::complete(chains, "long")
  list(d = as.numeric(done$d == "1"), y = done$y)
}})
"""


def draw(rng):
    """About a third of y and of d are missing, mostly where x is high."""
    x = rng.normal(size=N)
    d = (x + rng.logistic(size=N) > 0) * 1.0
    frame = pd.DataFrame({"x": x, "d": d, "y": 1 + x + d + rng.normal(size=N)})
    return frame.assign(**{name: frame[name].mask(x + rng.logistic(size=N) > 0.8) for name in "dy"})


def analysed(x, d, y):
    """The three estimates and their intervals' half-widths."""
    each = []
    for own_d, own_y in zip(np.reshape(d, (M, N)), np.reshape(y, (M, N)), strict=True):
        design = np.column_stack([own_d, x, np.ones(N)])
        beta, rss, *_ = np.linalg.lstsq(design, own_y)
        slope = rss[0] / (N - 3) * np.linalg.inv(design.T @ design)[0, 0]
        each.append(
            [[own_y.mean(), own_d.mean(), beta[0]], [own_y.var(ddof=1) / N, own_d.var(ddof=1) / N, slope]]
        )
    pool = combine(*np.swapaxes(each, 0, 1), N - 3)
    return pool.estimate, critical_value(95, pool.df) * np.sqrt(pool.variance)


def summary(outcomes):
    estimates, margins = np.swapaxes(outcomes, 0, 1)
    errors = estimates - list(TRUTH.values())
    columns = {"bias": errors.mean(0), "sd": errors.std(0), "coverage": (np.abs(errors) <= margins).mean(0)}
    return pd.DataFrame(columns | {"width": 2 * margins.mean(0)}, TRUTH)


@pytest.mark.r
@pytest.mark.parametrize(("ours", "theirs"), [("regress", "norm"), ("pmm", "pmm")])
def test_bias_and_coverage(ours, theirs):
    from sharestat.validation.rscript import RScript
    from sharestat.validation.rsession import RSession

    rng, script = np.random.default_rng(6), RScript()
    frames = [draw(rng) for _ in range(REPLICATIONS)]
    models = [Model("logit", "d"), Model(ours, "y")]
    done = [impute(frame, models, "x", add=M, iterations=5, seed=rng).design.data for frame in frames]
    outcomes = np.array(
        [analysed(f.x, d["d"].values, d["y"].values) for f, d in zip(frames, done, strict=True)]
    )

    shared = frames[:FOR_MICE]
    columns = {name: script.column(np.concatenate([frame[name] for frame in shared])) for name in "xdy"}
    found = RSession(script).run(MICE.format(**columns, count=FOR_MICE, n=N, m=M, method=theirs)).values()
    mice = np.array([analysed(f.x, d["d"], d["y"]) for f, d in zip(shared, found, strict=True)])
    here, observed = summary(outcomes), np.mean([frame.y.mean() for frame in frames]) - 1.5
    both = pd.concat({"sharestat": here, "mice": summary(mice)})
    print(f"\n{ours}\n{both.round(3)}\nobserved y: {observed:.3f}")

    assert observed < -0.3
    assert (here.bias.abs() < (0.15 + 2.5 / np.sqrt(REPLICATIONS)) * here.sd).all()
    assert ((here.coverage - 0.95).abs() < 0.015 + 0.55 / np.sqrt(REPLICATIONS)).all()
    # On the same samples, estimates and widths may differ from mice's by chance only. mice's draws change
    # with its version, so the limit is four standard errors of the paired differences.
    for gaps in (outcomes[:FOR_MICE, 0] - mice[:, 0], np.log(outcomes[:FOR_MICE, 1] / mice[:, 1])):
        assert (np.abs(gaps.mean(0)) < 4 * gaps.std(0, ddof=1) / np.sqrt(FOR_MICE)).all()
