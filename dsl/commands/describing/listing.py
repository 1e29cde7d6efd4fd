"""Looking at the data: list, describe, ds and lookfor."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from sharestat.dsl.commands.data.common import SOME_VARIABLES, no_effect
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, VARLIST, WORDS, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import counted
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.labels import label_name
from sharestat.engine.data.values import each_level, storage_type
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.expressions.formats import format_value, general, is_format
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table, wrapped
from sharestat.engine.syntax.source import Text

MOST_CELLS = 200_000
LOOK = [
    Option("NOLabel", "Show codes, not their labels."),
    *(no_effect(flag) for flag in ("clean", "Table", "Display", "DIVider", "Compress", "NOCompress", "fast")),
    *(no_effect(option, INTEGER) for option in ("ABbreviate", "LINEsize")),
]


def cells_of(column: Column, *, nolabel: bool = False) -> list[str]:
    """Values as a user reads them: labels, dates, and numbers in their format."""
    labels, form = {} if nolabel else column.meta.value_labels, column.meta.format
    fixed = is_format(form) and not re.fullmatch(r"%-?\d+\.0g", form)

    width = 9 if column.meta.storage == "float" else 10

    def words(level: Level) -> str:
        if level in labels or isinstance(level, str):
            return labels.get(level, str(level))
        if fixed:
            return format_value(level, form).strip()
        return f"{level:z.0f}" if level.is_integer() and abs(level) < 1e16 else general(level, width)

    return each_level(column, words).tolist()


def rows_grid(data: Dataset, names: Sequence[str], rows: Ints, *, nolabel: bool = False) -> Grid:
    """Some rows under their numbers."""
    columns = [cells_of(data[name].take(rows), nolabel=nolabel) for name in names]
    cells = [[f"{row + 1}.", *rest] for row, *rest in zip(rows.tolist(), *columns, strict=True)]
    wordy = (data[name].is_string or (data[name].meta.value_labels and not nolabel) for name in names)
    return Grid(["", *names], 1, cells, text_columns={i for i, words in enumerate(wordy, 1) if words})


@command(
    "List",
    "Describing data",
    "Show rows of the data.",
    "list country sex age in 1/5",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        Option("NOObs", "Leave out the row numbers."),
        Option("SEParator", "Draw a line after every so many rows.", INTEGER),
        Option("sepby", "Draw a line where these variables change.", VARLIST),
        Option("sum", "Add the sum of the numeric variables, or of these.", optional(VARLIST)),
        Option("mean", "Add their means.", optional(VARLIST)),
        Option("CONStant", "Show the variables that do not vary once, above the table."),
        Option("STRing", "Cut text to this length.", INTEGER),
        *LOOK,
    ],
    by="each",
)
def list_(
    session: Session,
    cmd: Command,
    *,
    noobs: bool = False,
    separator: int = 0,
    sepby: Sequence[str] = (),
    string: int = 0,
    sum: bool | Sequence[str] = False,
    mean: bool | Sequence[str] = False,
    constant: bool = False,
    nolabel: bool = False,
    **_look: object,
) -> None:
    """It shows at most 200,000 values, and says so if there are more."""
    data, rows = session.data, np.flatnonzero(session.rows(cmd))
    names = cmd.arguments or data.names
    if not len(rows) or not names or session.quiet:
        return
    fixed = [name for name in names if constant and len(data[name].take(rows).factor[1]) == 1]
    if fixed and len(fixed) < len(names):
        values = (f"{name} = {cells_of(data[name].take(rows[:1]), nolabel=nolabel)[0]}" for name in fixed)
        session.say(wrapped(", ".join(values), "In all rows: "))
        names = [name for name in names if name not in fixed]
    most = max(MOST_CELLS // len(names), 1)
    grid = rows_grid(data, names, rows[:most], nolabel=nolabel)
    for cells in grid.rows if string > 0 else ():
        for i in grid.text_columns:
            cells[i] = cells[i] if len(cells[i]) <= string else cells[i][:string] + ".."
    changes = np.flatnonzero(np.diff(Groups.of(data, sepby).codes[rows[:most]])) + 1
    grid.rules = set(changes.tolist() if sepby or separator < 1 else range(separator, len(rows), separator))
    for statistic, wanted in (("mean", mean), ("sum", sum)):
        if wanted:
            grid.rules.add(len(grid.rows))
            grid.rows.append(_figures(data, names, rows, statistic, names if wanted is True else wanted))
    if noobs and not (sum or mean):
        words = {i - 1 for i in grid.text_columns}
        grid = Grid(list(names), 0, [cells[1:] for cells in grid.rows], rules=grid.rules, text_columns=words)
    session.say(table(grid))
    if len(rows) > most:
        session.note(
            f"These are the first {most:,} of {len(rows):,} rows. Choose others with `in`, or export them."
        )


def _figures(
    data: Dataset, names: Sequence[str], rows: Ints, statistic: str, wanted: Sequence[str]
) -> list[str]:
    """A line of the listing with a statistic of the ``wanted`` variables."""
    everyone, cells = Groups.of(Dataset(rows=len(rows)), []), [statistic.capitalize()]
    for name in names:
        shown = name in wanted and not data[name].is_string
        figure = Statistics(data[name].values[rows], everyone)[statistic] if shown else None
        cells.append("" if figure is None else cells_of(Column(figure))[0])
    return cells


def _bytes(column: Column) -> int:
    storage = storage_type(column)
    return {"byte": 1, "int": 2, "long": 4, "float": 4, "double": 8}.get(storage) or int(storage[3:])


def _variables(data: Dataset, names: Sequence[str]) -> str:
    rows = [
        [n, storage_type(data[n]), data[n].meta.format, label_name(data, n), data[n].meta.label]
        for n in names
    ]
    used = [i for i in range(5) if i < 2 or any(row[i] for row in rows)]
    headings = [("Variable", "Type", "Format", "Value label", "Variable label")[i] for i in used]
    cells = [[row[i] for i in used] for row in rows]
    return table(Grid(headings, 1, cells, text_columns=set(range(1, len(used)))))


@command(
    "Describe",
    "Describing data",
    "List the variables with their labels, in memory or in a file.",
    "describe",
    arguments=optional(Kind("varlist", Varlist.parse)),
    using=optional(FILE),
    options=[
        Option("SImple", "Show only the names."),
        Option("Short", "Show only the size of the data."),
        Option("VARList", "Leave the names in r(varlist) and r(sortlist), as is always done."),
        no_effect("Fullnames"),
    ],
)
def describe(
    session: Session, cmd: Command, *, simple: bool = False, short: bool = False, **_look: bool
) -> None:
    """The type is the one that a file or a do-file declared, or else the narrowest that holds the values."""
    data = session.data
    if cmd.using:
        from sharestat.dsl.commands.data.using import read_file

        data = read_file(session, cmd.using)
    names = cmd.arguments.expand(data) if cmd.arguments else data.names
    session.returned = {"N": float(len(data)), "k": float(len(data.names))}
    session.returned |= {
        "width": lambda: float(sum(map(_bytes, (data[name] for name in data.names)))),
        "datalabel": data.label,
    }
    session.returned |= {"varlist": " ".join(names), "sortlist": " ".join(data.sorted_by)}
    if simple:
        session.say(wrapped("  ".join(names)))
        return
    if short or not cmd.arguments:
        size = f"{counted(len(data), 'observation')}, {counted(len(data.names), 'variable')}"
        order = f", sorted by {' '.join(data.sorted_by)}" if data.sorted_by else ""
        title = "".join(filter(str.isprintable, data.label))
        session.say("\n".join(wrapped(line) for line in (title, size + order) if line))
    if names and not short and not session.quiet:
        session.say("\n" + _variables(data, names))


def _property(text: Text) -> tuple[str, list[str]]:
    kind, *patterns = text.words()
    return choice("Type", "Format", "VARLabel", "VALlabel").parse(kind), [
        word.unquoted() for word in patterns
    ]


def _has(data: Dataset, name: str, kind: str, patterns: Sequence[str], fold: bool) -> bool:
    column = data[name]
    if kind == "type":
        family = "string" if column.is_string else "numeric"
        return any(
            word == storage_type(column) or (len(word) > 2 and family.startswith(word)) for word in patterns
        )
    text = {"format": column.meta.format, "varlabel": column.meta.label, "vallabel": label_name(data, name)}[
        kind
    ]
    pairs = ((text.lower(), pattern.lower()) if fold else (text, pattern) for pattern in patterns or ["?*"])
    return any(fnmatchcase(*pair) for pair in pairs)


_PROPERTY = Kind("type|format|varlabel|vallabel [patterns]", _property)


@command(
    "ds",
    "Describing data",
    "List the names of variables, and leave them in r(varlist).",
    "ds, has(type string)",
    arguments=SOME_VARIABLES,
    options=[
        Option("not", "Take the other variables; or those without this property.", optional(_PROPERTY)),
        Option("has", "Take those with this property, as in has(type numeric).", _PROPERTY),
        Option("INSEnsitive", "Ignore letter case in the patterns."),
        Option("Alpha", "Sort the names."),
        Option("Detail", "Describe the variables."),
        no_effect("Varwidth", INTEGER),
    ],
)
def ds(
    session: Session,
    cmd: Command,
    *,
    not_: bool | tuple[str, list[str]] = False,
    has: tuple[str, list[str]] | None = None,
    insensitive: bool = False,
    alpha: bool = False,
    detail: bool = False,
    **_look: int,
) -> None:
    data = session.data
    names = cmd.arguments or data.names
    if not_ is True:
        names = [name for name in data.names if name not in names]
    for wanted, test in ((True, has), (False, not_)):
        if isinstance(test, tuple):
            names = [name for name in names if _has(data, name, *test, insensitive) == wanted]
    _found(session, sorted(names) if alpha else names, detail)


def _found(session: Session, names: Sequence[str], detail: bool) -> None:
    session.returned = {"varlist": " ".join(names)}
    if not names:
        session.say("(no variables)")
    elif not session.quiet:
        session.say(_variables(session.data, names) if detail else wrapped("  ".join(names)))


@command(
    "lookfor",
    "Describing data",
    "Find variables by words in their names and labels.",
    "lookfor weight",
    arguments=WORDS,
)
def lookfor(session: Session, cmd: Command) -> None:
    texts = {name: f"{name}\n{session.data[name].meta.label}".casefold() for name in session.data.names}
    _found(
        session, [n for n, text in texts.items() if any(w.casefold() in text for w in cmd.arguments)], True
    )
