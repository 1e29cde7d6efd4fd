"""Which rows a table or a plot of several models has, in what order, and under what headings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby
from operator import or_

from sharestat.engine.report.columns import TOTAL, Column, Row, Wording


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Terms are named by patterns, as `Row.matches` reads them."""

    keep: Sequence[str] = ()
    drop: Sequence[str] = ()
    order: Sequence[str] = ()
    labels: bool = True
    """Whether to show labels, with levels under their variable, or names."""
    references: bool = True
    omitted: bool = True
    renamed: Mapping[str, str] = field(default_factory=dict)
    """Words in place of some terms' own."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """Headings to put above some terms."""


@dataclass(frozen=True)
class Line:
    """A line of the stub: a row with numbers, or a heading."""

    words: str
    row: Row | None = None
    indented: bool = False
    section: bool = False


def shared_wording(columns: Sequence[Column]) -> Wording:
    return reduce(or_, (column.wording for column in reversed(columns)))


def all_rows(columns: Sequence[Column], selection: Selection) -> list[Row]:
    """Each term once, with a factor's levels together, and the constant and ancillary parameters last."""
    rows = dict.fromkeys(row for column in columns for row in column.rows)
    rows |= dict.fromkeys(row for column in columns for row in column.omitted if selection.omitted)
    blocks = {block: i for i, block in enumerate(dict.fromkeys(row.block for row in rows))}
    if selection.references:
        rows |= dict.fromkeys(row for column in columns for row in column.references if row.block in blocks)
    equations = {name: i for i, name in enumerate(dict.fromkeys(row.equation for row in rows))}

    def place(row: Row) -> tuple[object, ...]:
        parts = sorted(row.parts, key=lambda part: part[0]) if len(columns) > 1 else row.parts
        levels = [(level == TOTAL, isinstance(level, str), level) for _, level in parts if level is not None]
        return row.ancillary, equations[row.equation], not row.parts, blocks[row.block], levels

    return sorted(rows, key=place)


def chosen_rows(columns: Sequence[Column], selection: Selection) -> list[Row]:
    def rank(row: Row, patterns: Sequence[str]) -> int:
        return next((i for i, pattern in enumerate(patterns) if row.matches(pattern)), len(patterns))

    keep, drop = selection.keep, selection.drop
    rows = [row for row in all_rows(columns, selection) if rank(row, drop) == len(drop)]
    rows = [row for row in rows if not keep or rank(row, keep) < len(keep)]
    equations = list(dict.fromkeys(row.equation for row in rows))
    return sorted(rows, key=lambda row: (equations.index(row.equation), rank(row, selection.order)))


def unmatched(columns: Sequence[Column], selection: Selection) -> list[str]:
    """The patterns that name no term, and so are likely to be slips."""
    rows = all_rows(columns, Selection())
    patterns = (*selection.keep, *selection.drop, *selection.order, *selection.renamed, *selection.headings)
    return [pattern for pattern in dict.fromkeys(patterns) if not any(row.matches(pattern) for row in rows)]


def stub_lines(columns: Sequence[Column], selection: Selection) -> Iterator[Line]:
    wording, rows = shared_wording(columns), chosen_rows(columns, selection)
    headings = dict(selection.headings)
    for equation, own in groupby(rows, key=lambda row: row.equation):
        if equation:
            column = next(
                c for c in columns if any(row.equation == equation for row in (*c.rows, *c.omitted))
            )
            yield Line(column.equation_label(equation) if selection.labels else equation, section=True)
        for _, members in groupby(own, key=lambda row: row.block):
            block = list(members)
            yield from _block_lines(block, wording, selection, headings)


def _block_lines(
    block: list[Row], wording: Wording, selection: Selection, headings: dict[str, str]
) -> Iterator[Line]:
    """``headings`` loses those that get used."""

    def given(row: Row) -> str | None:
        exact = (
            words for term, words in selection.renamed.items() if row.matches(term) and term not in whole
        )
        return next(exact, None)

    # A name for a factor, such as educ, is one for its heading.
    names = "#".join(name for name, _ in block[0].parts)
    whole = {names, f"i.{names}"} if block[0].has_levels else set()
    heading = next((selection.renamed[name] for name in whole if name in selection.renamed), None)
    grouped = block[0].has_levels and (selection.labels or heading is not None)
    grouped = grouped and (len(block) > 1 or given(block[0]) is None)
    for row in block:
        added = [headings.pop(term) for term in list(headings) if row.matches(term)]
        yield from (Line(words, section=True) for words in added)
        if grouped and row is block[0] and not added:
            yield Line(heading or wording.heading(row))
        if (words := given(row)) is None:
            words = (
                wording.under_heading(_as(block[0], row))
                if grouped
                else _ungrouped(row, wording, selection.labels)
            )
        yield Line(words, row, indented=grouped)


def _as(first: Row, row: Row) -> Row:
    """With its variables in the order of the first row's, which the heading has."""
    names = [name for name, _ in first.parts]
    return Row(tuple(sorted(row.parts, key=lambda part: names.index(part[0]))))


def _ungrouped(row: Row, wording: Wording, labels: bool) -> str:
    if not labels:
        return row.term
    return row.term.lstrip("/").replace("cut", "Cut point ") if row.term[:4] == "/cut" else wording.alone(row)
