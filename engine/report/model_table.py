"""Several models, or other results, in one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.report import builder
from sharestat.engine.report.builder import Cell, Style, Summary
from sharestat.engine.report.columns import Column, levels_in_words
from sharestat.engine.report.row_order import Selection, all_rows, shared_wording, unmatched
from sharestat.engine.result.display.table import Table
from sharestat.engine.result.result import Layout, Result

Names = str | Sequence[str]
Results = Result | Sequence[Result] | Mapping[str, Result]
Uncertainty = Literal["se", "ci", "t", "p", "none"]
STATISTIC_NAMES = {
    "n": "Observations", "r2": "R²", "r2_a": "Adjusted R²", "r2_p": "Pseudo R²", "ll": "Log likelihood",
    "rmse": "Root MSE", "population": "Population", "strata": "Strata", "psus": "PSUs", "aic": "AIC",
    "bic": "BIC", "df": "Degrees of freedom", "clusters": "Clusters", "chi2": "χ²",
}  # fmt: skip
_IN_BRACKETS = {"se": "Standard errors", "t": "Test statistics", "p": "p-values"}
_TIDY = ("estimate", "se", "ci_low", "ci_high", "p")


def model_table(
    results: Results,
    *,
    uncertainty: Uncertainty = "se",
    wide: bool = False,
    eform: bool | None = None,
    level: float | None = None,
    stars: bool | Sequence[float] = True,
    decimals: int | None = None,
    keep: Names = (),
    drop: Names = (),
    order: Names = (),
    indicate: Names = (),
    labels: bool | Mapping[str, str] = True,
    stats: Names | None = None,
    title: str = "",
    notes: Names = (),
    show_design: bool = True,
) -> Table:
    """A table for a paper: a column for each of ``results``, whose keys head the columns if it is a mapping.

    ``uncertainty`` goes below each estimate, or with ``wide`` beside it; ``level`` is that of intervals.
    ``eform`` exponentiates the coefficients or not; by default each model stays as it was estimated.
    ``stars`` gives the p-values that earn one, two and three stars. ``decimals`` fixes their number, which
    otherwise follows the standard error. ``keep``, ``drop`` and ``order`` name terms, such as ``"age"``,
    ``"educ"`` or ``"2.educ"``, and take wildcards. ``labels`` is False for names in place of labels, or maps
    terms to other words. ``stats`` names the figures of `Result.stats` to put at the foot; by default the
    number of observations and R². ``title`` stands above the table, and ``notes`` below, after the
    design unless ``show_design`` is off. For the terms in ``indicate``, a line only says which models have
    them.
    """
    named = results_by_name(results)
    if uncertainty not in (*_IN_BRACKETS, "ci", "none"):
        raise unknown("measure of uncertainty", str(uncertainty), [*_IN_BRACKETS, "ci", "none"])
    columns = [_column(result, name, eform, level) for name, result in named.items()]
    selection = selection_of(columns, keep, drop, order, labels)
    selection_of(columns, indicate, (), (), labels)
    limits = (0.05, 0.01, 0.001) if stars is True else sorted(stars or (), reverse=True)
    tested = any("p" in result.values for result in named.values())
    marks = [("*" * count, limit) for count, limit in enumerate(limits, 1) if tested]
    shown = None if decimals is None else builder.fixed(decimals)
    cells = [Cell("estimate", shown, starred=True)]
    if uncertainty != "none":
        own = {"t": builder.fixed(2), "p": builder.probability}.get(uncertainty, shown)
        cells.append(Cell(uncertainty, own, ("[", "]") if uncertainty == "ci" else ("(", ")")))
    wording = shared_wording(columns)
    outcomes = [wording.variable(c.outcome) if selection.labels else c.outcome for c in columns]
    style = Style(
        cells=[cells] if wide else [[cell] for cell in cells],
        selection=selection,
        stars=marks,
        indicators={
            wording.variable(term) if selection.labels else term: [term] for term in names_of(indicate)
        },
        summaries=_summaries(columns, stats),
        groups=[builder.merged(outcomes)],
        headings=[list(named), [column.measure for column in columns]],
        title=title,
        legend=[
            " ".join(filter(None, [explanation(columns, uncertainty), builder.stars_legend(marks)])),
            *(_provenance(named) if show_design else ()),
            *names_of(notes),
        ],
    )
    return Table(builder.build(columns, style))


def side_by_side(
    results: Mapping[str, Result], *, eform: bool | None = None, level: float | None = None
) -> Result:
    """The numbers of `model_table`: a row for each term of each of the named ``results``.

    ``eform`` and ``level`` are as there, and it prints as that table. Its part has the models' statistics.
    """
    named = results_by_name(results)
    columns = [Column.of(result, name, eform=eform, level=level) for name, result in named.items()]
    rows = [(column, row) for column in columns for row in column.rows]
    names = {row: ":".join(filter(None, [row.equation, row.term])) for row in all_rows(columns, Selection())}
    levels: dict[str, list[Level | None]] = {
        "row": [names[row] for _, row in rows],
        "model": [column.title for column, _ in rows],
    }
    values = {name: np.array([column.rows[row][name] for column, row in rows]) for name in _TIDY}
    values["label"] = np.array([column.wording.alone(row) for column, row in rows], dtype=object)
    measures = ["Parameter" if row.ancillary else column.measure for column, row in rows]
    return Result(
        ", ".join(named),
        [term for result in named.values() for term in result.terms],
        values | {"measure": np.array(measures, dtype=object)},
        levels,
        notes=tuple(
            f"{name}: {text}"
            for name, result in named.items()
            for text in (
                ". ".join(filter(None, [result.title, result.design and f"Design: {result.design}"])),
                *result.notes,
            )
        ),
        layout=Layout(
            show=("estimate", "se"), across="model", grid=model_table(named, eform=eform, level=level).grid
        ),
        parts=(_statistics(named),),
    )


def results_by_name(results: Results) -> dict[str, Result]:
    """Results that have no names are numbered."""
    if isinstance(results, Result):
        return {"": results}
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise ShareError("there are no results to show", "Give a result, or a list or dictionary of them.")
    if isinstance(results, Mapping):
        return {str(name): result for name, result in results.items()}
    return {f"({number})": result for number, result in enumerate(results, 1)}


def selection_of(
    columns: Sequence[Column], keep: Names, drop: Names, order: Names, labels: bool | Mapping[str, str]
) -> Selection:
    """The terms that were asked for, each of which must be in some model."""
    selection = Selection(
        keep=names_of(keep),
        drop=names_of(drop),
        order=names_of(order),
        labels=labels is not False,
        renamed=labels if isinstance(labels, Mapping) else {},
    )
    if lacking := unmatched(columns, selection):
        raise unknown("term", lacking[0], [row.term for row in all_rows(columns, Selection())])
    return selection


def explanation(columns: Sequence[Column], uncertainty: str, brackets: str = "") -> str:
    """The sentences that say what stands in brackets, and what was not exponentiated."""
    sentences = []
    if uncertainty == "ci":
        sentences.append(f"{levels_in_words(columns)} confidence intervals in {brackets or 'brackets'}.")
    elif uncertainty in _IN_BRACKETS:
        sentences.append(f"{_IN_BRACKETS[uncertainty]} in {brackets or 'parentheses'}.")
    if any(column.exponentiated and row.ancillary for column in columns for row in column.rows):
        sentences.append("Ancillary parameters are not ratios.")
    return " ".join(sentences)


def _column(result: Result, name: str, eform: bool | None, level: float | None) -> Column:
    """With the observations of the domain, and not of the whole design, as ``n``."""
    column = Column.of(result, name, eform=eform, level=level)
    own = {
        whole: result.stats.get(f"{whole}_subpop", result.stats.get(whole)) for whole in ("n", "population")
    }
    return replace(column, stats={**result.stats, **{k: v for k, v in own.items() if v is not None}})


def _summaries(columns: Sequence[Column], stats: Names | None) -> list[Summary]:
    present = list(dict.fromkeys(name for column in columns for name in column.stats))
    names = [name for name in ("n", "r2", "r2_p") if name in present] if stats is None else names_of(stats)
    if lacking := [name for name in names if name not in present]:
        raise unknown("statistic", lacking[0], present)
    formats = {"population": builder.fixed(0), "p": builder.probability}
    return [Summary(name, STATISTIC_NAMES.get(name, name), formats.get(name)) for name in names]


def _provenance(results: Mapping[str, Result]) -> list[str]:
    """The design of each column."""
    designs: dict[str, list[str]] = {}
    for name, result in results.items():
        if result.design:
            designs.setdefault(result.design, []).append(name)
    if len(designs) == 1:
        return [f"Design: {design}." for design in designs]
    return [f"Design of {', '.join(names)}: {design}." for design, names in designs.items()]


def _statistics(results: Mapping[str, Result]) -> Result:
    names = dict.fromkeys(
        name for r in results.values() for name, v in r.stats.items() if not isinstance(v, str)
    )
    values = {
        name: np.array([r.stats.get(name, np.nan) for r in results.values()], dtype=float) for name in names
    }
    return Result("Statistics", list(results), values, layout=Layout(transposed=True))
