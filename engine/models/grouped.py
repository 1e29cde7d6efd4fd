"""Panels and other groups of rows: declaring them, and what a model of them asks of its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.conventions import ORDINARY
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import Sample
from sharestat.engine.models.absorbing import Effect, is_nested
from sharestat.engine.models.problem import Problem
from sharestat.engine.terms.encoding import Rows
from sharestat.engine.transform.lags import Panel, Timeline


def xtset(design: Design, panel: str | None, time: str | None = None, *, delta: float = 1) -> Design:
    """The ``design`` with its rows declared as panels, for `xtreg` and for terms such as ``L.x``.

    ``panel`` identifies the persons, and may be None for a single series. ``time`` has whole numbers, which
    do not repeat in a panel; ``delta`` is the time from one period to the next.
    """
    if not isinstance(design, Design):
        raise ShareError("xtset takes a Design first", "Pass Design(frame), with any weight and cluster.")
    stacked = design.plan.imputations
    declared = declare_panel(design.data, Panel(panel, time, delta), [stacked.variable] if stacked else [])
    return design.with_data(declared)


def declare_panel(data: Dataset, panel: Panel, within: Sequence[str] = ()) -> Dataset:
    """The data with a declaration that they can bear."""
    if not (panel.delta >= 1 and panel.delta % 1 == 0) or (panel.delta != 1 and not panel.time):
        remedy = "Give a time variable, and the whole number of its units from one wave to the next."
        raise ShareError(f"delta cannot be {panel.delta:g} here", remedy, "delta")
    if panel.id:
        data[panel.id]
    if panel.time and (Timeline(data, panel, within).steps % 1).any():
        cause = f"some steps of {panel.time} in a panel are not multiples of {panel.delta:g}"
        raise ShareError(cause, "Give a smaller delta, or number the waves.", panel.time)
    return panel.stored_in(data)


def panel_of(data: Dataset, given: str | None) -> str:
    if not (name := given or Panel.of(data).id):
        raise ShareError("no panel is declared", "Declare it first with `xtset`, or name it in this call.")
    return name


def without_survey(design: Design) -> Design:
    """A design of no more than weights and clusters, as Stata's commands without ``svy:`` take it."""
    if not design.conventions.survey:
        return design
    robust = design.plan.stages[0].cluster or design.plan.weight or design.plan.prob
    ordinary = Design.of(
        design.data, design.plan, replace(ORDINARY, variance="design" if robust else "model")
    )
    return ordinary.restrict(design.kept).restrict(design.domain)


def clustered_on(design: Design, group: str) -> Design:
    """A design whose units are single rows gets the groups as its units, as Stata's vce(robust) does here."""
    plan, stage = design.plan, design.plan.stages[0]
    if design.conventions.variance == "model" or stage.cluster or plan.replicates or stage.fpc:
        return design
    named = design.restrict(~design.data[group].missing)
    return named.with_plan(stages=(replace(stage, cluster=(group,)), *plan.stages[1:]))


def require_whole_groups(sample: Sample, rows: Rows, groups: Effect, name: str, remedy: str) -> None:
    """Refuse a group whose rows differ in their weight, with a ``remedy``, or lie in several sampling
    units."""
    design = sample.design
    weights, last = design.weights[rows], np.zeros(groups[1])
    last[groups[0]] = weights
    if (np.abs(weights - last[groups[0]]) > 1e-7 * np.abs(weights)).any():
        raise ShareError(f"the weight is not constant within {name}", remedy, design.plan.weight)
    unseen = design.conventions.variance == "model" or (design.replicates and not design.plan.stages[0].ids)
    if not unseen and not is_nested(groups, design.stages[0].unit[rows]):
        remedy = f"Cluster on {name} or on something that holds it whole, such as its PSU at the first wave."
        raise ShareError(f"the groups of {name} are not nested within the clusters or strata", remedy, name)


def fitted_rows_like(problem: Problem, names: Sequence[str], data: Dataset) -> Ints:
    """For each row of any data, a row of the fit with the same values of some variables; -1 if there is
    none."""
    known = pd.MultiIndex.from_arrays([problem.data[name].values[problem.rows] for name in names])
    first = np.flatnonzero(~known.duplicated())
    places = known[first].get_indexer(pd.MultiIndex.from_arrays([data[name].values for name in names]))
    return np.append(first, -1)[places]
