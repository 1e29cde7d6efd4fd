"""Diagnostics of weights: their spread, and the margins before and after adjustment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, require_design
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import quantiles
from sharestat.engine.design.design import Design
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.weights.calibration.equations import group_keys
from sharestat.engine.weights.calibration.step import last_calibration
from sharestat.engine.weights.calibration.terms import Term, terms_of, variables_of
from sharestat.engine.weights.margins.tables import Key, Table, Totals, read_margins
from sharestat.engine.weights.report import Spread
from sharestat.engine.weights.weighting_step import groups_in, rows_asked, steps_of

Names = str | Sequence[str]
RATIO_QUANTILES = {"ratio_min": 0, "ratio_p5": 0.05, "ratio_median": 0.5, "ratio_p95": 0.95, "ratio_max": 1}
_HEADINGS = {
    "min": "Minimum weight", "max": "Maximum weight", "estimate": "Kish deff", "deff": "Kish deff",
    "n_eff": "Effective n", "ratio_min": "Minimum ratio", "ratio_median": "Median ratio",
    "ratio_max": "Maximum ratio", "mean": "Mean weight",
}  # fmt: skip


@recorded
def weight_summary(design: Design, *, by: Names = (), before: str | None = None) -> Result:
    """The spread of the weights in each ``by`` group. ``estimate`` is Kish's deff ``n·Σw² / (Σw)²``.

    ``n_eff`` is n over that. Ratios are to the weight ``before``, by default the one that the design's
    adjustments started from; their quantiles are unweighted. Rows with no weight, or zero, do not count.
    """
    require_design(design, "weight_summary")
    rows, within = _rows(design), groups_in(design, names_of(by))
    groups, weights = Groups.of(design.data, within, rows & design.data.complete(within)), design.weights
    spread = Spread(groups, weights)
    values = {"n": groups.counts, "total": spread.total, "mean": divide(spread.total, groups.counts)}
    values |= {"min": spread.extreme(np.minimum), "max": spread.extreme(np.maximum)}
    values |= {"cv": divide(spread.sd, values["mean"]), "estimate": spread.deff, "deff": spread.deff}
    values["n_eff"] = groups.counts / spread.deff
    show = ["n", "mean", "min", "max", "deff", "n_eff"]
    if (start := _before(design, before)) is not None:
        ratios = divide(weights, start)
        known = [ratios[members][np.isfinite(ratios[members])] for members in groups.members]
        ends = np.array(
            [quantiles(r, [*RATIO_QUANTILES.values()], rule="hf7") if len(r) else [np.nan] * 5 for r in known]
        )
        values |= dict(zip(RATIO_QUANTILES, ends.reshape(-1, 5).T, strict=True))
        show = ["n", "min", "max", "ratio_min", "ratio_median", "ratio_max", "deff", "n_eff"]
    left = np.count_nonzero(rows_asked(design)) - groups.counts.sum()
    return Result(
        "Spread of the weights",
        ["weight"] * groups.size,
        values,
        levels=groups.levels,
        labels=labels_of(design.data, within),
        stats={"n": int(groups.counts.sum()), "population": float(spread.total.sum())},
        notes=(f"{counted(left, 'row')} left out for a missing or zero weight, or a missing group.",)
        if left
        else (),
        design=design.plan.describe(),
        layout=Layout(show=tuple(show), headers=_HEADINGS, terms=False),
    )


@dataclass(frozen=True, eq=False)
class Benchmarks:
    """The terms to add up, on which variables and rows, and their margins if those are known."""

    data: Dataset
    terms: tuple[Term, ...]
    by: tuple[str, ...]
    rows: Bools
    totals: Totals | None


def margin_check(
    design: Design,
    terms: Names = (),
    margins: Table | Sequence[Table] | None = None,
    *,
    by: Names = (),
    before: str | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Result:
    """Weighted totals beside their margins, under the weight ``before`` and now (``estimate``).

    With no ``terms``, they are those of the last calibration, in its groups and with its margins.

    Otherwise ``margins``, ``by`` and ``reading`` are as in `calibrate`.
    """
    require_design(design, "margin_check")
    rows, notes = _rows(design), list[str]()
    if parsed := terms_of(terms, design.data):
        totals = None
        if margins is not None:
            totals, notes = read_margins(margins, design.data, parsed, names_of(by), **(reading or {}))
        else:
            _require_categories(design.data, parsed)
        marks = Benchmarks(design.data, parsed, names_of(by), rows, totals)
    elif margins is not None:
        raise ShareError("margins were given, but no terms", "Name the terms to compare, such as sex#agegrp.")
    else:
        last = last_calibration(design, "Name the terms to compare.")
        stacked = {name: design.data[name] for name in groups_in(design, ())}
        inputs, asked = (
            last.current_inputs(design.data).assign(stacked),
            last.follow(design.data, last.asked, False),
        )
        marks = Benchmarks(inputs, last.settings.terms, last.settings.by, rows & asked, last.totals)
    return compare_margins(design, marks, before).noting(*notes)


@recorded
def compare_margins(design: Design, marks: Benchmarks, before: str | None) -> Result:
    """`margin_check` for margins that have been read."""
    within, start = groups_in(design, marks.by), _before(design, before)
    groups = Groups.of(marks.data, within, marks.rows & marks.data.complete(within))
    weights = [design.weights, np.nan_to_num(design.weights if start is None else start)]
    sums = {term: _sums(marks.data, term, groups, weights) for term in marks.terms}
    names = dict.fromkeys([*within, *(name for term in marks.terms for name in term.factors)])
    terms, levels, numbers = [], [], []
    for group, by in zip(group_keys(groups, within), group_keys(groups, marks.by), strict=True):
        for term in marks.terms:
            given, own = (
                {} if marks.totals is None else marks.totals[term].get(by, {}),
                sums[term].get(group, {}),
            )
            for key in [*own, *(key for key, total in given.items() if total and key not in own)]:
                terms.append(str(term))
                levels.append(dict(zip((*within, *term.factors), group + key, strict=True)))
                numbers.append((*own.get(key, (0, 0, 0)), given.get(key, np.nan)))
    n, after, earlier, target = np.array(numbers, dtype=float).reshape(-1, 4).T
    values = {"n": n} | ({} if start is None else {"before": earlier}) | {"estimate": after}
    show = tuple(values)
    if marks.totals is not None:
        shares = {f"{name}_percent": 100 * divide(values[name], target) for name in values if name != "n"}
        values, show = values | {"target": target} | shares, ("n", "target", *shares)
    headings = {"before": "Before", "estimate": "Now", "target": "Margin"}
    return Result(
        "Weighted totals" if marks.totals is None else "Weighted totals as a percentage of the margins",
        terms,
        values,
        levels={name: [row.get(name) for row in levels] for name in names},
        labels=labels_of(marks.data, list(names)),
        layout=Layout(
            show=show,
            headers=headings | {"before_percent": "Before, %", "estimate_percent": "Now, %"},
            terms=any(not term.factors or term.of for term in marks.terms),
        ),
    )


def _sums(
    data: Dataset, term: Term, groups: Groups, weights: Sequence[Floats]
) -> dict[Key, dict[Key, tuple[float, ...]]]:
    """By group and level, the number of rows and the total under each weight."""
    names = [*groups.names, *term.factors]
    cells = Groups.of(data, names, (groups.codes < groups.size) & data.complete(variables_of([term])))
    amounts = data.numeric(term.of) if term.of else 1.0
    totals = np.array([cells.sum(w * amounts) for w in weights])
    totals[np.abs(totals) < 1e-9 * np.array([cells.sum(np.abs(w * amounts)) for w in weights])] = (
        0  # rounding
    )
    sums: dict[Key, dict[Key, tuple[float, ...]]] = {}
    for cell, key in enumerate(group_keys(cells, names)):
        sums.setdefault(key[: len(groups.names)], {})[key[len(groups.names) :]] = (
            cells.counts[cell],
            *totals[:, cell],
        )
    return sums


def _require_categories(data: Dataset, terms: Sequence[Term]) -> None:
    for name in (name for term in terms for name in term.factors if not data[name].is_string):
        if (data[name].factor[1] % 1 > 0).any():
            remedy = f"Write c.{name} for its total. The weight that is checked is the design's."
            raise ShareError(f"{name} has fractions, so it is not a categorical term", remedy, name)


def _rows(design: Design) -> Bools:
    if not (rows := rows_asked(design) & (design.weights != 0)).any():
        raise ShareError("no row has a weight", "Check the condition.")
    return rows


def _before(design: Design, name: str | None) -> Floats | None:
    if name is not None:
        return design.data.numeric(name)
    return design.data.numeric(steps[0].start) if (steps := steps_of(design.plan)) else None
