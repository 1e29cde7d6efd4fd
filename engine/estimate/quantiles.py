"""Quantiles, with Woodruff's intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import critical_value
from sharestat.engine.data.dataset import names_of
from sharestat.engine.describe.distribution import Distribution, Ranking, rule_named
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import select
from sharestat.engine.estimate.means import Names, ratio_statistic, required
from sharestat.engine.estimate.reporting import Rows, distribution_notes, report
from sharestat.engine.result.result import Joint, Result


@estimator
def quantile(
    design: Design,
    variables: Names,
    *,
    p: float | Sequence[float] = 0.5,
    over: Names = (),
    rule: str = "average",
    level: float = 95,
    deff: bool = False,
) -> Result:
    """Weighted quantiles: the first value at which the cumulative share of the weights reaches p.

    Where the share equals p, the rule ``average`` (Eurostat's) takes the mean of that value and the next;
    the others are ``lower``, ``upper`` and ``interpolate``. Woodruff's interval carries the t interval of
    the share at or below the estimate back through the distribution, and the standard error is its width
    over 2t, as in R's ``svyquantile``. ``level`` is its confidence level, and ``deff``
    adds the design effect of that share.
    """
    names, shares, rule = required(variables), probabilities(p), rule_named(rule)
    sample = select(design, names, names_of(over))
    groups, columns = sample.groups, [sample.values(name) for name in names]
    distributions = [Ranking(y, groups).under(sample.design.weights) for y in columns]
    asked = [(y, d, share) for y, d in zip(columns, distributions, strict=True) for share in shares]
    estimates = [d.quantile(share, rule) for _, d, share in asked]
    below = [(y <= groups.spread(q)).astype(float) for (y, _, _), q in zip(asked, estimates, strict=True)]
    rows = Rows.by_group(quantile_terms(names, shares), groups)
    statistic = ratio_statistic(sample, [(indicator, None) for indicator in below])
    title = f"Quantiles of {' '.join(names)}" + (f" (rule {rule})" if rule != "average" else "")
    result = report(title, sample, statistic, rows, level=level, deff=deff)

    def inverted(end: str) -> Floats:
        parts = np.split(result.values[end], len(asked))
        return np.concatenate([d.quantile(part, rule) for (_, d, _), part in zip(asked, parts, strict=True)])

    estimate = np.concatenate(estimates)
    extreme = np.concatenate(
        [_extreme(d, q, share) for (_, d, share), q in zip(asked, estimates, strict=True)]
    )
    low, high = (np.where(extreme, np.nan, inverted(end)) for end in ("ci_low", "ci_high"))
    se = (high - low) / (2 * critical_value(level, result.values["df"]))
    values = {**result.values, "estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
    if deff:
        values["deff"] = np.where(np.isnan(se), np.nan, values["deff"])
    beyond = np.isnan(se) & ~extreme & (result.values["se"] > 0)
    notes = [
        *rows.note("No standard error, as the quantile is an extreme value", extreme),
        *rows.note("No standard error, as the interval runs beyond the data", beyond),
        *distribution_notes(sample),
    ]
    joint = _rescaled(result, estimate, np.where(se == 0, 0.0, divide(se, result.values["se"])))
    return replace(result, values=values, joint=joint).noting(*notes)


def probabilities(p: float | Sequence[float]) -> list[float]:
    """The shares asked for. If one is above 1, all are percentages."""
    given = np.atleast_1d(np.asarray(p, dtype=float)).ravel()
    remedy = "Give shares such as .25 .5 .75, or percentages such as 25 50 75."
    if not len(given) or not ((given >= 0) & (given <= 100)).all():
        raise ShareError("p needs numbers from 0 to 1", remedy, "p")
    if given.max() > 1 and ((given > 0) & (given < 1)).any():
        raise ShareError("p mixes shares and percentages", remedy, "p")
    return list(dict.fromkeys((given / 100 if given.max() > 1 else given).tolist()))


def quantile_terms(names: Sequence[str], shares: Sequence[float]) -> list[str]:
    """``p50``, or ``income_p50`` where there are several variables."""
    leads = [f"{name}_" for name in names] if len(names) > 1 else [""]
    return [f"{lead}p{100 * share:.10g}" for lead in leads for share in shares]


def _extreme(distribution: Distribution, estimate: Floats, share: float) -> Bools:
    """Where the sample says nothing about the distribution on one side of the estimate."""
    return np.isfinite(estimate) & ((estimate >= distribution.quantile(1.0)) | (share == 0))


def _rescaled(shares: Result, estimate: Floats, slope: Floats) -> Joint:
    """The quantiles are correlated as the shares below them are."""
    joint = shares.joint
    assert joint is not None
    simple = joint.compute_srs_variance
    return replace(
        joint,
        estimate=estimate,
        compute_covariance=lambda: joint.covariance * slope * slope[:, None],
        compute_srs_variance=None if simple is None else lambda: simple() * slope**2,
    )
