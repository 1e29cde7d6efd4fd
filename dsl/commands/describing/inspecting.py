"""inspect, and the comparison of two variables. Both only print, and leave their counts in r()."""

import numpy as np

from sharestat.dsl.commands.data.common import SOME_VARIABLES, chosen
from sharestat.dsl.commands.describing.codebook import described_rows
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.column import Column
from sharestat.engine.describe.summaries import summarize
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.numbers import number
from sharestat.engine.result.display.text import table
from sharestat.engine.transform.derived import require_one_type

_MOST_UNIQUE = 99
"""Stata's inspect counts no further."""


@command(
    "INSpect",
    "Describing data",
    "Count each variable's negative, zero, positive, whole and missing values.",
    "inspect age educ",
    arguments=SOME_VARIABLES,
    clauses="if in",
    by="each",
)
def inspect(session: Session, cmd: Command) -> None:
    """The last variable's counts are left in r(N), r(N_neg), r(N_0), r(N_pos), r(N_negint), r(N_posint),
    r(N_unique), which is missing above 99, and r(N_undoc), the values that its labels leave out."""
    rows, lines = described_rows(session, cmd), []
    for name in cmd.arguments or session.data.names:
        counts = _counts(session.data[name].take(np.flatnonzero(rows)))
        shown = [counts[key] for key in ("N_neg", "N_0", "N_pos")]
        fractions = counts["N_neg"] + counts["N_pos"] - counts["N_negint"] - counts["N_posint"]
        shown += [fractions, rows.sum() - counts["N"], counts["N_unique"], counts["N_undoc"]]
        lines.append([name, *("" if np.isnan(count) else f"{count:,.0f}" for count in shown)])
        session.returned = counts | ({"N_unique": np.nan} if counts["N_unique"] > _MOST_UNIQUE else {})
    headings = ["Variable", "Negative", "Zero", "Positive", "Fractions", "Missing", "Unique", "Unlabelled"]
    session.say(table(Grid(headings, 1, lines)))


def _counts(column: Column) -> dict[str, float]:
    x = np.empty(0) if column.is_string else column.values[~column.missing]
    whole, labelled = x == np.trunc(x), [key for key in column.meta.value_labels if not isinstance(key, str)]
    marks = {
        "N_neg": x < 0,
        "N_0": x == 0,
        "N_pos": x > 0,
        "N_negint": whole & (x < 0),
        "N_posint": whole & (x > 0),
    }
    return {
        "N": float(len(x)),
        **{name: float(marked.sum()) for name, marked in marks.items()},
        "N_unique": float(len(np.unique(x))),
        "N_undoc": float((~np.isin(x, labelled)).sum()) if column.meta.value_labels else np.nan,
    }


def compare_variables(session: Session, cmd: Command, variables: Varlist) -> None:
    """Stata's ``compare``: how often one variable is below, equal to or above another, and by how much."""
    names = variables.expand(session.data)
    if len(names) != 2:
        raise variables.text.error("two variables are needed", "Write: compare a b")
    require_one_type(session.data, names)
    (a, b), rows = names, chosen(session, cmd)
    first, second = session.data[a], session.data[b]
    both = rows & ~first.missing & ~second.missing
    gap = np.full(len(rows), np.nan) if first.is_string else first.values - second.values
    parts = {
        f"{a} < {b}": both & (first.values < second.values),
        f"{a} = {b}": both & (first.values == second.values),
        f"{a} > {b}": both & (first.values > second.values),
        "Jointly defined": both,
        f"{a} missing only": rows & first.missing & ~second.missing,
        f"{b} missing only": rows & second.missing & ~first.missing,
        "Jointly missing": rows & first.missing & second.missing,
    }
    lines = [
        [words, f"{part.sum():,}", *_spread(gap[part & both])] for words, part in parts.items() if part.any()
    ]
    lines.append(["Total", f"{rows.sum():,}", "", "", ""])
    session.say(table(Grid(["", "Count", "Minimum difference", "Average", "Maximum"], 1, lines)))


def _spread(gaps: Floats) -> list[str]:
    figures = summarize({"gap": gaps}).values
    return [number(figures[name][0]) if figures["n"][0] else "" for name in ("min", "estimate", "max")]
