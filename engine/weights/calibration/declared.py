"""Weights that were calibrated elsewhere, and calibrations kept in plan files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import HIDDEN, names_of
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.weights.calibration.calibrate import Names, calibrated
from sharestat.engine.weights.calibration.settings import Settings, bound_pairs
from sharestat.engine.weights.calibration.step import Calibration
from sharestat.engine.weights.calibration.terms import terms_of, variables_of
from sharestat.engine.weights.second_phase import SecondPhase, second_phase
from sharestat.engine.weights.weighting_step import WeightingStep, rows_asked, starting_weights, steps_of

_CALIBRATION: dict[str, Any] = {"weight": str, "terms": list, "by": list, "household": str | None}
_PHASE: dict[str, Any] = {"phase2": str, "strata": list, "cluster": list}


def declare_calibration(
    design: Design, terms: Names, *, weight: str | None = None, by: Names = (), household: str | None = None
) -> Design:
    """The design whose standard errors know that ``weight`` was calibrated to ``terms``. No weight changes.

    The design's own weight is taken as the one that the calibration started from, and standard errors are
    then those of `calibrate`. Without ``weight``, it is itself the calibrated one, and also weights the
    regression that gives the residuals. Members outside ``design.where(...)`` add nothing to the margins.
    ``by`` and ``household`` are as in `calibrate`.
    """
    start, name = starting_weights(design).values, weight or design.plan.weight
    if name is None:
        raise ShareError("the calibrated weight is not named", "Give it in weight().")
    weights = design.data.numeric(name)
    has_weight = ~np.isnan(weights) & (weights != 0)
    if lacking := int(np.count_nonzero(has_weight & ~(start > 0))):
        cause = f"{counted(lacking, 'row has', 'rows have')} a weight {name}, but no starting weight"
        raise ShareError(cause, f"Declare {name} itself with `csplan`, and leave weight() out here.", name)
    settings = Settings(
        terms=terms_of(terms, design.data),
        pairs=bound_pairs("linear", None, (), ())[0],
        method="linear",
        kind="declared",
        by=tuple(dict.fromkeys(names_of(by))),
        household=household,
        all_members=household is not None,
    )
    asked = rows_asked(design) & has_weight
    design = calibrated(design, design.data, settings, None, name, asked=asked, declared=design.data[name])
    step = design.plan.adjustments[-1]
    assert isinstance(step, Calibration)
    if outside := int(np.count_nonzero(has_weight & (step.cells.codes == step.cells.size))):
        rows = counted(outside, "row with a weight is", "rows with a weight are")
        step = replace(
            step, notes=(*step.notes, f"{rows} not eligible or incomplete, and taken as not calibrated.")
        )
        return step.added_to(design.with_plan(adjustments=design.plan.adjustments[:-1]))
    return design


def storable(plan: Plan) -> tuple[Plan, list[dict[str, Any]]]:
    """The plan before its steps, and each step as a declaration by the variables' names."""
    if not (steps := steps_of(plan)):
        return plan, []
    first = steps[0].previous
    return replace(plan, weight=first.weight, prob=first.prob, adjustments=()), [
        _entry(step) for step in steps
    ]


def restore(design: Design, entries: Sequence[Any]) -> Design:
    """The design after the steps that `storable` gave."""
    for entry in entries:
        phase = isinstance(entry, dict) and "phase2" in entry
        types = _PHASE if phase else _CALIBRATION
        if not (
            isinstance(entry, dict)
            and entry.keys() == types.keys()
            and all(isinstance(entry[name], kind) for name, kind in types.items())
            and all(isinstance(word, str) for name in types if types[name] is list for word in entry[name])
        ):
            raise ShareError(
                "the plan file has an invalid weighting step", "Write it again with `csplan save`."
            )
        if phase:
            design = second_phase(design, entry["phase2"], strata=entry["strata"], cluster=entry["cluster"])
        else:
            design = declare_calibration(design, **entry)
    return design


def _entry(step: WeightingStep) -> dict[str, Any]:
    if isinstance(step, SecondPhase):
        return {
            "phase2": step.selected,
            "strata": list(step.stage.strata),
            "cluster": list(step.stage.cluster),
        }
    entry: dict[str, Any] = {"weight": step.name, "terms": [], "by": [], "household": None}
    if step.name.startswith(HIDDEN):
        raise ShareError("the adjusted weight is not a variable", "Make it one with `calibrate`, then save.")
    if not isinstance(step, Calibration) or not step.fixes_totals:
        return entry
    settings, inside = step.settings, step.cells.codes < step.cells.size
    complete = step.inputs.complete(variables_of(settings.terms))
    merged = any(len(equation.keys) > 1 for system in step.systems for equation in system.equations)
    partial = any(
        len({equation.term for equation in system.equations}) < len(settings.terms) for system in step.systems
    )
    if (
        merged
        or (partial and (settings.partial or (inside & step.asked & ~complete).any()))
        or (inside & complete & ~step.asked).any()
    ):
        raise ShareError(
            f"the variables alone do not describe the calibration behind {step.name}",
            "Recode them to the cells and rows that it used and declare it with `csplan calibrated`, "
            "or save the plan before calibrating.",
        )
    return entry | {
        "terms": [str(term) for term in settings.terms],
        "by": list(settings.by),
        "household": settings.household,
    }
