"""table: statistics by one to four variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import (
    change_unit,
    no_effect,
    require_new,
    stacking,
)
from sharestat.dsl.commands.data.storing import new_numbers
from sharestat.dsl.commands.describing.summaries import (
    DESCRIPTIVE,
    selection_of,
    shown,
    statistic_named,
    unweighted_note,
)
from sharestat.dsl.declarations.argument_kinds import (
    FORMAT,
    NAME,
    STRING,
    VARLIST,
    Kind,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, abbreviates
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.describe import summaries
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_OF_ROWS = {"FREQuency": "frequency", "PERCent": "percent", "PROPortion": "proportion"}
Cells = list[tuple[str, Varlist | None]]


def _of_rows(word: Text) -> str | None:
    return next((name for spelling, name in _OF_ROWS.items() if abbreviates(word.value, spelling)), None)


def _contents(text: Text) -> Cells:
    """``freq mean age sd age``."""
    cells: Cells = []
    words = iter(text.words())
    for word in words:
        if name := _of_rows(word):
            cells.append((name, None))
        elif variable := next(words, None):
            cells.append((statistic_named(word), Varlist.parse(variable)))
        else:
            raise word.error(f"{word} needs a variable", f"Write, for example, {word} age.")
    return cells


def _statistic(text: Text) -> Cells:
    """``mean age income``."""
    first, *rest = text.words()
    if _of_rows(first) or not rest:
        return _contents(text)
    return [(statistic_named(first), Varlist.parse(text[len(first) :].strip()))]


def _cells(cells: Cells, session: Session) -> list[tuple[str, str | None]]:
    return [(s, name) for s, names in cells for name in (names.expand(session.data) if names else [None])]


def _dimensions(text: Text) -> Varlist:
    return Varlist.parse(Text(text.value.replace("(", " ").replace(")", " "), text.source, text.offsets))


@command(
    "table",
    "Describing data",
    "A table of statistics by one to four variables, without the design.",
    "table country sex, statistic(mean age)",
    arguments=Kind("varlist", _dimensions, VARLIST.resolve),
    options=[
        Option(
            "STATistic", "What a cell holds.", Kind("statistic [varlist]", _statistic, _cells), repeats=True
        ),
        Option(
            "Contents", "The same in the older syntax.", Kind("freq|statistic varname ...", _contents, _cells)
        ),
        Option("by", "Further variables for the rows.", VARLIST),
        Option("NOTOTALs", "Leave out the totals."),
        Option("row", "With contents(), add the totals."),
        Option("COLumn", "With contents(), add the totals."),
        Option("SColumn", "With contents(), add the totals."),
        Option("Missing", "Take missing values as levels."),
        Option("NFORmat|Format", "The decimals to show, as in %9.2f.", FORMAT),
        Option("replace", "Replace the data by the table, with the statistics in table1, table2 and so on."),
        Option("name", "With replace, start those names with this.", NAME),
        no_effect("CENter"),
        no_effect("CELLwidth", STRING),
        no_effect("STUBwidth", STRING),
    ],
    **DESCRIPTIVE,
)
def table(
    session: Session,
    cmd: Command,
    *,
    statistic: Sequence[Sequence[tuple[str, str | None]]] = (),
    contents: Sequence[tuple[str, str | None]] = (),
    by: Sequence[str] = (),
    nototals: bool = False,
    row: bool = False,
    column: bool = False,
    scolumn: bool = False,
    replace: bool = False,
    name: str = "table",
    missing: bool = False,
    nformat: str = "",
    **_layout: object,
) -> Result:
    """A cell holds the frequency, percent or proportion of rows, or any statistic of `tabstat`. With
    weights, a frequency is their sum. The second variable runs across."""
    first, *others = cmd.arguments
    names = list(dict.fromkeys([*by, *others[1:], first, *others[:1]]))
    if len(names) > 4:
        raise ShareError(f"the table has {len(names)} variables", "Name at most four, or use `collapse`.")
    cells = list(dict.fromkeys(cell for some in (*statistic, contents) for cell in some)) or [
        ("frequency", None)
    ]
    selection = selection_of(session, cmd, "fweight aweight pweight iweight")
    if selection["weight"] and selection["weight"].kind == "pweight" and any(s[:2] == "se" for s, _ in cells):
        raise ShareError("table has no standard errors for pweights", "Use `csplan` and `mean, over()`.", "[")
    totals = not nototals and (row or column or scolumn or not (contents or replace))
    result = summaries.table(session.data, names, cells=cells, missing=missing, totals=totals, **selection)
    result = unweighted_note(session, cmd, shown(result, nformat))
    if replace:
        _replace_by_table(session, cmd, result, name)
    return result


def _replace_by_table(session: Session, cmd: Command, result: Result, stem: str) -> None:
    """A row for each cell. As in Stata, the level of a total is missing."""
    if cmd.by or stacking(session):
        raise ShareError("replace cannot be combined with by or imputations", "Use `collapse`.", "replace")
    cells, columns = result.with_totals(), {}
    for name, levels in cells.levels.items():
        source = session.data[name]
        values: dict[Any, Any] = dict(zip(source.keys(source.factor[1]), source.factor[1], strict=True))
        absent = "" if source.is_string else np.nan
        columns[name] = source.with_values(np.array([values.get(level, absent) for level in levels]))
    figures = {f"{stem}{number}": column for number, column in enumerate(cells.values.values(), 1)}
    require_new(Dataset(), [*columns, *figures])
    columns |= {name: new_numbers(session, column * 1.0) for name, column in figures.items()}
    change_unit(session, Dataset(columns, len(cells), label_sets=session.data.label_sets), list(cells.levels))
