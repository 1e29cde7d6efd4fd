"""tabchi: a two-way table with its expected frequencies and residuals."""

from sharestat.dsl.commands.data.common import chosen
from sharestat.dsl.commands.describing.summaries import unweighted_note
from sharestat.dsl.declarations.argument_kinds import VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import weighted_data
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.frequencies import frequencies
from sharestat.engine.result.result import Result

_COLUMNS = {"raw": "residual", "pearson": "pearson", "cont": "contribution", "adjust": "adjusted"}


@command(
    "tabchi",
    "Describing data",
    "A two-way table with expected frequencies, residuals and chi-squared tests, without the design.",
    "tabchi sex educ, adjust",
    arguments=VARLIST,
    clauses="if in weight",
    options=[
        Option("Raw", "Show observed less expected frequencies."),
        Option("Pearson", "Show those over the square root of the expected."),
        Option("Cont", "Show each cell's contribution to chi-squared."),
        Option("Adjust", "Show the residuals adjusted to a variance of 1."),
        Option("noo", "Leave out the observed frequencies."),
        Option("noe", "Leave out the expected ones."),
    ],
    by="each",
)
def tabchi(session: Session, cmd: Command, *, noo: bool = False, noe: bool = False, **wanted: bool) -> Result:
    """It takes fweights, and leaves r(N), r(r), r(c), r(chi2), r(p), r(chi2_lr) and r(p_lr)."""
    if len(cmd.arguments) != 2:
        raise ShareError("tabchi takes two variables", "Write: tabchi a b")
    if cmd.weight and cmd.weight.kind not in ("fweight", "weight"):
        raise ShareError(f"tabchi does not take {cmd.weight.kind}s", "Use `svy: tabulate`, or fweights.", "[")
    rows = chosen(session, cmd)
    if session.imputations and len(session.data[session.imputations.variable].take(rows).factor[1]) > 1:
        raise ShareError("tabchi cannot pool imputations", "Use `tabulate`, or choose one with `if`.")
    data, weight = weighted_data(session, cmd, rows)
    result = frequencies(
        data, cmd.arguments, where=rows, weight=weight, tests=("chi2", "lrchi2"), residuals=True
    )
    session.returned = {"N" if name == "n" else name: value for name, value in result.stats.items()}
    session.returned |= {
        key: float(len(set(levels))) for key, levels in zip("rc", result.levels.values(), strict=False)
    }
    counts = [name for name, hidden in (("estimate", noo), ("expected", noe)) if not hidden]
    show = (*counts, *(column for option, column in _COLUMNS.items() if option in wanted))
    return unweighted_note(session, cmd, result.shown(show=show or ("estimate",)))
