"""Comparing what the readable translation gives, which may be only a part of a result or of the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import counted
from sharestat.engine.data.column import Column
from sharestat.engine.result.result import Result
from sharestat.validation.compare import Comparison, Verdict, row_keys
from sharestat.validation.registry import ITERATIVE

_ROUNDING = 1e-6
"""A standard error below this share of its estimate, or of the largest one, may be zero but for rounding."""


class PartialComparison(Comparison):
    """Whatever it leaves is in ``verdict.unchecked``, and goes to the check from our variables.

    It leaves the rows that plain survey cannot judge: empty groups, and standard errors that sharestat
    withholds or sets to zero where survey prints rounding noise.
    """

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict, {}, ())

    def add(self, ours: Result, theirs: Mapping[str, Any] | None) -> None:
        if theirs and "some" in theirs:
            self.verdict.unchecked.append("some terms")
            terms = {_in_any_order(term) for term in theirs["rows"]["term"]}
            ours = ours.take([row for row, term in enumerate(ours.terms) if _in_any_order(term) in terms])
        super().add(ours, theirs)

    def _rows(self, ours: Result, theirs: Mapping[str, Any]) -> list[str]:
        if not len(ours) or "term" not in theirs:
            return super()._rows(ours, theirs)
        self.aliases = {name: name for name in ours.levels}
        ours = replace(ours, terms=[_in_any_order(term) for term in ours.terms])
        theirs = {**theirs, "term": np.array([_in_any_order(term) for term in theirs["term"]], dtype=object)}
        our_keys = row_keys(ours.terms, ours.levels)
        their_keys = row_keys(theirs["term"], {name: theirs[name] for name in ours.levels if name in theirs})
        in_ours, in_theirs = set(our_keys), set(their_keys)
        empty = np.isnan(np.asarray(ours.values.get("estimate", np.zeros(len(ours))), dtype=float))
        kept = [row for row, key in enumerate(our_keys) if key in in_theirs or not empty[row]]
        if len(kept) < len(ours):
            self.verdict.unchecked.append("empty groups")
        unused = theirs.get("n", np.ones(len(their_keys))) == 0
        wanted = np.array([key in in_ours or not unused[row] for row, key in enumerate(their_keys)])
        return super()._rows(ours.take(kept), {name: values[wanted] for name, values in theirs.items()})

    def _columns(
        self, keys: list[str], ours: dict[str, Floats], theirs: dict[str, Floats], floors: dict[str, Floats]
    ) -> None:
        if "se" in ours and "se" in theirs and "estimate" in theirs:
            scale = np.maximum(np.abs(np.nan_to_num(theirs["estimate"])), np.nan_to_num(theirs["se"]).max())
            noise = ~(theirs["se"] > _ROUNDING * scale)
            same = np.all(
                [
                    (ours[n] == theirs[n]) | np.isnan(ours[n]) & np.isnan(theirs[n])
                    for n in theirs
                    if n != "estimate"
                ],
                axis=0,
            )
            judged = ~((np.isnan(ours["se"]) | noise) & ~same)
            if not judged.all():
                self.verdict.unchecked.append("standard errors that are zero or withheld")
                rest = ~judged & ~np.isnan(ours["estimate"])
                if rest.any():
                    self._numbers(
                        "estimate",
                        [key for key, own in zip(keys, rest, strict=True) if own],
                        ours["estimate"][rest],
                        theirs["estimate"][rest],
                        np.maximum(scale, 1e-3)[rest],
                    )
                keys = [key for key, own in zip(keys, judged, strict=True) if own]
                ours, theirs, floors = (
                    {n: v[judged] for n, v in part.items()} for part in (ours, theirs, floors)
                )
        if keys:
            super()._columns(keys, ours, theirs, floors)

    def _numbers(self, name: str, keys: list[str] | None, ours: Floats, theirs: Floats, floor: Any) -> None:
        theirs = np.where(np.isnan(ours) & np.isinf(theirs), np.nan, theirs)
        if name in ("F", "chi2") and self.verdict.tolerance >= ITERATIVE:
            floor = 1.0  # as for t, whose square it is: glm stops short of the last digits of a small one
        withheld = np.isnan(ours) & ~np.isnan(theirs) & (name != "estimate")
        if withheld.any():
            self.verdict.unchecked.append(f"{name}, which is withheld")
        if not withheld.all():
            super()._numbers(name, keys, ours, np.where(withheld, np.nan, theirs), floor)


def _in_any_order(term: str) -> str:
    return "#".join(sorted(part.removeprefix("c.") for part in term.split("#"))) if "#" in term else term


def difference_of(name: str, ours: Column, theirs: Array | Sequence[str] | None, tolerance: float) -> str:
    """How R's variable differs from ours; "" if it does not."""
    if theirs is None:
        return f"R has no variable {name}"
    if ours.is_string != isinstance(theirs, list):
        return f"{name} is text on one side only"
    values = np.asarray(theirs, dtype=object if ours.is_string else float)
    if ours.is_string:
        odd = ours.values != values
    else:
        mine = np.where(ours.missing, np.nan, ours.values)
        with np.errstate(invalid="ignore"):
            size = np.abs(np.nan_to_num(mine))
            allowed = tolerance * np.maximum(size, 1e-2 * size.mean() if len(size) else 0)
            whole = (
                (mine == np.trunc(mine)) & (values == np.trunc(values)) & (size < 2**53) & (tolerance < 1e-9)
            )
            odd = ~(np.abs(mine - values) <= np.where(whole, 0, allowed)) & ~(
                np.isnan(mine) & np.isnan(values)
            )
    if not odd.any():
        return ""
    row = int(np.argmax(odd))
    here, there = (
        repr(v) if ours.is_string else f"{v:.10g}".replace("nan", "missing")
        for v in (ours.values[row], values[row])
    )
    return f"{name} differs in {counted(odd.sum(), 'row')}; row {row + 1} has {here} here, {there} in R"
