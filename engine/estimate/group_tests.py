"""Tests under the design that groups are alike: in their means, or in their ranks."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.samples import require_groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import Sample, select
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.means import ratio_statistic
from sharestat.engine.estimate.reporting import Rows, negative_weights, one_psu_notes, report
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.result.wald import wald

_NO_TEST = "There is no test, as the groups' variances cannot be estimated from these sampling units."


@estimator
def equal_means(design: Design, variable: str, *, by: str, level: float = 95) -> Result:
    """The means of ``variable`` in the groups of ``by``, and the adjusted Wald test that they are equal.

    It is the counterpart of `oneway` and `prtest` under ``design``. ``level`` is that of the intervals.
    """
    sample = _compared(design, variable, by)
    statistic = ratio_statistic(sample, [(sample.values(variable), None)])
    rows = Rows.by_group([variable], sample.groups)
    table = report(f"Test of equal means of {variable}", sample, statistic, rows, level=level)
    assert table.joint is not None
    test = _all_equal(sample.groups, table.joint.estimate, table.joint.covariance, sample.df, adjust=True)
    table = replace(table, stats={**table.stats, **test}, joint=None)
    return table.noting(_NO_TEST) if np.isnan(test["p"]) else table


@estimator
def rank_test(design: Design, variable: str, *, by: str) -> Result:
    """Lumley and Scott's Wilcoxon or Kruskal-Wallis test of ``variable`` between the groups of ``by``.

    A row's score is its estimated rank in the population under ``design``, as a share. The Wald statistic W
    for equal mean scores in k + 1 groups gives F = W/k, on k and the design's degrees of freedom less k.
    """
    sample = _compared(design, variable, by)
    if negative := negative_weights(sample):
        raise ShareError(f"{negative}, so there are no ranks", "Calibrate with bounds above zero.")
    groups, means = sample.groups, ratio_statistic(sample, [(_rank_scores(sample, variable), None)])
    linear = Statistic(means.estimate, means.blocks, from_totals=lambda totals: means.estimate + totals)
    variance = Variance(sample, linear, np.arange(groups.size))
    test = _all_equal(groups, means.estimate, variance.matrix(), sample.df, adjust=False)
    df2 = sample.df - test["df1"] if sample.df > test["df1"] else np.nan
    test |= {"df2": df2, "p": f_probability(test["F"], test["df1"], df2)}
    notes = [*sample.notes, *variance.notes, *one_psu_notes(sample, groups, "the test")]
    return Result(
        f"Design-based {'Wilcoxon rank-sum' if test['df1'] == 1 else 'Kruskal-Wallis'} test of {variable}",
        [variable] * groups.size,
        {"estimate": means.estimate, "n": groups.counts},
        groups.levels,
        labels_of(design.data, [by]),
        {**sample.stats, **test},
        notes=(*notes, *([_NO_TEST] if np.isnan(test["p"]) else [])),
        design=sample.design.describe(),
        layout=Layout(headers={"estimate": "Mean rank score"}, terms=False),
    )


def _compared(design: Design, variable: str, by: str) -> Sample:
    sample = select(design, [variable], [by])
    require_groups(sample.groups)
    return sample


def _rank_scores(sample: Sample, variable: str) -> Floats:
    """As in R's survey: the weight before a row plus half its own, and for ties the plain mean of that."""
    values, weights = sample.values(variable), sample.design.weights
    rows = np.flatnonzero(sample.rows & (weights != 0))
    rows = rows[np.argsort(values[rows], kind="stable")]
    tie = np.unique(values[rows], return_inverse=True)[1]
    middles = np.cumsum(weights[rows]) - weights[rows] / 2
    scores = np.zeros(len(values))
    scores[rows] = (np.bincount(tie, middles) / np.bincount(tie))[tie] / weights[rows].sum()
    return scores


def _all_equal(
    groups: Groups, means: Floats, covariance: Floats, df: float, *, adjust: bool
) -> dict[str, float]:
    known = np.flatnonzero(groups.counts)
    slopes = np.diff(np.eye(len(known)), axis=0)
    test = wald(slopes @ means[known], slopes, covariance[np.ix_(known, known)], df, adjust)
    if "chi2" in test:
        return {"F": test["chi2"] / test["df1"], "df1": test["df1"], "df2": np.inf, "p": test["p"]}
    return test
