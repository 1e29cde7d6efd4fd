"""Eurostat's flags on estimates that rest on few observations, or on much item non-response."""

from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import is_not_applicable
from sharestat.engine.result.result import Result

UNRELIABLE, CAUTION = 20, 50
MOST_MISSING, MUCH_MISSING = 0.5, 0.2
_ITEMS = ("variables", "income", "numerator", "denominator", "row", "column")
"""The arguments of estimators that name what was asked of respondents."""
COUNTS = ("cell", "base")


def reliability_flags(result: Result, *, count: str = "cell") -> Result:
    """The ``result`` with a text column ``flag``, by Eurostat's rules.

    ``unreliable``: under 20 observations, or item non-response above 50%. ``caution``: 20 to 49 observations,
    or 20% to 50% non-response. The count is each row's own ``n``; with ``count="base"``, a proportion has
    that of its denominator. A value that is ``.n``, or whose EU-SILC flag says so, is not applicable, and is
    no non-response.
    """
    if count not in COUNTS:
        raise unknown("count", count, COUNTS)
    if "n" not in result.values and "n" not in result.stats:
        raise ShareError("this result has no numbers of observations to flag", "Flag a table of estimates.")
    bases = _bases(result) if count == "base" else None
    totals = result.totals and _flagged(result.totals, result, bases)
    flagged = replace(_flagged(result, result, bases), totals=totals)
    whose = "observations" if bases is None else "observations in the denominator"
    if not any(flagged.values["flag"]) and not (totals and any(totals.values["flag"])):
        return flagged.noting(f"No reliability flag: every estimate has {CAUTION} or more {whose}.")
    silent = np.nanmax(_non_response(result, result), initial=0)
    reasons = (
        [f"Item non-response, here up to {silent:.0%}, counts too: unreliable above 50%, caution from 20%."]
        if silent >= MUCH_MISSING
        else []
    )
    show = (*(name for name in result.layout.show or result.values if name != "flag"), "flag")
    return flagged.shown(show=show, headers={**result.layout.headers, "flag": "Flag"}).noting(
        f"Flags: unreliable, under {UNRELIABLE} {whose}, which Eurostat does not publish; "
        f"caution, {UNRELIABLE} to {CAUTION - 1}.",
        *reasons,
    )


def _bases(result: Result) -> tuple[str, ...] | None:
    """The variables within whose levels proportions sum to one; None for other estimates."""
    if result.call is None or result.call.kind not in ("proportion", "table"):
        return None
    arguments = result.call.arguments
    if (share := arguments.get("share")) == "count":
        return None
    return (*names_of(arguments["over"]), *([arguments[share]] if share in ("row", "column") else []))


def _flagged(rows: Result, whole: Result, bases: tuple[str, ...] | None) -> Result:
    size = whole.stats.get("n_subpop", whole.stats.get("n"))
    n: Floats = np.asarray(rows.values.get("n", np.full(len(rows), size)), dtype=float)
    if bases is not None:
        # Rows share a denominator if they have the same term, bases and variables.
        keys = [
            (
                term,
                *(
                    levels[row] if name in bases else levels[row] is None
                    for name, levels in rows.levels.items()
                ),
            )
            for row, term in enumerate(rows.terms)
        ]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        codes = np.array([numbers[key] for key in keys], dtype=np.intp)
        n = np.bincount(codes, n)[codes]
    silent = _non_response(rows, whole)
    grades = [(n < UNRELIABLE) | (silent > MOST_MISSING), (n < CAUTION) | (silent >= MUCH_MISSING)]
    flags = np.select(grades, ["unreliable", "caution"], "").astype(object)
    return replace(rows, values={**rows.values, "flag": flags})


def _non_response(rows: Result, whole: Result) -> Floats:
    """For each estimate, the share of its group's rows that should have the items and lack one."""
    given = whole.call.arguments if whole.call else {}
    if (design := given.get("design")) is None:
        return np.zeros(len(rows))
    given, data = given.get("arguments", given), design.data  # an estimate over time has them apart
    items = [name for key in _ITEMS for name in names_of(given.get(key)) if name in data]
    if given.get("share") in ("row", "column"):
        items.remove(given[given["share"]])
    asked = (design.weights != 0) if design.domain is None else (design.weights != 0) & design.domain
    for name in items:
        asked = asked & ~_not_applicable(data, name)
    silent, shares = ~data.complete(() if given.get("missing") else items), np.zeros(len(rows))
    found: dict[tuple[str, ...], dict[tuple[Any, ...], float]] = {}
    for row in range(len(rows)):
        keys = {
            name: own[row]
            for name, own in rows.levels.items()
            if own[row] is not None and name in data and name not in items
        }
        if (names := tuple(keys)) not in found:
            groups = Groups.of(data, names, asked)
            levels = list(zip(*groups.levels.values(), strict=True)) or [()]
            found[names] = dict(zip(levels, divide(groups.sum(silent), groups.counts), strict=False))
        shares[row] = found[names].get(tuple(keys.values()), 0.0)
    return shares


def _not_applicable(data: Dataset, name: str) -> Bools:
    flag = next((own for own in (f"{name}_F", f"{name}_f") if own in data and not data[own].is_string), None)
    by_flag = data.numeric(flag) < -1 if flag else False
    return data[name].missing & (
        by_flag | (not data[name].is_string and is_not_applicable(data[name].values))
    )
