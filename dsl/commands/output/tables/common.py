"""What the commands for tables share: columns from stored estimates, formats of numbers, and files."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import floor, isfinite, log, log10
from numbers import Real
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.output.requests import Options
from sharestat.dsl.commands.programming.macros import chosen
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.expressions.formats import format_value, is_format
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.postestimation.term_statistics import standardised_coefficients
from sharestat.engine.report import builder, files
from sharestat.engine.report.columns import Cells, Column, Row, Wording
from sharestat.engine.report.model_table import STATISTIC_NAMES
from sharestat.engine.report.row_order import Selection, unmatched
from sharestat.engine.result.display import text as plain_text
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.markup import Latex
from sharestat.engine.result.display.table import Table
from sharestat.engine.result.result import Result

REPLACE = Option("Replace", "Overwrite an existing file.")
APPEND = Option("Append", "Add to the end of an existing file.")
STATISTICS = {"b": "estimate", "z": "t", "ci_l": "ci_low", "ci_u": "ci_high"}
"""The builder's names for Stata's."""
SUMMARY_NAMES = {
    **STATISTIC_NAMES, "N": "Observations", "N_sub": "Observations in the subpopulation",
    "N_pop": "Population", "N_clust": "Clusters", "N_psu": "PSUs", "N_strata": "Strata",
}  # fmt: skip


@dataclass(frozen=True)
class Model:
    """Estimates with the rest of their ``e()``."""

    name: str
    result: Result
    extras: Mapping[str, Any]

    @property
    def title(self) -> str:
        """The title that it was stored with."""
        return str(self.extras.get("estimates_title", ""))

    @property
    def stored(self) -> dict[str, Any]:
        """Its ``e()``, and the information criteria."""
        own = (Posted(self.result).stored() if self.result.joint else {}) | dict(self.extras)
        if self.result.joint and "ll" in own and "N" in own:
            k = own.get("rank", len(self.result.joint.names))
            own = {"aic": 2 * k - 2 * own["ll"], "bic": k * log(own["N"]) - 2 * own["ll"]} | own
        return own

    def column(
        self, session: Session, *, eform: bool | None, level: float | None = None, vectors: Sequence[str] = ()
    ) -> Column:
        """As Stata has it: proportions for percentages, and every row tested.

        ``vectors`` names further statistics, which are looked for among the matrices of ``e()``.
        """
        stored, result = self.stored, self.result
        column = Column({}, self.name)
        if result.joint:
            column = Column.of(result, self.name, eform=eform, level=level, tested=True)
            column = _in_units(column, Posted(result).unit)
        rows = {row: dict(cells) for row, cells in column.rows.items()}
        if not result.joint and {"lb", "ub"} <= stored.keys() and level in (None, result.layout.level):
            stored = {"ci_l": stored["lb"], "ci_u": stored["ub"]} | stored  # of an estimated table
            column = replace(column, level=result.layout.level)
        for name in (*vectors, *("ci_l", "ci_u") * ("ci" in vectors)):
            own = STATISTICS.get(name, name)
            computed = result.joint and own in ("estimate", "se", "t", "p", "ci_low", "ci_high")
            found = None if computed else stored.get(name)
            if isinstance(matrix := found() if callable(found) else found, Matrix):
                for term, value in zip(matrix.columns, matrix.values[0].tolist(), strict=True):
                    if (row := Row.named(term)) in rows or not result.joint:
                        rows.setdefault(row, {})[own] = value
        stats = {
            k: v if isinstance(v, str) else float(v) for k, v in stored.items() if isinstance(v, str | Real)
        }
        return labelled(session, replace(column, rows=rows, stats=stats))


def _in_units(column: Column, unit: float) -> Column:
    def divided(cells: Cells) -> Cells:
        return cells | {name: float(cells[name]) / unit for name in ("estimate", "se", "ci_low", "ci_high")}

    return replace(column, rows={row: divided(cells) for row, cells in column.rows.items()})


def labelled(session: Session, column: Column) -> Column:
    """With the labels that its variables have now, which a script may set after it estimates."""
    names = {column.outcome, *(name for row in column.rows for name, _ in row.parts)}
    now = Wording({name: session.data[name].meta for name in names if name in session.data})
    return replace(column, wording=column.wording | now)


def labelled_result(session: Session, result: Result) -> Result:
    """The same for a result."""
    now = Wording({name: session.data[name].meta for name in result.variables if name in session.data})
    return replace(result, kept_variables=(Wording(result.variables) | now).metas)


def models_named(session: Session, names: Sequence[str]) -> list[Model]:
    """Stored estimates, with wildcards. A dot, or no name, stands for the last estimates."""
    stored, models = session.state(StoredEstimates), []
    for name in names or ["."]:
        if name == ".":
            models.append(Model("active", session.last_estimates(), session.estimated))
        else:
            models += [
                Model(own, stored.results[own], stored.extras[own])
                for own in chosen("estimates", [name], stored.results)
            ]
    if not models:
        raise ShareError(f"no stored estimates match {listing(names)}", "Keep some with `estimates store`.")
    return models


def number_format(word: str) -> builder.Format:
    """``%9.2f``; or as estout has them, 2 for two decimals and a3 for three significant digits."""
    if word.isdigit():
        return lambda value: f"{value:z.{min(int(word), 20)}f}"
    if re.fullmatch(r"a\d", word):
        return lambda value: significant(value, int(word[1]))
    if not is_format(word):
        raise ShareError(f"{word} is not a display format", "Write, for example, %9.2f or 2.", word)
    return lambda value: format_value(value, word).strip()


def significant(value: float, digits: int) -> str:
    """At least so many digits, and one decimal unless the number is whole."""
    if not isfinite(value) or value == round(value):
        return f"{value:z.0f}"
    if abs(value) < 1e-6:
        return f"{value:.{max(digits - 1, 0)}e}"
    size = floor(log10(abs(value)))
    return f"{value:.{digits - 1 - size if size < 0 else max(digits - size, 1)}f}"


def typed(text: str) -> str:
    """A script's own words, which are taken for LaTeX if they have a command or a formula."""
    return Latex(text) if re.search(r"\\[A-Za-z&%_#$(]|\$[^$]*[\\^_][^$]*\$|\$\w\$", text) else text


def star_mark(symbol: str) -> str:
    """A significance mark without any LaTeX that raises it."""
    symbol = symbol.replace("\\ddagger", "‡").replace("\\dagger", "†").replace("\\dag", "†")
    return re.sub(r"\\[a-z]+|[${}^\\()]", "", symbol)


def note_unmatched(session: Session, columns: Sequence[Column], selection: Selection) -> None:
    if lacking := [term for term in unmatched(columns, replace(selection, renamed={})) if term != "_cons"]:
        session.note(f"No model has these terms: {listing(lacking)}.")


def show(session: Session, grid: Grid) -> None:
    """Print a table, and keep it for the report."""
    if not session.quiet:
        session.entry.attachments.append(Table(grid))
        session.write(f"\n{plain_text.captioned(grid).lstrip(chr(10))}\n")


def deliver(
    session: Session,
    grid: Grid,
    path: Path,
    form: files.Format,
    options: Options,
    dialect: files.Dialect | None = None,
) -> None:
    """Write a table, and keep it for the report."""
    files.write(
        [Table(grid)], path, form, replace="replace" in options, append="append" in options, dialect=dialect
    )
    if not session.quiet:
        session.entry.attachments.append(Table(grid))
    session.say(f"file {path} saved")


def format_by_name(path: Path) -> files.Format | None:
    """As Stata's add-ons have it, .doc is RTF and .xls is text with tabs. Word and Excel open both."""
    add_ons: dict[str, files.Format] = {".doc": "rtf", ".xls": "tsv"}
    return (files.FORMATS | add_ons).get(path.suffix.lower())


def standardised(result: Result) -> Matrix:
    beta = standardised_coefficients(result)
    return Matrix.of([list(beta.values())], ["y1"], list(beta))
