"""What makes a function an estimator: it records its call, and is repeated on each imputation of a design."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np

from sharestat.engine.base.errors import ShareError, require_design
from sharestat.engine.base.threads import one_thread
from sharestat.engine.data.categories import position_notes
from sharestat.engine.data.column import level_text
from sharestat.engine.design.design import Design
from sharestat.engine.design.imputations import (
    UnmatchedError,
    each_imputation,
    matched_rows,
    numbering_notes,
    require_one_design,
)
from sharestat.engine.result.pooling import pool_results
from sharestat.engine.result.recording import P, call_of
from sharestat.engine.result.result import Call, Result


def pooled(call: Call) -> Result:
    """Repeat an estimator's call on each imputation of its design, and pool the results."""
    design = call.arguments["design"]
    designs = each_imputation(design)
    notes = numbering_notes(design.data, design.plan.imputations)
    try:
        rows = matched_rows(design.data, design.plan.imputations)
    except UnmatchedError as error:  # as after `keep if` on an imputed variable
        notes.append(f"The imputations no longer match row for row: {error.cause}.")
    else:
        require_one_design(design.data, design.plan, rows)
    results = []
    for number, own in designs.items():
        try:
            results.append(call.repeat(design=own))
        except ShareError as error:
            chosen = [other for other, each in designs.items() if _has_rows(each)]
            if chosen and number not in chosen:
                error.remedy = (
                    "Estimates pool all imputations, so a condition must leave rows in each. To look at one, "
                    f"put `mi xeq {level_text(chosen[0])}:` before the command."
                )
            if results or (chosen and number not in chosen):
                error.cause = f"in imputation {level_text(number)}, {error.cause}"
            raise
    return pool_results(results, stata=design.conventions.pools_as_stata).noting(*notes)


def _has_rows(design: Design) -> bool:
    masks = [mask for mask in (design.domain, design.kept) if mask is not None]
    return bool(np.logical_and.reduce(masks).any())


def estimator(function: Callable[P, Result]) -> Callable[P, Result]:
    """Record an estimator, whose argument ``design`` may hold stacked imputations.

    The function itself only ever sees one imputation; the results are pooled here.
    """

    @wraps(function)
    def estimating(*args: P.args, **kwargs: P.kwargs) -> Result:
        call = call_of(estimating, *args, **kwargs)
        design = call.arguments["design"]
        require_design(design, call.name)
        if design.plan.imputations is None:
            with one_thread():
                result = function(*args, **kwargs)
            numbers = [term for term in result.terms if term not in result.levels]
            return replace(result.noting(*position_notes(design.data, numbers)), call=call)
        return replace(pooled(call), call=call)

    estimating.__dict__["pools"] = True
    return estimating
