"""Further figures for a table of estimates, as SPSS Complex Samples defines them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import logit_interval, t_interval, t_probability
from sharestat.engine.data.dataset import names_of
from sharestat.engine.estimate.independence import MOST_CELLS
from sharestat.engine.postestimation.inference import covariance_of
from sharestat.engine.result.recording import makes, recorded
from sharestat.engine.result.result import Result

HEADINGS = {
    "deft": "√Deff",
    "expected": "Expected",
    "residual": "Residual",
    "adjusted": "Adjusted residual",
}


@recorded
def with_precision(result: Result, *, cv: bool = False, deft: bool = False) -> Result:
    """With each estimate's ``cv``, the ratio ``se/estimate``, and ``deft``, the root of its ``deff``."""
    return _with_precision(result, cv, deft)


@recorded
@makes("restated")
def with_t_tests(result: Result, null: float) -> Result:
    """With the two-sided test that each estimate equals ``null``, on its own degrees of freedom."""
    if not np.isfinite(null):
        raise ShareError("the value to test against is missing", "Give a number.", "null")
    t = divide(result.values["estimate"] - null, result.values["se"])
    tested = _with(result, {"t": t, "p": t_probability(t, result.values["df"])})
    return tested.noting(f"t and p test that the estimate is {null:.15g}.")


@recorded
def with_model_precision(result: Result) -> Result:
    """A model with the root of each coefficient's design effect."""
    return _with_precision(result, cv=False, deft=True)


def _with_precision(result: Result, cv: bool, deft: bool) -> Result:
    columns = {"cv": divide(result.values["se"], result.values["estimate"])} if cv else {}
    columns |= {"deft": np.sqrt(result.values["deff"])} if deft else {}
    return replace(_with(result, columns), totals=result.totals and _with_precision(result.totals, cv, deft))


@recorded
def with_residuals(result: Result) -> Result:
    """A two-way table of cell shares with those ``expected`` under independence, ``p_r·p_c``, each cell's
    ``residual``, and that over its own standard error by the design, the ``adjusted`` residual."""
    given = _table_arguments(result)
    if given["column"] is None or given["share"] != "cell":
        raise ShareError("residuals need a two-way table of cell shares", "Ask for cell shares.")
    over, whole = names_of(given["over"]), 100 if given["percent"] else 1
    row, column = (_codes(result, [*over, given[axis]]) for axis in ("row", "column"))
    share = result.values["estimate"]
    by_row, by_column = (np.bincount(own, share)[own] / whole for own in (row, column))
    expected = by_row * by_column * whole
    slopes = (row == row[:, None]) * by_column[:, None] + (column == column[:, None]) * by_row[:, None]
    se = _errors(result, np.eye(len(result)) - np.nan_to_num(slopes))
    residual = np.where(np.abs(share - expected) < 1e-14 * whole, 0.0, share - expected)
    adjusted = divide(residual, np.where(se > 1e-12 * whole, se, np.nan))
    return _with(result, {"expected": expected, "residual": residual, "adjusted": adjusted})


@recorded
def cumulative(result: Result) -> Result:
    """The running sums of a one-way table, with standard errors, and logit intervals for shares."""
    given = _table_arguments(result)
    if given["column"] is not None:
        raise ShareError("cumulative values need a one-way table", "Tabulate one variable.")
    group = _codes(result, names_of(given["over"]))
    slopes = np.tril(group == group[:, None]).astype(float)
    own, df = result.values["estimate"], result.values["df"]
    estimate, se = np.where(np.isnan(own), np.nan, slopes @ np.nan_to_num(own)), _errors(result, slopes)
    if given["share"] == "count":
        low, high = t_interval(estimate, se, df, given["level"])
    else:
        whole = 100 if given["percent"] else 1
        complete = np.abs(estimate - whole) < 1e-12 * whole
        estimate, se = np.where(complete, whole, estimate), np.where(complete, 0 * se, se)
        low, high = (whole * end for end in logit_interval(estimate / whole, se / whole, df, given["level"]))
    values = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high, "cv": divide(se, estimate)}
    values |= {"df": df, "n": (slopes @ result.values["n"]).astype(int)}
    title = f"Cumulative {result.title[0].lower()}{result.title[1:]}"
    table = replace(result, title=title, values=values, totals=None, joint=None, notes=(), stats={})
    return table.shown(show=tuple(name for name in result.layout.show if name in values))


def _table_arguments(result: Result) -> Any:
    if result.call is None or result.call.kind != "table" or result.imputations:
        raise ShareError("this follows only a table that is not pooled", "Run tabulate first.")
    if len(result) > MOST_CELLS:
        cause = f"residuals and cumulative values are limited to {MOST_CELLS:,} cells, not {len(result):,}"
        raise ShareError(cause, "Group the values first.")
    return result.call.arguments


def _codes(result: Result, names: Any) -> Ints:
    """A number for each row's combination of these variables' levels."""
    seen: dict[Any, int] = {}
    keys = (tuple(result.levels[name][row] for name in names) for row in range(len(result)))
    return np.array([seen.setdefault(key, len(seen)) for key in keys])


def _errors(result: Result, slopes: Floats) -> Floats:
    return np.sqrt(np.maximum(covariance_of(result, slopes).diagonal(), 0))


def _with(result: Result, columns: dict[str, Floats]) -> Result:
    show = tuple(dict.fromkeys((*result.layout.show, *columns)))
    changed = replace(result, values={**result.values, **columns})
    return changed.shown(show=show, headers={**result.layout.headers, **HEADINGS})
