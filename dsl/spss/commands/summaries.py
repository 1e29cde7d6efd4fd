"""SPSS's frequencies, descriptive statistics and tables, without a survey design."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import NUMBER, NUMLIST, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss.commands.common import LIST, NAMES, TOPIC, keywords
from sharestat.dsl.spss.names import Names, lookup, require_new
from sharestat.dsl.spss.rules import cases
from sharestat.engine.base.arrays import Bools, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe import case_weighted
from sharestat.engine.describe import frequencies as counting
from sharestat.engine.describe.explore import explore
from sharestat.engine.result.result import Result, concatenate

_INCLUDE = Option("include", "Take user-missing values as valid.")
_LAYERS = Option(
    "by", "Each is a further dimension, with a table for each of its variables.", NAMES, repeats=True
)
_COUNT = HIDDEN + "count"


@command(
    "frequencies",
    TOPIC,
    "A table of each variable's values.",
    "frequencies sex educ",
    arguments=NAMES,
    options=[
        _INCLUDE,
        Option("sort", "The most frequent value first."),
        Option("total", "Give the total as a last category."),
    ],
)
def frequencies(
    session: Session, cmd: Command, *, include: bool = False, sort: bool = False, total: bool = False
) -> list[Result]:
    """The percentages are SPSS's valid ones. A note gives the missing values."""
    data, (rows, weight) = (
        cases.as_categories(session.data, cmd.arguments, include=include),
        cases.chosen(session),
    )

    def tables(where: Bools) -> Iterator[Result]:
        for name in cmd.arguments:
            valid = where & ~data[name].missing
            table = counting.frequencies(data, [name], where=valid, weight=weight, by_frequency=sort)
            if total and table.totals:
                whole = replace(
                    table.totals, values={**table.totals.values, "cumulative": np.array([np.nan])}
                )
                rows = concatenate([table, whole])
                table = replace(table, terms=rows.terms, values=rows.values, levels=rows.levels, totals=None)
            yield table.noting(*_missing_in_words(data, name, where & ~valid, weight))

    return list(cases.in_splits(session, rows, tables))


def _missing_in_words(data: Dataset, name: str, rows: Bools, weight: str | None) -> list[str]:
    if not rows.any():
        return []
    groups = Groups.of(cases.with_codes(data, [name]), [name], rows)
    sizes = groups.sum(data.numeric(weight) if weight else rows * 1.0)
    words = ["system" if key == "." else groups.data[name].describe(key) for key in groups.levels[name]]
    counts = [f"{word or 'empty'} {round(size, 2):,.15g}" for word, size in zip(words, sizes, strict=True)]
    return [f"Missing: {'; '.join(counts[:20])}{'; ...' * (len(counts) > 20)}."]


@command(
    "descriptives",
    TOPIC,
    "Descriptive statistics by SPSS's definitions.",
    "descriptives age, by(country) statistics(n mean sd median)",
    arguments=NAMES,
    options=[
        Option("statistics", "By default n mean sd min max.", keywords(" ".join(case_weighted.HEADINGS))),
        Option("percentiles", "Percentiles to add.", NUMLIST),
        _LAYERS,
        _INCLUDE,
        Option("listwise", "Use only the cases that have all the variables."),
        Option(
            "zscores", "Add standardised variables, named Z and the old name unless given.", optional(LIST)
        ),
    ],
)
def descriptives(
    session: Session,
    cmd: Command,
    *,
    statistics: Sequence[str] = case_weighted.USUAL,
    percentiles: Sequence[float] = (),
    by: Sequence[Sequence[str]] = (),
    zscores: Any = None,
    **flags: bool,
) -> list[Result]:
    """A weight is a number of cases. Skewness and kurtosis are the unbiased forms, so that both are 0 for a
    normal distribution, and a percentile is the value at rank (N + 1)p."""
    names = [name for name in cmd.arguments if not session.data[name].is_string]
    if texts := [name for name in cmd.arguments if name not in names]:
        session.note(f"No statistics for text: {' '.join(texts)}.")
    layers = [name for layer in by for name in layer]
    data = cases.as_categories(session.data, [*names, *layers], include="include" in flags)
    data = cases.with_seconds(data, set(names) - set(layers))
    rows, weight = cases.chosen(session)
    rows = rows & data.complete(names if "listwise" in flags else ())
    wanted = list(dict.fromkeys([*statistics, *(f"p{share:.10g}" for share in percentiles)]))

    def tables(where: Bools) -> Iterator[Result]:
        for groups in product(*by) if names else ():
            if len(set(groups)) < len(groups):
                raise ShareError("a variable is in two layers", "Name it once.", "by")
            if (where & data.complete(groups)).any():
                yield case_weighted.descriptives(
                    data, names, statistics=wanted, by=groups, where=where, weight=weight
                )
            else:
                session.note(f"No case has a valid {' and '.join(groups)}.")

    results = list(cases.in_splits(session, rows, tables))
    if zscores:
        _standardise(session, data, names, None if zscores is True else zscores, rows, weight)
    return results


def _standardise(
    session: Session, data: Dataset, names: list[str], into: Names | None, rows: Bools, weight: str | None
) -> None:
    targets = into.new() if into else [f"Z{name}" for name in names]
    if len(targets) != len(names):
        raise ShareError("each variable needs one name for its z-scores", "Give as many names.", "zscores")
    require_new(targets, data.names)
    groups, columns = Groups.of(data, cases.setting(data, cases.SPLIT), rows), {}
    for name, target in zip(names, targets, strict=True):
        found = case_weighted.case_statistics(
            data.numeric(name), groups, data.numeric(weight) if weight else None
        )
        scores = divide(data.numeric(name) - groups.spread(found["mean"]), groups.spread(found["sd"]))
        columns[lookup(target, data.names) or target] = Column(
            np.where(np.isnan(scores), np.nan, scores), Meta(f"Zscore({name})")
        )
    cases.add_variables(session, columns)


@command(
    "examine",
    TOPIC,
    "The distribution of each variable, as SPSS's EXAMINE gives it.",
    "examine age, by(sex) normality",
    arguments=NAMES,
    options=[
        Option("by", "The variables whose combinations are the groups.", NAMES),
        Option("normality", "Add the Kolmogorov-Smirnov distance and the Shapiro-Wilk test."),
        Option("level", "The confidence level of the mean.", NUMBER),
    ],
)
def examine(session: Session, cmd: Command, *, by: Sequence[str] = (), **options: Any) -> list[Result]:
    data = cases.with_seconds(cases.as_categories(session.data, by), cmd.arguments)
    rows, weight = cases.chosen(session)

    def tables(where: Bools) -> Iterator[Result]:
        for name in cmd.arguments:
            if (where & data.complete([name, *by])).any():
                yield explore(data, name, by=by, where=where, weight=weight, **options)
            else:
                session.note(f"No case has a valid {' and '.join([name, *by])}.")

    return list(cases.in_splits(session, rows, tables))


_CELLS = {"count": "estimate", "expected": "expected", "row": "row", "column": "column", "total": "cell"}
_TESTS = {"chi2": ["chi2", "lrchi2"], "phi": ["V"], "gamma": ["gamma"], "btau": ["taub"]}
_ROUNDING: Kind = choice("cells", "cases", "none")


@command(
    "crosstabs",
    TOPIC,
    "Two-way tables of counts, in any layers.",
    "crosstabs sex, by(poorhealth) by(educ) cells(count row) tests(chi2)",
    arguments=NAMES,
    options=[
        replace(_LAYERS, required=True),
        Option("cells", "What to show; the count by default.", keywords(" ".join(_CELLS))),
        Option("tests", "Tests and measures that take the cases as independent.", keywords(" ".join(_TESTS))),
        Option("round", "What is rounded under a weight; the cells by default, as in SPSS.", _ROUNDING),
        _INCLUDE,
    ],
)
def crosstabs(
    session: Session,
    cmd: Command,
    *,
    by: Sequence[Sequence[str]],
    cells: Sequence[str] = ("count",),
    tests: Sequence[str] = (),
    round: str = "cells",
    include: bool = False,
) -> list[Result]:
    """The first by() gives the columns."""
    data = cases.as_categories(
        session.data, [*cmd.arguments, *(n for layer in by for n in layer)], include=include
    )
    rows, weight = cases.chosen(session)
    asked, show = [test for name in tests for test in _TESTS[name]], tuple(_CELLS[name] for name in cells)

    def tables(where: Bools) -> Iterator[Result]:
        for names in product(cmd.arguments, *by):
            if len(set(names)) < len(names):
                session.note(f"No table of {' by '.join(names)}, as a variable is in it twice.")
                continue
            layers = Groups.of(data, names[2:], where & data.complete(names[2:]))
            for layer in range(layers.size):
                table = _crosstab(data, names[:2], layers.codes == layer, weight, round, asked)
                table = table.shown(show=show) if len(table) else table
                within = {name: levels[layer] for name, levels in layers.levels.items()}
                yield (
                    replace(table, within=within, title=f"{table.title} ({layers.describe(layer)})")
                    if within
                    else table
                )

    return list(cases.in_splits(session, rows, tables))


def _crosstab(
    data: Dataset, names: Sequence[str], rows: Bools, weight: str | None, rounding: str, tests: list[str]
) -> Result:
    if weight is None or rounding == "none" or not (data.numeric(weight)[rows] % 1).any():
        return counting.frequencies(data, names, where=rows, weight=weight, tests=tests)
    weights, cells = data.numeric(weight), Groups.of(data, names, rows & data.complete(names))
    counts = np.floor(cells.sum(np.floor(weights + 0.5) if rounding == "cases" else weights) + 0.5)
    table = data.select(names).take(cells.first).assign({_COUNT: counts})
    result = counting.frequencies(table, names, where=counts > 0, weight=_COUNT, tests=tests)
    return result.noting(f"The weighted {rounding} are rounded to whole numbers first, as in SPSS.")
