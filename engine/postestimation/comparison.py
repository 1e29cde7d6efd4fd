"""One estimate under several designs, and tests of differences between its groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import logit_interval, t_interval
from sharestat.engine.base.notes import topic_of
from sharestat.engine.data.column import Level
from sharestat.engine.design.conventions import NATIVE
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.estimate.differences import differences_between
from sharestat.engine.postestimation.names import as_estimated
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Call, Layout, Result, concatenate

DESIGN = "design"
"""The level that names each row's design."""
BUILT_IN = ("srs", "weights", "unweighted", "declared")
_NOISE = 1e-12
"""A standard error below this share of its estimate is rounding, and must not make a ratio or a t."""
_COLUMNS = ("estimate", "se", "ci_low", "ci_high", "df", "n")

Designs = Mapping[str, Design | str] | Sequence[str]


class Variant(NamedTuple):
    """The call that gives an estimate under one design."""

    call: Call
    simple: bool
    """Whether its standard errors are to be divided by the roots of their design effects."""
    words: str


@recorded
def compare(
    result: Result,
    designs: Designs = ("srs", "declared"),
    *,
    differences: str | None = None,
    versus: Level | None = None,
    adjust: Literal["bonferroni", "holm"] | None = None,
) -> Result:
    """Repeat the analysis behind ``result`` under other designs of the same rows, and set them side by side.

    ``designs`` maps names to a `Design`, which gets the result's domain, or to one of: ``declared``, the
    result's own; ``weights``, its weights with no strata or clusters; ``srs``, its weighted estimates with
    the variance of a simple random sample; ``unweighted``. ``se_ratio`` is relative to the first design.

    ``differences`` names a grouping variable whose levels are tested in pairs, or each against ``versus``,
    in ``parts[0]``. ``adjust`` is ``bonferroni`` or ``holm``, within each design.
    """
    variants = variants_of(result, designs)
    if differences is None and (versus is not None or adjust):
        raise ShareError("versus and adjust go with differences", "Name the variable to compare.", "versus")
    each = {name: estimate_under(name, variant, result) for name, variant in variants.items()}
    rows = _side_by_side({name: _rows_only(own) for name, own in each.items()})
    keys = list(zip(rows.terms, *(v for name, v in rows.levels.items() if name != DESIGN), strict=True))
    first = {
        k: se
        for k, se, name in zip(keys, rows.values["se"], rows.levels[DESIGN], strict=True)
        if name == next(iter(each))
    }
    values = {
        **rows.values,
        "se_ratio": divide(rows.values["se"], np.array([first.get(k, np.nan) for k in keys])),
    }
    wide = len(set(rows.terms)) == 1 and len(rows.levels) > 1 and len(each) > 1
    layout = Layout(
        show=("estimate", "se", "ci_low", "ci_high", *(["se_ratio"] if len(each) > 1 and not wide else [])),
        headers={"se_ratio": "SE ratio"},
        across=DESIGN if wide else None,
        terms=result.layout.terms,
        decimals=result.layout.decimals,
        level=result.layout.level,
    )
    parts = []
    if differences:
        tests = {name: differences_between(own, differences, versus, adjust) for name, own in each.items()}
        like = next(iter(tests.values()))
        parts.append(replace(_side_by_side(tests), notes=like.notes))
    notes = [f"{name}: {variant.words}." for name, variant in variants.items()] + _notes(each)
    term = f": {rows.terms[0]}" if wide and rows.terms[0] not in result.title else ""
    title = f"{result.title}{term}, by design"
    return replace(rows, title=title, values=values, layout=layout, notes=tuple(notes), parts=tuple(parts))


def variants_of(result: Result, designs: Designs) -> dict[str, Variant]:
    call = result.call
    if as_estimated(result) is not result:
        raise ShareError("a comparison cannot repeat null() or citype()", "Leave that option out.")
    if call is None or not isinstance(call.arguments.get("design"), Design) or "se" not in result.values:
        remedy = "Compare an estimate, such as one of mean, tabulate, quantile, poverty or regress."
        raise ShareError("this result has no standard errors that come from a design", remedy)
    if DESIGN in result.levels:
        raise ShareError(
            f"the variable {DESIGN} has the name of the comparison's own column", "Rename it.", DESIGN
        )
    named = (
        dict(designs)
        if isinstance(designs, Mapping)
        else {name: name for name in ([designs] if isinstance(designs, str) else designs)}
    )
    if not named:
        raise ShareError("no design is given", f"Give a Design, or one of {', '.join(BUILT_IN)}.")
    return {name: _variant(call, design, "t" not in result.values) for name, design in named.items()}


def estimate_under(name: str, variant: Variant, original: Result) -> Result:
    try:
        result = original if variant.call is original.call else variant.call.repeat()
    except ShareError as error:
        raise ShareError(
            f"under the design {name}, {error.cause}", error.remedy, error.subject, kind=error.kind
        ) from None
    estimate, se = result.values["estimate"], result.values["se"]
    se = np.where(se <= _NOISE * np.abs(estimate), 0.0, se)
    if not variant.simple:
        return replace(result, values={**result.values, "se": se})
    se, df = np.where(se == 0, 0.0, divide(se, np.sqrt(result.values["deff"]))), result.values["df"]
    unit, level = 100.0 if result.scale == "percent" else 1.0, result.layout.level
    interval = logit_interval if result.scale in ("percent", "proportion") else t_interval
    low, high = interval(estimate / unit, se / unit, df, level)
    return replace(result, values={**result.values, "se": se, "ci_low": low * unit, "ci_high": high * unit})


def _variant(call: Call, design: Design | str, plain: bool) -> Variant:
    own: Design = call.arguments["design"]
    if isinstance(design, Design):
        if len(design.data) != len(own.data):
            cause = f"a design has {len(design.data):,} rows, and the estimate's has {len(own.data):,}"
            raise ShareError(cause, "Build every design on the same data, and select rows with where().")
        design = _on_rows_of(own, design)
        return Variant(Call(call.function, {**call.arguments, "design": design}), False, design.describe())
    if design not in BUILT_IN:
        raise unknown("design", str(design), BUILT_IN)
    if design == "declared":
        return Variant(call, False, own.describe())
    plan, data = Plan(imputations=own.plan.imputations), own.data
    if design != "unweighted":
        plan = replace(plan, weight=own.plan.weight, prob=own.plan.prob)
    changes = {"design": _on_rows_of(own, Design.of(data, plan, NATIVE))}
    simple = design == "srs" and plain and "deff" in call.arguments
    words = "unweighted" if design == "unweighted" else f"{plan.describe()}, with no strata or clusters"
    words = "the weighted estimate, with the variance of a simple random sample of rows" if simple else words
    return Variant(
        Call(call.function, {**call.arguments, **changes, **({"deff": True} if simple else {})}),
        simple,
        words,
    )


def _on_rows_of(own: Design, other: Design) -> Design:
    return other.where(own.domain).where(own.kept)


def _rows_only(result: Result) -> Result:
    """The columns that all estimates have."""
    sizes = {
        "df": result.stats.get("df", np.nan),
        "n": result.stats.get("n_subpop", result.stats.get("n", np.nan)),
    }
    values: dict[str, Floats] = {name: np.full(len(result), value) for name, value in sizes.items()}
    values |= {name: np.asarray(result.values[name]) for name in _COLUMNS if name in result.values}
    return replace(result, values={name: values[name] for name in _COLUMNS})


def _side_by_side(each: Mapping[str, Result]) -> Result:
    """All rows, with those about the same thing together."""
    whole = concatenate(
        [replace(r, levels={**r.levels, DESIGN: [name] * len(r)}) for name, r in each.items()]
    )
    rank: dict[tuple[object, ...], int] = {}
    keys = zip(whole.terms, *(v for name, v in whole.levels.items() if name != DESIGN), strict=True)
    order = np.argsort([rank.setdefault(key, len(rank)) for key in keys], kind="stable")
    return replace(whole.take(order.tolist()), design="")


def _notes(each: Mapping[str, Result]) -> list[str]:
    """The estimates' own notes, each under its design unless all have it. Tests are not shown."""
    notes = []
    for name, result in each.items():
        for note in (note for note in result.notes if topic_of(note)[0] != "no test"):
            notes.append(note if all(note in other.notes for other in each.values()) else f"{name}: {note}")
    return list(dict.fromkeys(notes))
