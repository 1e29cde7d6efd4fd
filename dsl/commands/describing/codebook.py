"""codebook and misstable. Both only print."""

from collections.abc import Sequence

import numpy as np

from sharestat.dsl.commands.data.common import SOME_VARIABLES, chosen, no_effect, require_new, stacking
from sharestat.dsl.commands.describing.listing import cells_of
from sharestat.dsl.declarations.argument_kinds import INTEGER, NAME
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import counted
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import tags
from sharestat.engine.data.values import storage_type
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.numbers import number
from sharestat.engine.result.display.text import table, wrapped

MOST_PATTERNS = 200


def described_rows(session: Session, cmd: Command) -> Bools:
    """The chosen rows; of stacked imputations, those of the first, so that no row counts twice."""
    rows = chosen(session, cmd)
    if session.imputations and stacking(session) and rows.any():
        numbers = session.data[session.imputations.variable].values
        first = np.fmin.reduce(numbers[rows])
        which = f"{session.imputations.variable} is {first:g}"
        session.note(f"This describes the rows where {which}. Choose others with `if`.")
        rows &= numbers == first
    return rows


def _columns(session: Session, names: Sequence[str] | None, rows: Bools) -> dict[str, Column]:
    columns = {name: session.data[name] for name in names or session.data.names}
    return columns if rows.all() else {name: column.take(rows) for name, column in columns.items()}


def _statistics(column: Column) -> Statistics:
    values = np.full(len(column), np.nan) if column.is_string else column.values
    return Statistics(values, Groups.of(Dataset(rows=len(column)), []))


def _distinct(column: Column) -> int:
    return int(np.count_nonzero(np.bincount(column.factor[0][~column.missing])))


def _figures(column: Column, *statistics: str) -> list[str]:
    own = _statistics(column)
    return [number(own[name][0]) for name in statistics]


def _entry(name: str, column: Column, most: int) -> str:
    label = "".join(filter(str.isprintable, column.meta.label))
    facts = f"{storage_type(column)}, {counted(_distinct(column), 'distinct value')}"
    lines = [
        wrapped(f"{name}: {label}" if label else name),
        f"{facts}, {column.missing.sum():,} of {len(column):,} missing",
    ]
    codes, levels = column.factor
    counts, values = np.bincount(codes, minlength=len(levels)), column.with_values(levels)
    shown = np.arange(len(levels))
    if _distinct(column) > most:
        if column.is_string:
            examples = levels[~values.missing][np.linspace(0, _distinct(column) - 1, 4).astype(int)]
            lines.append(wrapped(", ".join(map(repr, dict.fromkeys(examples))), "Examples: "))
        else:
            figures = _figures(column, "mean", "sd", "min", "p10", "p25", "p50", "p75", "p90", "max")
            lines.append(
                table(
                    Grid(["Mean", "Std. dev.", "Min", "10%", "25%", "50%", "75%", "90%", "Max"], 0, [figures])
                )
            )
        shown = shown[values.missing] if values.missing.sum() > 1 else shown[:0]
    if len(shown):
        values, labels = values.take(shown), column.meta.value_labels
        cells = zip(counts[shown], cells_of(values, nolabel=True), values.keys(values.values), strict=True)
        rows = [
            [f"{n:,}", text or '""', *([labels.get(key, "")] if labels else [])] for n, text, key in cells
        ]
        lines.append(
            table(Grid(["Freq.", "Value", *(["Label"] if labels else [])], 0, rows, text_columns={2}))
        )
    return "\n".join(lines)


@command(
    "codebook",
    "Describing data",
    "Describe the values of variables.",
    "codebook sex age",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        Option("Compact", "Show one line for each variable."),
        Option("Tabulate", "List the values of variables with at most so many; 9 by default.", INTEGER),
    ],
)
def codebook(session: Session, cmd: Command, *, compact: bool = False, tabulate: int = 9) -> None:
    """Its figures are unweighted."""
    columns = _columns(session, cmd.arguments, described_rows(session, cmd))
    if not compact:
        session.say(
            "\n" + "\n\n".join(_entry(name, column, max(tabulate, 0)) for name, column in columns.items())
        )
        return
    rows = [
        [
            name,
            f"{(~c.missing).sum():,}",
            f"{_distinct(c):,}",
            *_figures(c, "mean", "min", "max"),
            c.meta.label,
        ]
        for name, c in columns.items()
    ]
    session.say(
        table(Grid(["Variable", "Obs", "Unique", "Mean", "Min", "Max", "Label"], 1, rows, text_columns={6}))
    )


@command(
    "misstable SUMmarize",
    "Describing data",
    "Count the missing values of variables.",
    "misstable summarize",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        Option("all", "Include the variables that have none."),
        Option("GENerate", "Mark the missing values in new variables whose names start with this.", NAME),
        no_effect("SHOWzeros"),
    ],
)
def misstable_summarize(
    session: Session, cmd: Command, *, all: bool = False, generate: str = "", **_look: bool
) -> None:
    """Obs=. counts plain missing values and empty text, and Obs>. counts .a to .z."""
    rows = []
    for name, column in _columns(session, cmd.arguments, described_rows(session, cmd)).items():
        absent, extended = (
            int(column.missing.sum()),
            0 if column.is_string else int((tags(column.values) > 0).sum()),
        )
        counts = {"N_eq_dot": absent - extended, "N_gt_dot": extended, "N_lt_dot": len(column) - absent}
        own = _statistics(column)
        session.returned = {key: float(value) for key, value in counts.items()}
        session.returned |= {"K_uniq": float(_distinct(column)), "min": own.min[0], "max": own.max[0]}
        session.returned["vartype"] = "string" if column.is_string else "numeric"
        if absent or all:
            rows.append(
                [
                    name,
                    *(f"{n:,}" for n in (*counts.values(), _distinct(column))),
                    *_figures(column, "min", "max"),
                ]
            )
        if absent and generate:
            require_new(session.data, [generate + name])
            marks = np.where(chosen(session, cmd), session.data[name].missing, np.nan)
            session.data = session.data.assign({generate + name: Column(marks, Meta(f"({name}>=.)"))})
    grid = Grid(["Variable", "Obs=.", "Obs>.", "Obs<.", "Unique", "Min", "Max"], 1, rows)
    session.say(table(grid) if rows else "(no missing values)")


@command(
    "misstable PATterns|mvpatterns",
    "Describing data",
    "List the patterns of missing values.",
    "misstable patterns",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        Option("ASIS", "Keep the variables in their order, not by how often they are missing."),
        no_effect("FREQuency"),
    ],
)
def misstable_patterns(session: Session, cmd: Command, *, asis: bool = False, **_look: bool) -> None:
    """In a pattern, 1 marks a value that is there. The commonest patterns come first."""
    rows = described_rows(session, cmd)
    known = {
        name: ~c.missing for name, c in _columns(session, cmd.arguments, rows).items() if c.missing.any()
    }
    complete = int(np.logical_and.reduce(list(known.values())).sum() if known else rows.sum())
    session.returned = {"N_complete": float(complete), "N_incomplete": float(rows.sum() - complete)}
    session.returned |= {"K": float(complete > 0), "vars": ""}
    if not known:
        session.say("(no missing values)")
        return
    names = list(known) if asis else sorted(known, key=lambda name: -known[name].sum())
    groups = Groups.of(Dataset.of(known), names)
    session.returned |= {"K": float(groups.size), "vars": " ".join(names)}
    lines = [
        [
            f"{groups.counts[g]:,}",
            f"{100 * groups.counts[g] / rows.sum():.1f}",
            *("01"[int(known[name][groups.first[g]])] for name in names),
        ]
        for g in np.argsort(-groups.counts, kind="stable")[:MOST_PATTERNS]
    ]
    session.say(table(Grid(["Freq.", "Percent", *names], 2, lines, key="1 present, 0 missing")))
    if groups.size > MOST_PATTERNS:
        session.note(f"These are the {MOST_PATTERNS} commonest of {groups.size:,} patterns.")
