"""The files of esttab and estout: their format, and what surrounds the rows in LaTeX."""

import re
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.output.requests import (
    Options,
    numeric,
    pairs,
)
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import unknown
from sharestat.engine.report import builder, files
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.markup import LatexFrame, Place

MODES: dict[str, files.Format] = {
    "booktabs": "tex", "tex": "tex", "rtf": "rtf", "html": "html", "md": "md", "csv": "csv", "scsv": "csv",
    "tab": "tsv", "fixed": "txt", "smcl": "txt",
}  # fmt: skip
_PLACES: tuple[Place, ...] = ("prehead", "posthead", "prefoot", "postfoot")


def star_levels(options: Options) -> builder.Stars:
    given = pairs(options.words("star"), "star")
    return [(common.star_mark(mark), numeric(limit)) for mark, limit in given.items()] or builder.USUAL_STARS


def write_table(session: Session, grid: Grid, path: Path, options: Options, bare: bool) -> None:
    named = [*(mode for mode in MODES if mode in options), *options.words("style")]
    if named and named[0] not in MODES:
        raise unknown("style", named[0], MODES)
    by_name = common.format_by_name(path)
    tabbed = bare and by_name in (None, "txt", "csv")
    form = MODES[named[0]] if named else "tsv" if tabbed else by_name or "txt"
    form = by_name if by_name in ("docx", "xlsx") else form
    delimiter = ";" if "scsv" in options else ","
    if (given := options.get("delimiter")) and len(given.unquoted()) == 1 and form in ("csv", "tsv"):
        form, delimiter = "csv", given.unquoted()
    if not path.suffix and not bare:
        path = path.with_name(f"{path.name}.{'txt' if form == 'tsv' else form}")
    protected = "plain" not in options and not bare
    dialect = files.Dialect(latex=_frame(grid, options, bare), delimiter=delimiter, protected=protected)
    common.deliver(session, grid, path, form, options, dialect)


def _frame(grid: Grid, options: Options, bare: bool) -> LatexFrame:
    values = len(grid.headings) - 1
    known = {
        "@span": str(values + 1), "@M": str(values), "@E": str(values), "@title": grid.title,
        "@starlegend": builder.stars_legend(star_levels(options)).replace("<", "$<$"), "@hline": "\\hline",
    }  # fmt: skip

    def lines(place: Place) -> list[str]:
        text = options.given[place][-1]
        own = [word.unquoted() for word in text.words()] if '"' in text.value else [text.value]
        return [re.sub("|".join(known), lambda match: known[match[0]], line) for line in own]

    floats = ("float" in options or bool(grid.title)) and "nofloat" not in options
    environment: Any = "longtable" if "longtable" in options else "table" if floats else "tabular"
    return LatexFrame(
        "rows" if bare or "fragment" in options else environment,
        document="page" in options,
        lines={place: lines(place) for place in _PLACES if place in options},
    )
