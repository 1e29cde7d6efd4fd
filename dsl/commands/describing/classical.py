"""ttest and centile."""

from collections.abc import Sequence
from typing import Any

from sharestat.dsl.commands.data.common import (
    SOME_VARIABLES,
)
from sharestat.dsl.commands.describing.running import COUNTING, numeric_names, run_classical
from sharestat.dsl.commands.describing.summaries import shown
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.declarations.argument_kinds import NUMLIST, VARIABLE, Kind, number
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe import classical
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text


def _hypothesis(text: Text) -> tuple[Varlist, Varlist | float | None]:
    left, *right = text.split("==" if "==" in text.value else "=", 1)
    if not right:
        return Varlist.parse(left), None
    is_name = right[0].value[:1].isalpha() or right[0].value.startswith("_")
    return Varlist.parse(left), Varlist.parse(right[0]) if is_name else number(right[0])


def _sides(sides: tuple[Any, Any], session: Session) -> list[Any]:
    return [VARIABLE.resolve(side, session) if isinstance(side, Varlist) else side for side in sides]


HYPOTHESIS = Kind("varname [== # | == varname]", _hypothesis, _sides)


def _tested(result: Result) -> dict[str, Any]:
    names = {"t": "t", "df": "df_t", "p": "p", "p_lower": "p_l", "p_upper": "p_u"}
    returned = {theirs: result.stats[ours] for ours, theirs in names.items()}
    for row in range(min(2, len(result))):
        for ours, theirs in (("n", "N"), ("estimate", "mu"), ("sd", "sd")):
            returned[f"{theirs}_{row + 1}"] = float(result.values[ours][row])
    returned |= {"sd": float(result.values["sd"][2])} if len(result) == 4 else {}
    return returned | {"se": float(result.values["se"][-1]), "level": float(result.layout.level)}


@command(
    "ttest",
    "Describing data",
    "A t test of means, without the design.",
    "ttest age, by(sex)",
    arguments=HYPOTHESIS,
    clauses="if in weight",
    options=[
        Option("by", "Compare the two groups of this variable.", VARIABLE),
        Option("UNPaired", "Take the two variables as independent samples."),
        Option("UNEqual", "Let the variances differ, with Satterthwaite's degrees of freedom."),
        Option("REVerse", "With by(), take the second group first."),
        Option("Welch", "Let the variances differ, with Welch's degrees of freedom."),
        LEVEL,
    ],
    by="each",
)
def ttest(
    session: Session,
    cmd: Command,
    *,
    by: str | None = None,
    unpaired: bool = False,
    unequal: bool = False,
    welch: bool = False,
    reverse: bool = False,
    level: float | None = None,
) -> list[Result]:
    """It assumes a simple random sample, in which fweights and iweights count cases. For a test under the
    design, use `oneway`, or `mean, over()` and `lincom`."""
    variable, against = cmd.arguments
    if (by is None) == (against is None):
        raise ShareError(
            "ttest needs either == or by()", "Write ttest x == 5, ttest x == y or ttest x, by(g)."
        )
    if (unpaired and not isinstance(against, str)) or ((unequal or welch) and not (by or unpaired)):
        cause = "unpaired, unequal and welch are for two independent samples"
        raise ShareError(cause, "Write ttest x, by(g) unequal, or ttest x == y, unpaired unequal.")
    if reverse and not by:
        raise ShareError("reverse is for the groups of by()", "Leave it out.", "reverse")
    variance = "welch" if welch else "satterthwaite" if unequal else "pooled"
    options = {"against": against or 0.0, "by": by, "paired": not unpaired, "variance": variance}
    return run_classical(
        session,
        cmd,
        classical.ttest,
        _tested,
        variable,
        kinds=COUNTING,
        reverse=reverse,
        level=session.level if level is None else level,
        **options,
    )


def _centiles(result: Result) -> dict[str, Any]:
    rows = [row for row, term in enumerate(result.terms) if term == result.terms[-1]]
    names = {"c": "estimate", "lb": "ci_low", "ub": "ci_high"}
    each = {
        f"{k}_{i}": float(result.values[v][row]) for i, row in enumerate(rows, 1) for k, v in names.items()
    }
    return each | {"N": float(result.values["n"][-1]), "n_cent": float(len(rows))}


@command(
    "centile",
    "Describing data",
    "Centiles with binomial intervals, without the design.",
    "centile age, centile(25 50 75)",
    arguments=SOME_VARIABLES,
    clauses="if in",
    options=[
        Option("Centile", "The centiles; 50 by default.", NUMLIST),
        Option("CCi", "Give conservative intervals, whose ends are observed values."),
        LEVEL,
    ],
    by="each",
)
def centile(
    session: Session,
    cmd: Command,
    *,
    centile: Sequence[float] = (50,),
    cci: bool = False,
    level: float | None = None,
) -> list[Result]:
    """A centile is interpolated at rank (n + 1)p, so it can differ from that of `summarize`."""
    options: dict[str, Any] = {
        "centiles": centile,
        "conservative": cci,
        "level": session.level if level is None else level,
    }
    names = numeric_names(session, cmd.arguments)
    return [
        shown(result)
        for result in run_classical(session, cmd, classical.centile, _centiles, names, **options)
    ]
