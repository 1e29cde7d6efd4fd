"""Weighting steps in R, which gets the variables and the margins and computes the weights itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.weights.calibration.equations import group_keys
from sharestat.engine.weights.calibration.step import Calibration
from sharestat.engine.weights.calibration.terms import Term
from sharestat.engine.weights.nonresponse import Nonresponse
from sharestat.engine.weights.report import weighting_report
from sharestat.engine.weights.second_phase import SecondPhase
from sharestat.engine.weights.weighting_step import WeightingStep, steps_of
from sharestat.validation.registry import ITERATIVE, UncheckedError, translates
from sharestat.validation.rscript import Code, RScript, call

LIBRARIES = ("design", "solver", "calibration", "weights")
GRID_BUDGET = 3e10
"""The most multiplications in one Newton step of every pair for which R runs a grid itself."""


@translates(Calibration, tolerance=ITERATIVE)
@translates(Nonresponse, tolerance=ITERATIVE)
def adjustment(r: RScript, step: WeightingStep, design: Design) -> Code:
    if step is design.plan.adjustments[-1]:
        _require_unchanged(step, design.data, design.data[str(design.plan.weight)])
    return call("adjusted", Code("design"), step_code(r, step), origin=r.column(design.data[step.origin]))


@translates(SecondPhase)
def two_phases(r: RScript, step: SecondPhase, design: Design) -> Code:
    origin, replicated = r.column(design.data[step.origin]), design.plan.replicates is not None
    return call("two_phase_design", Code("design"), step_code(r, step), origin=origin, replicated=replicated)


@translates(weighting_report, tolerance=ITERATIVE)
def report(r: RScript, design: Design) -> Code:
    step = steps_of(design.plan)[-1]
    return call(
        "check_response" if isinstance(step, Nonresponse) else "check_calibration",
        step_code(r, step),
        term=step.name.lstrip(HIDDEN),
    )


def step_code(r: RScript, step: WeightingStep) -> Code:
    """The name of R's own version of a step, on the rows as they were then."""
    r.use(*LIBRARIES)
    start = r.column(step.before)
    if earlier := steps_of(step.previous):
        _require_unchanged(earlier[-1], step.inputs, step.before)
        start = Code(f"{step_code(r, earlier[-1])}$weights[{r.column(step.inputs[earlier[-1].origin])} + 1]")
    common = {"start": start, "asked": r.mask(step.asked), "by": r.names(step.groups)}
    frame = r.frame(step.inputs, step.inputs.names)
    if isinstance(step, SecondPhase):
        r.use("unequal")
        names = {"strata": r.names(step.groups), "cluster": r.names(step.stage.cluster)}
        return r.define(
            "phase", call("phase_step", frame, start=start, selected=r.name(step.selected), **names)
        )
    if isinstance(step, Nonresponse):
        options = {"method": step.method, "classes": step.classes, "unweighted": step.unweighted}
        terms = call("list", *(term_code(r, term) for term in step.terms))
        return r.define(
            "response",
            call("response_step", frame, **common, responded=r.name(step.responded), terms=terms, **options),
        )
    assert isinstance(step, Calibration)
    return r.define("calibration", call("calibration_step", frame, **common, **_calibration_options(r, step)))


def term_code(r: RScript, term: Term, margins: Code | None = None) -> Code:
    return call("list", factors=r.names(term.factors), of=term.of and r.name(term.of), margins=margins)


def margins_code(r: RScript, step: Calibration, term: Term) -> Code | None:
    """A term's margins as they were given, in the codes of the data. Merged levels share a ``cell``."""
    if step.totals is None:
        return None
    groups, rows = step.grouping, []
    keys = zip(
        step.systems, group_keys(groups, step.settings.by), group_keys(groups, groups.names), strict=True
    )
    for system, by, within in keys:
        for cell, equation in enumerate(system.equations):
            if equation.term == term:
                rows += [(within + key, step.totals[term][by][key], cell) for key in equation.keys]
    names = [*groups.names, *term.factors]
    columns = {
        r.name(name): _levels(step.inputs[name], [row[0][i] for row in rows]) for i, name in enumerate(names)
    }
    return call("margin_table", columns, total=[row[1] for row in rows], cell=[row[2] for row in rows])


def _levels(column: Column, levels: Sequence[Level]) -> Sequence[Level]:
    """Levels as R holds the variable. Text that is no level of a numeric one matches no row."""
    return levels if column.is_string else [np.inf if isinstance(level, str) else level for level in levels]


def _calibration_options(r: RScript, step: Calibration) -> dict[str, Any]:
    settings = step.settings
    options: dict[str, Any] = {
        "terms": call("list", *(term_code(r, term, margins_code(r, step, term)) for term in settings.terms)),
        "kind": settings.kind,
        "method": settings.method,
        "lower": np.unique(settings.pairs[:, 0]),
        "upper": np.unique(settings.pairs[:, 1]),
        "scale": settings.scale,
        "fixed": step.fixes_totals,
    }
    if settings.household:
        options |= {"household": r.name(settings.household), "all_members": settings.all_members}
    if settings.limits:
        options |= {
            "limits": [np.nan if end is None else end for end in settings.limits],
            "unit": settings.limit_unit,
        }
    if settings.kind == "declared":
        options["declared"] = r.column(step.after)
    work = sum(system.x.shape[0] * (system.x.shape[1] ** 2 + 200) for system in step.systems)
    if len(settings.pairs) > 1 and work * len(settings.pairs) > GRID_BUDGET:
        levels = {r.name(name): keys for name, keys in step.grouping.levels.items()}
        options["chosen"] = call("margin_table", levels, pair=[fit.pair + 1 for fit in step.fits])
    return options


def _require_unchanged(step: WeightingStep, data: Dataset, weights: Column) -> None:
    if weights is not step.after and not np.array_equal(
        step.follow(data, step.after.values), weights.values, equal_nan=True
    ):
        raise UncheckedError(f"{step.name} was changed after it was made, so R cannot compute it")
