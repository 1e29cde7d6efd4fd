"""Kaplan and Meier's survivor function, and the log-rank test."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import EmptySampleError, select
from sharestat.engine.models.problem import group_codes
from sharestat.engine.models.survival.risk_sets import RiskSets
from sharestat.engine.models.survival.spells import SPELL, spells_of
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.result.wald import wald


def is_sampled(design: Design) -> bool:
    """Whether the rows are anything but independent cases of equal weight, or counts of them."""
    rules = design.conventions
    return rules.survey or rules.variance == "design" or bool(design.plan.weight and not rules.frequencies)


@estimator
def kaplan_meier(
    design: Design, *, by: str | Sequence[str] = (), at: Sequence[float] | None = None, level: float = 95
) -> Result:
    """The survivor function of the ``design``'s spells, in each group of ``by``.

    It is given ``at`` some times, or else wherever a row ends, and is missing after a group's last time.
    Errors are Greenwood's, and intervals at ``level`` percent are made on log(−log S). With sampling weights
    or a survey design there are none.
    """
    from scipy.special import ndtri

    data, names = design.data, list(names_of(by))
    start, end, failed = spells_of(data)
    if not 0 < level < 100:
        raise ShareError(f"the level cannot be {level:g}", "Give a percentage, such as 95.", "level")
    sample = select(design, [*SPELL, *names])
    weights = sample.design.weights
    groups = Groups.of(data, names, sample.rows & (weights != 0))
    parts = [_curve(start[rows], end[rows], failed[rows], weights[rows], at) for rows in groups.members]
    times, at_risk, failures, survivor, greenwood = np.hstack(parts)
    values = {"at_risk": at_risk, "failures": failures, "estimate": survivor}
    notes = ["Greenwood's errors do not hold for a weighted or clustered sample, so none are given."]
    if not is_sampled(design):
        with np.errstate(all="ignore"):
            spread = np.where((survivor > 0) & (survivor < 1), np.sqrt(greenwood), np.nan)
            power = np.exp(-ndtri(0.5 + level / 200) * spread / np.log(survivor))
            low, high = np.exp(np.log(survivor) * power), np.exp(np.log(survivor) / power)
        values |= {"se": survivor * spread, "ci_low": low, "ci_high": high}
        notes = []
    group = np.repeat(np.arange(groups.size), [part.shape[1] for part in parts])
    headers = {"at_risk": "At risk", "failures": "Failures", "estimate": "Survivor function", "_t": "Time"}
    return Result(
        "Kaplan–Meier survivor function",
        ["survivor"] * len(times),
        values,
        levels={name: [groups.levels[name][g] for g in group] for name in names} | {"_t": times.tolist()},
        labels=labels_of(data, names),
        notes=(*sample.notes, *notes),
        layout=Layout(headers=headers, terms=False),
        scale="proportion",
    )


def _curve(start: Floats, end: Floats, failed: Floats, weights: Floats, at: Sequence[float] | None) -> Floats:
    """Times, the number at risk, failures since the time before, S, and Greenwood's variance of log S."""
    sets = RiskSets.of(start, end, failed)
    n, d = sets.at_risk(weights), sets.failing(weights[sets.failures])
    left = np.where(sets.at_risk(np.ones(len(end))) > sets.failing(failed[sets.failures]), n - d, 0.0)
    times = np.unique(end if at is None else np.asarray(at, dtype=float))
    passed = np.searchsorted(sets.times, times, "right")
    survivor = np.append(1.0, np.cumprod(left / n))[passed]
    greenwood, failures = (np.append(0.0, np.cumsum(own))[passed] for own in (divide(d, n * left), d))

    def reaching(ends: Floats) -> Floats:
        steps = np.bincount(np.searchsorted(times, ends, "right"), weights, len(times) + 1)
        return np.cumsum(steps[:0:-1])[::-1]

    survivor[(times > end.max()) & (survivor > 0)] = np.nan
    return np.array(
        [times, reaching(end) - reaching(start), np.diff(failures, prepend=0), survivor, greenwood]
    )


@estimator
def logrank(design: Design, by: str | Sequence[str], *, strata: str | Sequence[str] = ()) -> Result:
    """The log-rank test that the groups of ``by`` have one survivor function within ``strata``.

    The ``design`` may have frequency weights, but no sampling weights or clusters.
    """
    data, names = design.data, list(names_of(by))
    spells_of(data)
    if is_sampled(design):
        remedy = "Fit `stcox` with the groups as a factor, and read the model's Wald test."
        raise ShareError("the log-rank test does not hold for a weighted or clustered sample", remedy)
    sample = select(design, [*SPELL, *names, *names_of(strata)])
    used = sample.rows & (sample.design.weights != 0)
    groups, rows = Groups.of(data, names, used), np.flatnonzero(used)
    sets = RiskSets.of(*spells_of(data, rows), group_codes(data, names_of(strata), rows)[0])
    if groups.size < 2 or not len(sets.times):
        raise EmptySampleError("the test needs two groups and a failure", "Check the groups and `stset`.")
    weights, codes = sample.design.weights[rows], groups.codes[rows]
    n, d = sets.at_risk(weights), sets.failing(weights[sets.failures])
    shares = np.array([sets.at_risk(weights * (codes == g)) for g in range(groups.size)]) / n
    observed = np.bincount(codes[sets.failures], weights[sets.failures], groups.size)
    expected, spread = shares @ d, d * (n - d) / np.maximum(n - 1, 1)
    covariance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    kept = np.flatnonzero(expected > 0)[1:]
    test = wald((observed - expected)[kept], np.eye(groups.size)[kept], covariance, np.inf, False)
    return Result(
        "Log-rank test",
        ["failures"] * groups.size,
        {"observed": observed, "expected": expected},
        levels=groups.levels,
        labels=labels_of(data, names),
        stats=test,
        notes=tuple(sample.notes),
        layout=Layout(headers={"observed": "Observed", "expected": "Expected"}, terms=False),
    )
