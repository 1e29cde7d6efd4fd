"""Population margins: tables with a column per variable, ``total``, and ``of`` for numeric totals."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError, counted, listing, nearest
from sharestat.engine.base.notes import topic_of
from sharestat.engine.data.column import Column, Level, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.result import Result
from sharestat.engine.weights.calibration.terms import Term, describe_levels
from sharestat.engine.weights.margins.dictionaries import is_by_term, table_of
from sharestat.engine.weights.margins.levels import LevelMatcher, Match, folded, number_in

Key: TypeAlias = tuple[Level, ...]
Totals: TypeAlias = dict[Term, dict[Key, dict[Key, float]]]
"""Each term's totals, by group and then by the term's levels, in the codes of the data."""
Table: TypeAlias = "pd.DataFrame | Dataset | Result | Mapping[str, Any] | str | Path"
_LAYOUT = (
    "A margins file has a column per variable and a column total; a numeric total names its variable in of."
)
_GROUPED = re.compile(r"-?\d{1,3}(,\d{3})+(\.\d*)?")


@dataclass(frozen=True)
class _Row:
    place: str
    filled: dict[str, tuple[Level, str]]
    """The value in each filled column, and its label."""
    of: str
    total: Level | None


def read_table(table: Table, name: str, **options: Any) -> tuple[Dataset, str, list[str]]:
    """A table, what to call it, and the reader's notes."""
    if isinstance(table, str | Path):
        from sharestat.engine.io.files import read_data

        data, notes = read_data(table, **options)
        return data, str(table), notes
    return margins_table(table) if isinstance(table, Result) else Dataset.of(table), name, []


def margins_table(result: Result) -> Dataset:
    """The estimates of a result, such as that of `population_margins`, as a table of margins."""
    columns = {}
    for name, levels in result.levels.items():
        if any(isinstance(level, str) for level in levels):
            columns[name] = np.array(
                ["" if level is None else level_text(level) for level in levels], dtype=object
            )
        else:
            columns[name] = np.array(levels, dtype=float)
    return Dataset.of(columns | {"total": np.asarray(result.values["estimate"])})


def read_margins(
    tables: Table | Sequence[Table],
    data: Dataset,
    terms: Sequence[Term],
    by: Sequence[str],
    *,
    match: Match | None = None,
    **options: Any,
) -> tuple[Totals, list[str]]:
    """The totals of some terms, and notes. A row belongs to the term whose columns it fills."""
    sources: Sequence[Any] = tables if isinstance(tables, list | tuple) else [tables]
    wanted = [*by, *(name for term in terms for name in term.variables)]
    names = {folded(name): name for name in [*data.names, *wanted]} | {name: name for name in wanted}
    shapes: dict[tuple[frozenset[str], str], list[_Row]] = {}
    notes: list[str] = []
    for number, source in enumerate(sources, 1):
        table, name, said = read_table(
            table_of(source, data, by) if is_by_term(source) else source,
            f"margins table {number}" if sources[1:] else "the margins",
            **options,
        )
        _require_plain_totals(name, said)
        read, table = table, _with_level_na(table, source, data, names, wanted, options)
        notes += [note for note in said if table is read or topic_of(note)[0] != "missing text"]
        for row in _rows(table, name, names):
            shapes.setdefault((frozenset(row.filled).difference(by), row.of), []).append(row)

    totals: Totals = {}
    unused = dict(shapes)
    for term in terms:
        own = _shapes_of(term, by, shapes, data)
        rows = [row for shape in own for row in unused.pop(shape, shapes[shape])]
        matchers = {
            name: LevelMatcher(
                name, data[name], [row.filled[name] for row in rows if name in row.filled], match
            )
            for name in (*by, *term.factors)
        }
        totals[term] = _totals(term, rows, by, matchers, data)
        if extra := sorted({name for columns, _ in own for name in columns}.difference(term.factors)):
            notes.append(f"Not variables of the data, so taken as remarks in the margins: {listing(extra)}.")
    if unused:
        count = counted(sum(map(len, unused.values())), "row of the margins is", "rows of the margins are")
        notes.append(f"{count} for terms that were not asked for: {listing(map(_name, unused))}.")
    return totals, notes


def _require_plain_totals(source: str, notes: Sequence[str]) -> None:
    """Refuse totals such as 685.340, which the reader could only guess to have decimals."""
    for kind, columns in map(topic_of, notes):
        if kind == "ambiguous decimal" and "total" in folded(columns).split():
            cause = f"the points in the totals of {source} could mark decimals or separate thousands"
            raise ShareError(cause, "Say which with decimal(point) or decimal(comma).", source)


def _with_level_na(
    table: Dataset, source: Any, data: Dataset, names: dict[str, str], wanted: Sequence[str], options: Any
) -> Dataset:
    """The table with NA as a level of the variables that have one, unless it writes NA for blank cells."""
    having = {name for name in wanted if data[name].is_string and "NA" in data[name].factor[1]}
    own = [name for name in table.names if (names.get(name) or names.get(folded(name))) in having]
    if not own or not isinstance(source, str | Path):
        return table
    try:
        texts = read_table(source, "", **options | {"like_stata": True, "stringcols": ["_all"]})[0]
    except ShareError:  # a format that keeps text apart from missing values
        return table
    if (len(texts), len(texts.names)) != (len(table), len(table.names)):
        return table
    cells = {name: texts[other].values for name, other in zip(table.names, texts.names, strict=True)}
    if any((values == "NA").any() for name, values in cells.items() if name not in own):
        return table
    return table.assign({name: cells[name] for name in own})


def _name(shape: tuple[frozenset[str], str]) -> str:
    return str(Term(tuple(sorted(shape[0])), shape[1] or None))


def _shapes_of(
    term: Term, by: Sequence[str], shapes: dict[tuple[frozenset[str], str], list[_Row]], data: Dataset
) -> list[tuple[frozenset[str], str]]:
    """The patterns of filled columns that give a term: its own, perhaps with columns of remarks."""
    columns, of = frozenset(term.factors).difference(by), term.of or ""
    wider = [shape for shape in shapes if shape[1] == of and shape[0] >= columns]
    own = [shape for shape in wider if not any(name in data for name in shape[0] - columns)]
    if (columns, of) in shapes:  # a wider pattern with several rows to a level is a finer table
        return [s for s in own if s[0] == columns or _adds_levels(shapes[s], shapes[columns, of], term, by)]
    if own and (columns or of):
        return own
    remedy = f"They give {listing(map(_name, shapes)) or 'nothing'}. {_LAYOUT}"
    if wider and columns:
        extra = " ".join(name for name in sorted(wider[0][0] - columns) if name in data)
        remedy = f"They give it only within {extra}. Add by({extra}), or write {_name(wider[0])}."
    elif (frozenset(), str(term)) in shapes:
        remedy = f"They give its numeric total: write c.{term}."
    elif (frozenset([of]), "") in shapes:
        remedy = f"They give counts of its levels: write {term.of} without c."
    raise ShareError(f"the margins have no row for the term {term}", remedy, str(term))


def _adds_levels(rows: list[_Row], plain: list[_Row], term: Term, by: Sequence[str]) -> bool:
    def keys(some: list[_Row]) -> list[tuple[Any, ...]]:
        return [tuple(row.filled.get(name) for name in (*by, *term.factors)) for row in some]

    new = keys(rows)
    return len(set(new)) == len(new) and set(new).isdisjoint(keys(plain))


def _totals(
    term: Term, rows: list[_Row], by: Sequence[str], matchers: dict[str, LevelMatcher], data: Dataset
) -> dict[Key, dict[Key, float]]:
    totals: dict[Key, dict[Key, float]] = {}
    places: dict[tuple[Key, Key], str] = {}
    for row in rows:
        if absent := [name for name in by if name not in row.filled]:
            remedy = f"With by({' '.join(by)}), every row of the margins needs its {absent[0]}."
            raise ShareError(f"{row.place} gives no {absent[0]}", remedy, absent[0])
        group = tuple([matchers[name].match(*row.filled[name]) for name in by])
        key = tuple([matchers[name].match(*row.filled[name]) for name in term.factors])
        if (group, key) in places:
            what = describe_levels(data, [*by, *term.factors], group + key)
            cause = (
                f"the margins give {f'{term} {what}'.strip()} twice: {places[group, key]}, and {row.place}"
            )
            raise ShareError(cause, "Keep one row for each level.", str(term))
        if not isinstance(row.total, float):
            problem = (
                "has no total" if row.total is None else f"has the total {row.total}, which is not a number"
            )
            raise ShareError(
                f"{row.place} {problem}", "Write it with digits and a decimal point; 0 is allowed."
            )
        if row.total < 0 and not term.of:
            raise ShareError(f"{row.place} has the negative count {row.total:g}", "Give a population count.")
        places[group, key] = row.place
        totals.setdefault(group, {})[key] = row.total
    return totals


def _rows(table: Dataset, source: str, names: dict[str, str]) -> list[_Row]:
    """The rows that are not blank, with columns and ``of`` under the data's names."""

    def variable(text: str) -> str:
        return names.get(text) or names.get(folded(text), text.strip())

    columns: dict[str, Column] = {}
    for name in table.names:
        key = folded(name) if folded(name) in ("total", "of") else variable(name)
        if key in columns:
            raise ShareError(f"{source} has two columns for {key}", "Keep one of them.", source)
        columns[key] = table[name]
    if "total" not in columns:
        guess = nearest("total", table.names)
        remedy = f"Rename {guess} to total." if guess else _LAYOUT
        raise ShareError(f"there is no column total in {source}, only {listing(table.names)}", remedy, source)
    totals = _numbers(columns.pop("total"))
    amounts = _cells(columns.pop("of")) if "of" in columns else [None] * len(table)
    cells = {name: (_cells(column), column.meta.value_labels) for name, column in columns.items()}
    rows = []
    for row, (total, of) in enumerate(zip(totals, amounts, strict=True)):
        filled = {
            name: (value, labels.get(value, ""))
            for name, (values, labels) in cells.items()
            if (value := values[row]) is not None
        }
        if filled or of is not None or total is not None:
            name = "" if of is None else variable(level_text(of).removeprefix("c."))
            rows.append(_Row(f"row {row + 1} of {source}", filled, name, total))
    return rows


def _cells(column: Column) -> list[Level | None]:
    """A column's values, with None for blank cells however they were written."""
    if not column.is_string:
        return [None if value != value else value for value in column.values.tolist()]
    return [None if text.strip() in ("", ".") else text for text in column.values]


def _numbers(column: Column) -> list[Level | None]:
    """A column's numbers; what is not one stays text. Commas mark thousands only where that is certain."""
    cells = _cells(column)
    if not column.is_string:
        return cells
    texts = [
        None if cell is None else re.sub(r"(?<=\d)[\s'](?=\d{3})", "", str(cell).strip()) for cell in cells
    ]
    commas = [text for text in texts if text and "," in text]
    grouped = any(text.count(",") > 1 or "." in text for text in commas)
    if grouped and all(map(_GROUPED.fullmatch, commas)):
        texts = [text and text.replace(",", "") for text in texts]
    numbers = [None if text is None else number_in(text) for text in texts]
    return [text if number is None else number for text, number in zip(texts, numbers, strict=True)]
