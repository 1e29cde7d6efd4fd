"""Eurostat's flags on estimates that rest on few observations."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import names_of
from sharestat.engine.result.result import Result

UNRELIABLE, CAUTION = 20, 50
COUNTS = ("cell", "base")


def reliability_flags(result: Result, *, count: str = "cell") -> Result:
    """The result with a text column ``flag``: ``unreliable`` under 20 observations, ``caution`` for 20 to 49.

    The count is each row's own ``n``. With ``count="base"``, a proportion has that of its denominator.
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
    show = (*(name for name in result.layout.show or result.values if name != "flag"), "flag")
    return flagged.shown(show=show, headers={**result.layout.headers, "flag": "Flag"}).noting(
        f"Flags: unreliable, under {UNRELIABLE} {whose}, which Eurostat does not publish; "
        f"caution, {UNRELIABLE} to {CAUTION - 1}."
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
    flags = np.select([n < UNRELIABLE, n < CAUTION], ["unreliable", "caution"], "").astype(object)
    return replace(rows, values={**rows.values, "flag": flags})
