"""prtest and ci proportions, for variables of 0 and 1."""

from typing import Any

from sharestat.dsl.commands.data.common import chosen
from sharestat.dsl.commands.describing.classical import HYPOTHESIS
from sharestat.dsl.commands.describing.group_tests import by_design
from sharestat.dsl.commands.describing.running import COUNTING, run_classical, stats_as
from sharestat.dsl.commands.estimates.estimation import ESTIMATION, LEVEL, estimate
from sharestat.dsl.declarations.argument_kinds import VARIABLE, VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe import binomial
from sharestat.engine.estimate.binomial_intervals import binomial_proportion
from sharestat.engine.estimate.group_tests import equal_means
from sharestat.engine.result.result import Result


def _tested(result: Result) -> dict[str, Any]:
    returned = stats_as(z="z", p="p", p_l="p_lower", p_u="p_upper")(result) | {"level": result.layout.level}
    columns = {"N": "n", "P": "estimate", "se": "se", "lb": "ci_low", "ub": "ci_high"}
    for row, ending in enumerate([""] if len(result) == 1 else ["1", "2", "_diff"]):
        returned |= {name + ending: result.values[column][row] for name, column in columns.items()}
    older = {f"{name}_{row}": returned[f"{name}{row}"] for name in "NP" for row in "12" if len(result) > 1}
    return returned | older


@command(
    "prtest",
    "Describing data",
    "Test a proportion against a number, or between two groups.",
    "prtest poorhealth, by(sex)",
    arguments=HYPOTHESIS,
    options=[Option("by", "Compare the two groups of this variable.", VARIABLE), LEVEL],
    **ESTIMATION | {"clauses": "if in"},
)
def prtest(session: Session, cmd: Command, *, by: str | None = None, level: float = 95) -> list[Result]:
    """Without a design it is the z test, and leaves r(z), r(p), r(P1), r(P2) and r(P_diff). Under one, groups
    are compared by the adjusted Wald test."""
    variable, against = cmd.arguments
    if (by is None) == (against is None):
        raise ShareError("prtest needs either == or by()", "Write prtest x == .5, or prtest x, by(g).")
    if not uses_survey_design(session, cmd):
        options = {"by": by} if by else {"against": against}
        return run_classical(session, cmd, binomial.prtest, _tested, variable, level=level, **options)
    if by is None:
        remedy = f"Run `mean {variable}` and then `test`, or put `unweighted:` before the command."
        raise ShareError("under a design, prtest only compares groups", remedy)
    binomial.indicator(session.data, variable, chosen(session, cmd))
    return by_design(session, cmd, equal_means, variable, by=by, level=level)


def _interval(result: Result) -> dict[str, Any]:
    columns = {
        "N": "n",
        "proportion": "estimate",
        "mean": "estimate",
        "se": "se",
        "lb": "ci_low",
        "ub": "ci_high",
    }
    return {name: float(result.values[c][-1]) for name, c in columns.items()} | {"level": result.layout.level}


@command(
    "ci PROPortions",
    "Describing data",
    "Proportions of ones, with binomial intervals that also hold at 0 and 1.",
    "ci proportions poorhealth",
    arguments=VARLIST,
    options=[
        Option("EXAct", "Clopper and Pearson's interval; the default."),
        Option("WAld", "The normal approximation."),
        Option("Wilson", "Wilson's score interval."),
        Option("Agresti", "Agresti and Coull's interval."),
        Option("Jeffreys", "Jeffreys's interval."),
        LEVEL,
    ],
    **ESTIMATION,
)
def ci_proportions(session: Session, cmd: Command, *, level: float = 95, **methods: bool) -> list[Result]:
    """Under a design the interval rests on the effective sample size, as Korn and Graubard proposed. The last
    variable's results are left in r(N), r(proportion), r(se), r(lb) and r(ub)."""
    method, *others = methods or ["exact"]
    if others:
        raise ShareError(f"{method} and {others[0]} exclude each other", "Give one of them.", others[0])
    options = {"method": method, "level": level}
    if not uses_survey_design(session, cmd):
        return run_classical(
            session, cmd, binomial.ci_proportions, _interval, cmd.arguments, kinds=COUNTING, **options
        )
    results = [estimate(session, cmd, binomial_proportion, name, **options) for name in cmd.arguments]
    session.returned = _interval(results[-1])
    return results
