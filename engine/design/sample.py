"""Which rows an estimate uses, and the degrees of freedom that follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.codes import distinct, run_starts
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.doubts import answer_codes, still_counted

_PROBED_ROWS = 5_000


class EmptySampleError(ShareError):
    """No row can be used. A command that repeats an estimate in groups goes on to the next group."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of the domain that have a weight and every variable needed, in their ``over`` groups."""

    design: Design
    """The design, less any rows that the conventions take out of it."""
    rows: Bools
    groups: Groups
    notes: tuple[str, ...]

    @property
    def valid(self) -> Bools:
        """The rows of the design, less those of the domain that the estimate cannot use."""
        design = self.design
        return self.rows if design.domain is None else self.rows | (design.inside & ~design.domain)

    def in_one_psu(self, groups: Groups) -> Bools:
        """The groups whose rows all lie in one PSU, unless its stratum is a census."""
        stage, found = self.design.stages[0], np.append(groups.counts > 0, False)
        first = np.append(np.minimum(groups.first, len(stage.unit) - 1), 0)
        for rows in (slice(None, None, len(stage.unit) // _PROBED_ROWS | 1), slice(None)):
            if found.any():  # a few rows clear most groups
                codes = groups.codes[rows]
                found[codes[stage.unit[rows] != stage.unit[first][codes]]] = False
        return (found & (stage.rate[stage.stratum[first]] < 1))[:-1]

    def values(self, name: str) -> Floats:
        """A numeric variable, with zeros outside the sample."""
        values = self.design.data.numeric(name)
        return values if self.rows.all() else np.where(self.rows, values, 0.0)

    def touched(self, groups: Groups) -> tuple[Ints, Ints]:
        """The pairs of first-stage stratum and group that share a row."""
        stage, width = self.design.stages[0], groups.size + 1
        starts = run_starts(groups.codes, stage.stratum)
        rows = slice(None) if starts is None else starts
        pairs = distinct(stage.stratum[rows] * width + groups.codes[rows], stage.strata * width)
        strata, group = np.divmod(pairs, width)
        return strata[group < groups.size], group[group < groups.size]

    @cached_property
    def strata(self) -> Bools:
        """The first-stage strata that count for the whole sample."""
        stage = self.design.stages[0]
        counts = np.full(stage.strata, self.design.conventions.strata == "design")
        counts[slice(None) if self.rows.all() else stage.stratum[self.rows]] = True
        return counts

    @cached_property
    def df(self) -> float:
        """PSUs minus strata, unless the plan or its replicates say otherwise."""
        design = self.design
        if design.plan.df is not None:
            return design.plan.df
        if design.replicates:
            return design.replicates.df
        if design.conventions.frequencies and not design.plan.stages[0].cluster:
            return float(design.weights @ self.rows) - 1
        return float((design.stages[0].sampled[self.strata] - 1).sum())

    def group_df(self, groups: Groups) -> Floats:
        """The degrees of freedom of an estimate within each group."""
        design = self.design
        fixed = design.plan.df is not None or design.replicates or design.conventions.strata != "group"
        if fixed or groups.size == 1:
            return np.full(groups.size, self.df)
        strata, group = self.touched(groups)
        return np.bincount(group, design.stages[0].sampled[strata] - 1.0, groups.size)

    @cached_property
    def stats(self) -> dict[str, float | str]:
        """The figures above every table."""
        design = self.design
        weights = design.weights if self.rows.all() else design.weights * self.rows
        own = {"n": int(np.count_nonzero(self.rows)), "population": float(weights.sum())}
        if not design.conventions.survey:
            clusters = {"psus": design.stages[0].units} if design.plan.stages[0].cluster else {}
            return {
                "n": own["population" if design.conventions.frequencies else "n"],
                **clusters,
                "df": self.df,
            }
        stats: dict[str, float | str] = {**own}
        if design.conventions.incomplete_rows == "leave" and design.domain is not None:
            stats = {"n": int(design.inside.sum()), "population": float(design.weights.sum())}
            stats |= {f"{name}_subpop": value for name, value in own.items()}
        elif design.conventions.zero_weights == "counted":
            stats["n"] = int(np.count_nonzero(self.rows | (design.weighted & (design.weights == 0))))
        if not design.replicates or design.plan.stages[0].ids:
            stats |= {
                "strata": int(self.strata.sum()),
                "psus": int(design.stages[0].sampled[self.strata].sum()),
            }
        return stats | {"df": self.df}


def select(
    design: Design, variables: Sequence[str], over: Sequence[str] = (), *, missing: bool = False
) -> Sample:
    """The sample for an estimate that needs ``variables``. With ``missing``, that is a level of ``over``."""
    asked, design = design, adjusted_for(design, [*variables, *(() if missing else over)])
    data, rules = design.data, design.conventions
    for name in over:
        data[name]
    domain = design.inside if design.domain is None else design.inside & design.domain
    needed = list(dict.fromkeys([*variables, *(() if missing else over)]))
    complete = data.complete(needed)
    rows = domain & _usable_weight(design) & complete
    notes = _left_out(asked, needed)
    if not (rows & (design.weights != 0)).any():
        raise EmptySampleError(
            "no observations are left for this estimate",
            " ".join(notes) or "Check the condition.",
            kind="no rows",
        )

    shown = domain & data.complete(() if missing else over)
    if rules.incomplete_rows == "leave":
        design, shown = design.restrict(complete | ~domain | _counted_zeros(design)), rows
    whole = design.replicates or design.plan.adjustments  # these spread a domain's variance over all strata
    if rules.strata == "domain" and design.domain is not None and not whole:
        stage = design.stages[0]
        touched = np.bincount(stage.stratum[rows], minlength=stage.strata) > 0
        if not touched.all():
            omitted = counted((~touched).sum(), "stratum", "strata")
            notes.append(Note(f"{omitted} omitted: no subpopulation member.", "strata omitted"))
            design = design.restrict(touched[stage.stratum])
    groups = Groups.of(data, over, shown).only(rows)
    if len(empty := np.flatnonzero(groups.counts == 0)):
        where = listing(map(groups.describe, empty), 5)
        notes.append(Note(f"No estimate, for lack of usable rows: {where}.", "empty groups", where))
    notes += [note for name in dict.fromkeys(variables) for note in answer_codes(data, name, rows)]
    return Sample(design, rows, groups, tuple(notes))


def adjusted_for(design: Design, variables: Sequence[str]) -> Design:
    """The design after any adjustment that is made on the rows that have ``variables``."""
    if not (step := design.plan.per_sample):
        return design
    complete = design.data.complete(variables) | _counted_zeros(design)
    stay = design.data.complete(step.columns) & (
        complete if design.domain is None else complete | ~design.domain
    )
    return step.apply(design.restrict(stay).with_plan(per_sample=None))


def _counted_zeros(design: Design) -> Bools:
    """The rows of weight zero that stay in the design, and count in its size, whatever they lack."""
    if design.conventions.zero_weights != "counted":
        return np.zeros(len(design.data), dtype=bool)
    return design.weighted & (design.weights == 0)


def _usable_weight(design: Design) -> Bools:
    """Where rows of weight zero count as observations, they are still no members of a subpopulation."""
    counted_too = design.conventions.zero_weights == "counted" and design.domain is None
    return design.weighted if counted_too else design.weights != 0


def _left_out(design: Design, needed: Sequence[str]) -> list[str]:
    """Notes on every row of the domain that the estimate does not use."""
    data, notes = design.data, list[str]()
    asked = np.ones(len(data), dtype=bool)
    for mask in (design.domain, design.kept):
        asked = asked if mask is None else asked & mask
    if design.second_phase:
        asked = asked & design.second_phase.inside
    candidates = asked & _usable_weight(design)
    if design.conventions.zero_weights == "counted" and design.domain is None:
        asked, candidates = (rows & ~_counted_zeros(design) for rows in (asked, candidates))
    needed = [*needed, *(design.plan.per_sample.columns if design.plan.per_sample else ())]
    if names := [name for name in needed if (data[name].missing & candidates).any()]:
        incomplete = int(np.count_nonzero(candidates & ~data.complete(names)))
        text = f"{counted(incomplete, 'row')} left out for a missing {listing(names, 5)}."
        notes.append(Note(text, "missing values", " ".join(names)))
    if unweighted := int(np.count_nonzero(asked & ~candidates)):
        what = "weight" if (design.inside | ~asked).all() else "weight, or a missing design variable"
        text = f"{counted(unweighted, 'row')} left out for a missing or zero {what}."
        notes.append(Note(text + still_counted(design), "no weight"))
    return notes
