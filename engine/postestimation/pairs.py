"""Every pair of a factor's levels, compared, with an adjustment for their number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Literal, get_args

import numpy as np

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.describe.comparisons import simultaneous
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.generalised import LeastSquares
from sharestat.engine.postestimation.contrasts import (
    Contrast,
    by_equation,
    contrasts_table,
    parse_effects,
    tables_of,
)
from sharestat.engine.postestimation.inference import postestimation
from sharestat.engine.postestimation.names import fit_of
from sharestat.engine.postestimation.scenarios import Setting, cells_of, factor_terms, require_few
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Result
from sharestat.engine.terms.encoding import Values

Adjustment = Literal["noadjust", "bonferroni", "sidak", "scheffe", "tukey"]
_NAMES = {"bonferroni": "Bonferroni", "sidak": "Šidák", "scheffe": "Scheffé", "tukey": "Tukey"}
Cell = Mapping[str, Level]


@recorded
def pwcompare(
    result: Result, terms: str, *, adjust: Adjustment = "noadjust", eform: bool = False, level: float = 95
) -> Result:
    """Each later level less each earlier one, for the factors or crossings in ``terms``.

    After a model in ``result`` they are differences of the linear predictor, with other factors balanced and
    covariates at zero. After means or margins they are made within each level of any other variables.
    ``adjust`` widens the intervals and p-values for all the pairs of one term. ``eform`` exponentiates the
    differences, and ``level`` is the confidence level in percent.
    """
    if adjust not in get_args(Adjustment):
        raise unknown("adjustment", adjust, get_args(Adjustment))
    fit = fit_of(result)
    if adjust == "tukey" and (result.imputations or not isinstance(fit, LeastSquares) or fit.variance):
        raise ShareError(
            "Tukey's method needs ordinary least squares", "Use bonferroni, sidak or scheffe.", "tukey"
        )
    table = differences(result, terms, eform=eform, level=level)
    if adjust == "noadjust":
        return table
    t, df, cells = (np.asarray(table.values[name], dtype=float) for name in ("t", "df", "cells"))
    p, critical = simultaneous(adjust, t, cells.astype(int), df, level)
    estimate, se = table.values["estimate"], table.values["se"]
    if eform:
        low, high = (estimate * np.exp(sign * critical * se / estimate) for sign in (-1, 1))
    else:
        low, high = estimate - critical * se, estimate + critical * se
    values = {**table.values, "p": p, "ci_low": low, "ci_high": high}
    return replace(table, values=values).noting(f"P-values and intervals have {_NAMES[adjust]}'s adjustment.")


@postestimation
def differences(result: Result, terms: str, *, eform: bool, level: float) -> Result:
    """The unadjusted pairs. ``cells`` is the number of levels that each is among."""
    fit = fit_of(result)
    rows, cells = zip(*(_of_model(fit, terms) if fit else _of_cells(result, terms)), strict=True)
    table = contrasts_table(f"Pairwise comparisons after: {result.title}", result, rows, eform, level)
    return replace(table, values={**table.values, "cells": np.array(cells, dtype=float)})


def crossings_in(terms: str) -> list[list[str]]:
    """The variables of each term, after estimates that are not a model's."""
    return [[operand.variable for operand in effect] for effect in parse_effects(terms)]


def _pairs(cells: list[Cell]) -> Iterator[tuple[int, int]]:
    if len(cells) < 2:
        raise ShareError("there are no two levels to compare", "Name a factor, such as educ or sex#educ.")
    require_few(len(cells) * (len(cells) - 1) // 2)
    return combinations(range(len(cells)), 2)


def _named(later: Cell, earlier: Cell, labels: Mapping[str, Mapping[Level, str]]) -> tuple[str, str]:
    """``(2 vs 1).educ``, and the same in words."""
    codes = " vs ".join("#".join(map(level_text, cell.values())) for cell in (later, earlier))
    words = (
        "#".join(labels.get(v, {}).get(key) or level_text(key) for v, key in cell.items())
        for cell in (later, earlier)
    )
    return f"({codes}).{'#'.join(later)}", f"{'#'.join(later)}: {' vs '.join(words)}"


def _of_model(fit: Fit, terms: str) -> Iterator[tuple[Contrast, int]]:
    encoding, data = fit.problem.encoding, fit.problem.data
    shares = {name: dict.fromkeys(levels, 1 / len(levels)) for name, levels in encoding.levels.items()}
    balanced = Setting(dict.fromkeys(encoding.continuous, 0.0), shares, {})
    labels = {name: data[name].meta.value_labels for name in encoding.levels}
    for term in factor_terms(fit, terms):
        cells: list[Cell] = list(cells_of(fit, term))
        pairs = _pairs(cells)
        x = [encoding.matrix(balanced.fixing(cell).on(Values(data, slice(1), 1)))[:, 0] for cell in cells]
        for first, second in pairs:
            for row in by_equation(
                fit, x[second] - x[first], "", *_named(cells[second], cells[first], labels)
            ):
                yield row, len(cells)


def _of_cells(result: Result, terms: str) -> Iterator[tuple[Contrast, int]]:
    for variables in crossings_in(terms):
        for table in tables_of(result, variables):
            cells: list[Cell] = [dict(zip(variables, cell, strict=True)) for cell in table.rows]
            rows = list(table.rows.values())
            for first, second in _pairs(cells):
                slopes = np.zeros(len(result))
                slopes[[rows[second], rows[first]]] = 1, -1
                yield (
                    table.contrast("", *_named(cells[second], cells[first], result.labels), slopes),
                    len(cells),
                )
