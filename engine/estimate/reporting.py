"""From a statistic to a result: standard errors, intervals, design effects and notes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import counted, listing
from sharestat.engine.base.intervals import logit_interval, t_interval
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Level
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.residuals import Scores
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.design.variance.simple_random import Classical
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.result.names import estimate_names
from sharestat.engine.result.result import Joint, Layout, Result, labels_of

NO_DEGREES = "No interval, as strata of one PSU each leave no degrees of freedom"


@dataclass(frozen=True, eq=False)
class Rows:
    """What each estimate is about."""

    terms: Sequence[str]
    levels: Mapping[str, Sequence[Level | None]]
    groups: Groups
    group_of: Ints
    """The group, among ``groups``, that sets each estimate's degrees of freedom and design effect."""
    n: Ints

    @classmethod
    def by_group(cls, terms: Sequence[str], groups: Groups) -> Rows:
        """Each term in each group, term by term."""
        group_of = np.tile(np.arange(groups.size), len(terms))
        levels = {name: keys * len(terms) for name, keys in groups.levels.items()}
        every = [term for term in terms for _ in range(groups.size)]
        return cls(every, levels, groups, group_of, groups.counts[group_of])

    def names(self) -> list[str]:
        """Stata's names for the estimates: ``y``, ``c.y@1.sex``, ``2.race``, ``2.race@1.sex#3.region``."""
        return estimate_names(self.terms, self.levels)

    def note(self, words: str, chosen: Bools) -> list[str]:
        """A note on some estimates, if there are any."""

        def describe(row: int) -> str:
            levels = ((name, key) for name, keys in self.levels.items() if (key := keys[row]) is not None)
            where = {name: f"{name} = {self.groups.data[name].describe(key)}" for name, key in levels}
            words = ", ".join(where.values())
            return words if self.terms[row] in where else self.terms[row] + f" ({words})" * bool(words)

        count, named = int(chosen.sum()), "; ".join(map(describe, np.flatnonzero(chosen)[:3].tolist()))
        if count > 3:
            rest = f"{named}; and {count - 3:,} more of the" if count < len(chosen) else "all"
            return [Note(f"{words}: {rest} {len(chosen):,} estimates.", "some estimates", words)]
        return [f"{words}: {named}."] if count else []


def why_fixed(sample: Sample) -> str:
    """Why an estimate can have no variance although its variables vary."""
    design = sample.design
    if design.plan.stages[0].fpc and (design.stages[0].rate[sample.strata] == 1).all():
        return "every PSU of the population is in the sample"
    subject = "the design and its calibration leave" if design.plan.adjustments else "the design leaves"
    return f"{subject} no variation between sampling units"


def negative_weights(sample: Sample) -> str:
    """How many of the sample's weights are negative, in words; empty if none is."""
    design = sample.design
    count = int(np.count_nonzero((design.weights < 0) & sample.rows)) if design.plan.adjustments else 0
    return f"{counted(count, 'weight is', 'weights are')} negative" if count else ""


def distribution_notes(sample: Sample) -> list[str]:
    """A warning for estimates that rest on the cumulative distribution."""
    if not (negative := negative_weights(sample)):
        return []
    return [
        f"{negative}, so the cumulative distribution can fall, and a quantile is the first value to reach "
        "its share. Calibrate with bounds above zero to avoid that."
    ]


def report(
    title: str,
    sample: Sample,
    statistic: Statistic,
    rows: Rows,
    *,
    level: float = 95,
    deff: bool = False,
    proportions: bool = False,
    scale: float = 1,
    notes: Sequence[str] = (),
    classical: Classical = None,
    scores: Scores | None = None,
) -> Result:
    """The result for a statistic. Proportions get logit intervals; ``scale`` is 100 for percentages."""
    variance = Variance(sample, statistic, rows.group_of, rows.groups, classical=classical, scores=scores)
    estimate, se = variance.estimate, np.sqrt(variance.diagonal)
    notes = [*sample.notes, *notes, *variance.notes]
    if (alone := _within_one_psu(sample, rows, estimate, se)).any():
        se = np.where(alone, np.nan, se)
        groups = listing(map(rows.groups.describe, np.unique(rows.group_of[alone])), 5)
        text = f"No standard error, as the rows lie in a single sampling unit: {groups}."
        notes.append(Note(text, "group in one unit", groups))
    has_error = np.bincount(rows.group_of, se > 0, rows.groups.size) > 0
    notes += one_psu_notes(sample, rows.groups, "its standard errors", has_error)
    notes += rows.note(f"A standard error of zero, as {why_fixed(sample)}", variance.fixed & ~alone)
    df = sample.group_df(rows.groups)[rows.group_of]
    notes += rows.note(NO_DEGREES, (df <= 0) & (se >= 0)) + degrees_notes(sample, df[se > 0])
    low, high = (logit_interval if proportions else t_interval)(estimate, se, df, level)
    values: dict[str, Any] = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
    values = {name: column * scale for name, column in values.items()} | {"df": df, "n": rows.n}
    if deff:
        values["deff"] = divide(se**2, variance.simple_random())
        notes += variance.simple_random_notes()
    joint = Joint(
        rows.names(),
        values["estimate"],
        sample.df,
        lambda: np.where(alone | alone[:, None], np.nan, variance.matrix()) * scale**2,
        lambda: variance.simple_random() * scale**2,
        used=lambda: (
            sample.rows if sample.design.conventions.incomplete_rows == "stay" else sample.design.inside
        ),
    )
    return Result(
        title,
        rows.terms,
        values,
        levels=rows.levels,
        labels=labels_of(sample.design.data, list(rows.levels)),
        crossings={name: _crossing(sample, name) for name in rows.levels if "#" in name},
        stats=sample.stats,
        notes=tuple(notes),
        design=sample.design.describe(),
        layout=Layout(show=tuple(name for name in values if name != "df"), level=level),
        scale="linear" if not proportions else "percent" if scale == 100 else "proportion",
        joint=joint,
    )


def _crossing(sample: Sample, name: str) -> dict[Level, dict[str, Level]]:
    """What each level of a column such as ``sex#educ`` stands for, if the data have those variables."""
    data, parts = sample.design.data, name.split("#")
    if not all(part in data for part in parts):
        return {}
    levels = Groups.of(data, [name, *parts], data.complete([name])).levels
    return {key: {part: levels[part][i] for part in parts} for i, key in enumerate(levels[name])}


def one_psu_notes(sample: Sample, groups: Groups, what: str, chosen: Bools | None = None) -> list[str]:
    """A warning on the groups, or those ``chosen``, whose variation between PSUs cannot be seen."""
    design = sample.design
    if not (groups.names and design.plan.stages[0].cluster):
        return []
    single = sample.in_one_psu(groups)
    if not (
        where := listing(
            map(groups.describe, np.flatnonzero(single if chosen is None else single & chosen)), 5
        )
    ):
        return []
    text = f"All rows of a level lie in one PSU, so {what} cannot be trusted: {where}. Merge such levels."
    return [Note(text, "level in one PSU", f"{what}: {where}")]


def degrees_notes(sample: Sample, df: Floats) -> list[str]:
    """A note if some rows' intervals do not use the degrees of freedom in the heading."""
    own = df[df > 0]
    if (own == sample.df).all():
        return []
    span = f"{own.min():,.0f}" if own.min() == own.max() else f"{own.min():,.0f} to {own.max():,.0f}"
    text = f"Intervals use the degrees of freedom of each group's own strata: {span}."
    return [Note(text, "degrees of freedom")]


def _within_one_psu(sample: Sample, rows: Rows, estimate: Floats, se: Floats) -> Bools:
    """The estimates whose standard error is zero only because their group has one sampled unit."""
    suspect = se <= 1e-7 * np.abs(estimate)
    return suspect & sample.in_one_psu(rows.groups)[rows.group_of] if suspect.any() else suspect
