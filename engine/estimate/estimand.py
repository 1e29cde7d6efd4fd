"""What an estimator is about to estimate, before any variance: so that it can also be followed over time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.intervals import logit_interval, t_interval
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.reporting import NO_DEGREES, Rows, why_fixed
from sharestat.engine.result.result import Joint, Layout, Result, labels_of

Scale = Literal["linear", "proportion", "percent"]


@dataclass(frozen=True, eq=False)
class Estimand:
    """Estimates with their influence values, and what each is about."""

    title: str
    sample: Sample
    statistic: Statistic
    rows: Rows
    domains: Sequence[Groups] = ()
    domain_of: Ints | None = None
    """Each estimate's own rows, as a group of ``domains`` put end to end; by default those of ``rows``."""
    scales: Sequence[Scale] = ()
    """Each estimate's scale, if some are shares and so get logit intervals."""
    flat: Bools | None = None
    """The estimates that have no influence values, and so no standard error."""
    notes: Sequence[str] = ()
    layout: Mapping[str, Any] = field(default_factory=dict)

    @property
    def scale(self) -> Sequence[Scale]:
        return self.scales or ["linear"] * len(self.rows.terms)

    def per_domain(self, figure: Callable[[Groups], Any]) -> Any:
        """A figure of each group, for each estimate."""
        each = np.concatenate([figure(groups) for groups in self.domains or [self.rows.groups]])
        return each[self.rows.group_of if self.domain_of is None else self.domain_of]

    @property
    def alone(self) -> Bools:
        """The estimates whose rows all lie in one PSU of a stratum that is not a census."""
        stage = self.sample.design.stages[0]

        def in_one_unit(groups: Groups) -> Bools:
            first = np.append(np.minimum(groups.first, len(stage.unit) - 1), 0)
            spread = groups.sum(stage.unit != stage.unit[first][groups.codes]) > 0
            return ~spread & (stage.rate[stage.stratum[first[:-1]]] < 1)

        return self.per_domain(in_one_unit)


def reported(estimand: Estimand, level: float) -> Result:
    """The result, with each estimate's own degrees of freedom, and no standard error where it has none."""
    sample, rows = estimand.sample, estimand.rows
    variance = Variance(sample, estimand.statistic, rows.group_of, rows.groups)
    withheld, notes = without_error(estimand)
    notes += rows.note(f"A standard error of zero, as {why_fixed(sample)}", variance.fixed & ~withheld)
    se = np.where(withheld, np.nan, np.sqrt(variance.diagonal))
    table = tabled(
        estimand, variance.estimate, se, estimand.per_domain(sample.group_df), variance.matrix, level
    )
    return table.noting(*variance.notes, *notes)


def without_error(estimand: Estimand) -> tuple[Bools, list[str]]:
    """The estimates that get no standard error, and a note on those that lie in one PSU."""
    alone, known = estimand.alone, np.isfinite(estimand.statistic.estimate)
    notes = estimand.rows.note("No standard error, as the rows lie in a single sampling unit", alone & known)
    return alone if estimand.flat is None else alone | estimand.flat, notes


def tabled(
    estimand: Estimand,
    estimate: Floats,
    se: Floats,
    df: Floats,
    covariance: Callable[[], Floats],
    level: float,
) -> Result:
    """Estimates and standard errors as a result: logit intervals for shares, and t intervals for the rest."""
    sample, rows, scales, absent = estimand.sample, estimand.rows, np.array(estimand.scale), np.isnan(se)
    unit, is_share = np.where(scales == "percent", 100.0, 1.0), scales != "linear"
    shares = np.where(is_share & (estimate < unit * (1 - 1e-14)), estimate / unit, np.nan)
    low, high = np.where(
        is_share,
        np.multiply(logit_interval(shares, se / unit, df, level), unit),
        t_interval(estimate, se, df, level),
    )
    notes = [*sample.notes, *estimand.notes, *rows.note(NO_DEGREES, (df <= 0) & ~absent)]
    extreme = is_share & (np.isnan(shares) | (estimate == 0)) & ~absent
    why = "; any standard error is that of a threshold's position" if (se[extreme] > 0).any() else ""
    notes += rows.note(f"No interval for a rate of 0 or 100%{why}", extreme)
    values = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high, "df": df, "n": rows.n}
    whole = sample.design.conventions.incomplete_rows != "stay"
    return Result(
        estimand.title,
        rows.terms,
        values,
        levels=rows.levels,
        labels=labels_of(sample.design.data, list(rows.levels)),
        stats=sample.stats,
        notes=tuple(dict.fromkeys(notes)),
        design=sample.design.with_conventions(variance="design").describe(),
        layout=Layout(show=tuple(name for name in values if name != "df"), level=level, **estimand.layout),
        scale=estimand.scale[0] if len(set(estimand.scale)) == 1 else estimand.scale,
        joint=Joint(
            rows.names(),
            estimate,
            sample.df,
            lambda: np.where(absent | absent[:, None], np.nan, covariance()),
            used=lambda: sample.design.inside if whole else sample.rows,
        ),
    )
