"""Poverty by laeken, inequality, and any estimate over the periods of a rotating sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.missing import is_not_applicable
from sharestat.engine.describe.distribution import rule_named
from sharestat.engine.design.design import Design
from sharestat.engine.design.replicates.resampling import Resampling
from sharestat.engine.design.sample import select
from sharestat.engine.design.variance.overlap import period_design
from sharestat.engine.estimate import means, tables
from sharestat.engine.estimate.change import Estimator, over_time, with_period
from sharestat.engine.estimate.incomes import percentages
from sharestat.engine.estimate.inequality import chosen_indices, inequality
from sharestat.engine.estimate.periods import level_of, periods_of
from sharestat.engine.estimate.poverty import chosen_indicators, poverty, term_of
from sharestat.validation.registry import translates, translates_joint
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code
from sharestat.validation.translations.quantiles import joint_of_pieces

_LIBRARIES = ("design", "estimates", "inference", "model_terms", "quantiles", "pieces")


@dataclass(frozen=True)
class _Pieces:
    """What an estimator needs of the sample, and the R that makes its pieces from that."""

    variables: Sequence[str]
    over: Sequence[str]
    write: Callable[[Code], Code]
    smooth: bool = False
    """Whether even the jackknife repeats it."""
    missing: bool = False

    def sample(self, r: RScript, design: Design) -> Code:
        return r.define("sample", sample_code(r, design, self.variables, self.over, missing=self.missing))

    def linearised(self, design: Design) -> bool:
        plan = design.plan.replicates
        return plan is None or (plan.method == "jackknife" and not self.smooth)


def _of_poverty(r: RScript, design: Design, income: str, period: str | None = None, **given: Any) -> _Pieces:
    r.use("poverty")
    by, anchor, components = names_of(given["by"]), given["anchor"], names_of(given["arope"])
    names, percents = (
        chosen_indicators(given["indicators"], components),
        percentages(given["percent"], given["line"]),
    )
    terms = [{name: term for name in names if (term := term_of(name, one, percents))} for one in percents]
    over = (*names_of(given["over"]), *(anchor[:1] if anchor else ()))
    needed = [name for name in (income, given["reference"], given["prices"], anchor and anchor[0]) if name]
    groups = [*by, period] if period and not anchor else by
    if anchor:
        start = level_of(periods_of(select(design, needed, groups), anchor[0]), anchor[1])
        anchor = [r.name(anchor[0]), level_text(start)]
    data = design.data  # R is not told the kinds of missing value, so "not applicable" becomes no here
    data = data.assign(
        {name: np.where(is_not_applicable(data[name].values), 0, data[name].values) for name in components}
    )
    options = {
        "domains": r.frame(data, [*over, *components]),
        "over": r.names(over),
        "terms": call("list", *terms),
        "percents": percents,
        "line": given["line"],
        "rule": rule_named(given["rule"]),
        "reference": r.name(given["reference"] or income),
        "anchor": anchor,
        "prices": given["prices"] and r.name(given["prices"]),
        "arope": r.names(components),
        "overall": r.names(by) if given["overall"] else None,
    }
    return _Pieces(needed, groups, lambda sample: call("poverty_pieces", sample, r.name(income), **options))


def _of_inequality(r: RScript, _design: Design, income: str, over: Any, **given: Any) -> _Pieces:
    r.use("inequality")
    indices, classes, rank = chosen_indices(**given), names_of(given["decompose"]), given["rank"]
    columns = zip(*((index.term, index.kind, index.parameter) for index in indices), strict=True)
    arguments = (r.name(income), *columns, r.names(classes), rank and r.name(rank))
    needed = [income, *classes, *([rank] if rank else [])]
    return _Pieces(needed, names_of(over), lambda sample: call("inequality_pieces", sample, *arguments))


def _of_ratios(variables: Sequence[str], over: Any, missing: bool = False, **options: Any) -> _Pieces:
    return _Pieces(
        variables, names_of(over), lambda sample: call("ratio_pieces", sample, **options), True, missing
    )


def _of_means(r: RScript, _design: Design, variables: Any, over: Any, total: bool = False) -> _Pieces:
    names = names_of(variables)
    return _of_ratios(names, over, terms=names, tops=r.names(names), total=total)


def _of_ratio(r: RScript, design: Design, **given: Any) -> _Pieces:
    tops, bottoms = names_of(given["numerator"]), names_of(given["denominator"])
    terms = list(dict.fromkeys(means.ratio_estimand(design, **given).rows.terms))
    below = r.names(bottoms * (len(tops) // len(bottoms)))
    return _of_ratios([*tops, *bottoms], given["over"], terms=terms, tops=r.names(tops), bottoms=below)


def _of_proportions(
    r: RScript, _design: Design, variables: Any, over: Any, percent: bool, missing: bool
) -> _Pieces:
    names = names_of(variables)
    return _of_ratios(names, over, missing, terms=names, classes=r.names(names), whole=100 if percent else 1)


_PIECES: dict[Estimator, Callable[..., _Pieces]] = {
    means.mean: _of_means,
    means.total: partial(_of_means, total=True),
    means.ratio: _of_ratio,
    tables.proportion: _of_proportions,
    poverty: _of_poverty,
    inequality: _of_inequality,
}


def _checked(r: RScript, design: Design, pieces: _Pieces, level: float, joint: bool) -> Code:
    sample = pieces.sample(r, design)
    return call("check_pieces", sample, pieces.write(sample), level, pieces.linearised(design), joint)


@translates(poverty, by={"laeken for the indicators that it has, else our formula in R": ("estimate",)})
def poverty_code(r: RScript, design: Design, level: float, joint: bool = False, **given: Any) -> Code:
    r.use(*_LIBRARIES)
    pieces = _of_poverty(r, design, **given)
    if anchor := given["anchor"]:
        return _over_periods(r, design, pieces, anchor[0], False, None, False, level, joint)
    return _checked(r, design, pieces, level, joint)


@translates(inequality)
def inequality_code(r: RScript, design: Design, level: float, joint: bool = False, **given: Any) -> Code:
    r.use(*_LIBRARIES)
    return _checked(r, design, _of_inequality(r, design, **given), level, joint)


@translates(over_time)
def over_time_code(
    r: RScript,
    design: Design,
    period: str,
    estimate: Estimator,
    arguments: Mapping[str, Any],
    joint: bool = False,
    **given: Any,
) -> Code:
    r.use(*_LIBRARIES)
    pieces = _PIECES[estimate](r, design, **with_period(estimate, arguments, period))
    return _over_periods(r, design, pieces, period, **given, joint=joint)


def _over_periods(
    r: RScript,
    design: Design,
    pieces: _Pieces,
    period: str,
    differences: bool,
    versus: Level | None,
    average: bool,
    level: float,
    joint: bool,
) -> Code:
    r.use("periods")
    sample = pieces.sample(r, design)
    periods = periods_of(
        select(design, () if pieces.missing else pieces.variables, pieces.over, missing=pieces.missing),
        period,
    )
    supplied = design.plan.replicates and not isinstance(design.plan.replicates, Resampling)
    designs = [] if supplied else [period_design(design, periods.codes == p) for p in range(periods.size)]
    return call(
        "check_periods",
        sample,
        pieces.write(sample),
        r.name(period),
        keys=[level_text(key) for key in periods.levels[period]],
        samples=call("list", *(pieces.sample(r, own) for own in designs)),
        linear=call("list", *(pieces.sample(r, own.with_plan(replicates=None)) for own in designs)),
        differences=differences,
        versus=None if versus is None else level_text(level_of(periods, versus)),
        average=average,
        level=level,
        linearised=pieces.linearised(design),
        joint=joint,
    )


translates_joint(poverty, inequality, over_time)(joint_of_pieces)
