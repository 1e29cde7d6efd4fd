"""An estimand over the periods of a rotating sample: each period's estimates, their changes and averages."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.base.intervals import t_probability
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.replicates.resampling import Resampling
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.overlap import OverlapVariance, period_sample, require_adjusted_apart
from sharestat.engine.design.variance.scores import Statistic, product
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.estimand import Estimand, Scale, tabled, without_error
from sharestat.engine.estimate.reporting import Rows
from sharestat.engine.result.names import estimate_names
from sharestat.engine.result.result import Result

AVERAGE = "average"
_MOST_PERIODS = 50


@dataclass(frozen=True)
class _Row:
    """A row of the result: the estimand's rows ``sources`` (−1 if absent), times ``factors``."""

    sources: tuple[int, ...]
    factors: tuple[float, ...] = (1.0,)
    suffix: str = ""
    key: Level | None = None
    label: str = ""


def over_periods(
    design: Design,
    period: str,
    estimand_on: Callable[[Design], Estimand],
    *,
    differences: bool = False,
    versus: Level | None = None,
    average: bool = False,
    level: float = 95,
) -> Result:
    """The estimand's rows, which ``period`` sets apart, with their differences and averages if asked for."""
    base = estimand_on(design)
    periods = periods_of(base.sample, period)
    rows = _rows(base.rows, periods, differences, versus, average)
    estimand = _combined(base, period, rows)
    samples = [period_sample(base.sample, periods.codes == number) for number in range(periods.size)]
    home = np.argmax([base.per_domain(partial(Groups.sum, values=own.rows * 1.0)) for own in samples], axis=0)

    def each(figure: Any, combine: Callable[[Any], Any]) -> Any:
        return np.array([combine(figure[[source for source in row.sources if source >= 0]]) for row in rows])

    variance: Variance | OverlapVariance
    if design.plan.replicates is None or isinstance(design.plan.replicates, Resampling):
        require_adjusted_apart(base.sample.design, periods)
        linear = (
            estimand
            if base.statistic.blocks
            else _combined(estimand_on(design.with_plan(replicates=None)), period, rows)
        )
        group_of = [each(np.where(home == p, base.rows.group_of, -1), max) for p in range(periods.size)]
        group_of = [np.where(own >= 0, own, estimand.rows.group_of) for own in group_of]
        variance = OverlapVariance(
            base.sample.design, samples, estimand.statistic, linear.statistic, base.rows.groups, group_of
        )
        df = np.array([base.per_domain(partial(_df_within, own)) for own in samples])
        df, notes = df[home, np.arange(len(home))], _overlap_notes(variance, periods, design)
    else:
        variance = Variance(base.sample, estimand.statistic, estimand.rows.group_of, base.rows.groups)
        df = base.per_domain(base.sample.group_df)
        notes = ["The periods are correlated as their replicate weights are, which must be made together."]
    withheld, unknown_notes = without_error(base)
    estimate = estimand.statistic.estimate
    se = np.where(each(withheld, any) | np.isnan(estimate), np.nan, np.sqrt(variance.diagonal))
    result = tabled(estimand, estimate, se, each(df, min), variance.matrix, level)
    notes += estimand.rows.note(
        f"No estimate, as a value of {period} has no rows", np.array([-1 in r.sources for r in rows])
    )
    return _labelled(result, base, period, rows).noting(*variance.notes, *unknown_notes, *notes)


def _df_within(sample: Sample, groups: Groups) -> Floats:
    return sample.group_df(groups.only(sample.rows))


def periods_of(sample: Sample, period: str) -> Groups:
    """All rows of the design by period, for the periods in which the sample has rows."""
    data = sample.design.data
    every = Groups.of(data, [period], sample.design.inside & data.complete([period]))
    periods = Groups.of(data, [period], np.append(every.sum(sample.rows) > 0, False)[every.codes])
    if periods.size > _MOST_PERIODS:
        cause = f"{period} has {periods.size:,} values, and the limit is {_MOST_PERIODS} periods"
        raise ShareError(cause, "Give the year or the wave.", period)
    return periods


def level_of(periods: Groups, wanted: Level) -> Level:
    """The period with this value or label."""
    (name,), keys = periods.names, periods.levels[periods.names[0]]
    by_code, by_label = (
        {level_text(key): key for key in keys},
        {periods.data[name].describe(key): key for key in keys},
    )
    found = {known[text] for known in (by_code, by_label) if (text := level_text(wanted)) in known}
    if len(found) > 1 and isinstance(wanted, str):
        raise ShareError(f"{wanted} is one value of {name}, and the label of another", "Relabel it.", name)
    if not found:
        raise unknown(f"value of {name}", level_text(wanted), by_code)
    return by_code.get(level_text(wanted), found.pop())


def _rows(rows: Rows, periods: Groups, differences: bool, versus: Level | None, average: bool) -> list[_Row]:
    (period,), keys = periods.names, periods.levels[periods.names[0]]
    if len(keys) < 2 and (differences or average):
        raise ShareError(
            f"{period} has one value among these rows", "Append the data of another period.", period
        )
    others = [levels for name, levels in rows.levels.items() if name != period]
    own = rows.levels.get(period, [None] * len(rows.terms))
    alike: dict[tuple[Any, ...], dict[Level | None, int]] = {}
    for row, about in enumerate(zip(rows.terms, *others, strict=True)):
        alike.setdefault(about, {})[own[row]] = row
    series = [found for found in alike.values() if None not in found]
    made = [_Row((row,)) for found in alike.values() for row in found.values()]
    describe = periods.data[period].describe
    start = None if versus is None else level_of(periods, versus)
    pairs = (
        list(zip(keys[1:], keys, strict=False))
        if start is None
        else [(key, start) for key in keys if key != start]
    )
    for found in series:
        for later, earlier in pairs if differences else ():
            sources, key = (
                (found.get(later, -1), found.get(earlier, -1)),
                f"{level_text(later)}vs{level_text(earlier)}",
            )
            if max(sources) >= 0:
                made.append(
                    _Row(sources, (1.0, -1.0), "change", key, f"{describe(later)} − {describe(earlier)}")
                )
    for found in series if average else ():
        sources_of_all = tuple(found.get(key, -1) for key in keys)
        if max(sources_of_all) >= 0:
            span = f"{describe(keys[0])} to {describe(keys[-1])}"
            made.append(_Row(sources_of_all, (1 / len(keys),) * len(keys), AVERAGE, AVERAGE, span))
    return made


def _combined(base: Estimand, period: str, rows: Sequence[_Row]) -> Estimand:
    """The estimand whose estimates are ``rows``."""
    from scipy import sparse

    entries = [
        (f, source, i)
        for i, row in enumerate(rows)
        for source, f in zip(row.sources, row.factors, strict=True)
        if source >= 0
    ]
    factors, sources, targets = zip(*entries, strict=True)
    old, statistic = base.rows, base.statistic
    weights = sparse.csr_array((factors, (sources, targets)), shape=(len(old.terms), len(rows)))
    absent = np.array([np.nan if -1 in row.sources else 0.0 for row in rows])

    def combine(estimates: Floats) -> Floats:
        return (weights.T @ estimates.T).T + absent

    def then_combined(function: Callable[[Floats], Floats] | None) -> Callable[[Floats], Floats] | None:
        return None if function is None else lambda given: combine(function(given))

    first = np.array([max(row.sources) for row in rows])
    levels = {name: [keys[row] for row in first] for name, keys in old.levels.items() if name != period}
    if period in old.levels:
        levels[period] = [row.key or old.levels[period][row.sources[0]] for row in rows]
    terms = [f"{old.terms[source]} {row.suffix}".rstrip() for source, row in zip(first, rows, strict=True)]
    counts = np.rint(abs(weights).sign().T @ old.n).astype(int)
    scales: list[Scale] = [
        "linear" if row.suffix == "change" else base.scale[i] for i, row in zip(first, rows, strict=True)
    ]
    new = Statistic(
        combine(statistic.estimate),
        statistic.blocks,
        weights if statistic.jacobian is None else product(statistic.jacobian, weights),
        evaluate=then_combined(statistic.evaluate),
        from_totals=then_combined(statistic.from_totals),
        extra_blocks=statistic.extra_blocks,
    )
    return replace(
        base, statistic=new, rows=Rows(terms, levels, old.groups, old.group_of[first], counts), scales=scales
    )


def _labelled(result: Result, base: Estimand, period: str, rows: Sequence[_Row]) -> Result:
    """With labels for the new levels, Stata's kind of names, and a t test of each change."""
    assert result.joint is not None
    names = estimate_names([base.rows.terms[max(row.sources)] for row in rows], result.levels)
    labels = {**result.labels.get(period, {}), **{row.key: row.label for row in rows if row.key}}
    result = replace(
        result, labels={**result.labels, period: labels}, joint=replace(result.joint, names=names)
    )
    is_change = np.array([row.suffix == "change" for row in rows])
    if not is_change.any():
        return result
    values = dict(result.values)
    t = np.where(is_change, divide(values["estimate"], values["se"]), np.nan)
    values |= {"t": t, "p": t_probability(t, np.where(values["df"] > 0, values["df"], np.nan))}
    return replace(result, values=values).shown(show=("estimate", "se", "ci_low", "ci_high", "p"))


def _overlap_notes(variance: OverlapVariance, periods: Groups, design: Design) -> list[str]:
    if not (shared := [variance.shared[p, p + 1] for p in range(periods.size - 1)]):
        return []
    if not any(variance.shared.values()):
        remedy = (
            "strata() and cluster() need the same ids in each"
            if design.plan.stages[0].cluster
            else "declare the person or household as cluster()"
        )
        return [
            f"No PSU is in two periods, so they are taken as independent samples. If they overlap, {remedy}."
        ]
    parts = [
        f"{count:,} of {counted(units, 'PSU')}"
        for count, units in zip(shared, variance.units[1:], strict=True)
    ]
    return [
        f"Errors allow for the overlap (Berger and Priam): {listing(parts, 4)} were in the period before."
    ]
