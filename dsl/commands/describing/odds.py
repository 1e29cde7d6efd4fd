"""Tables of odds."""

from sharestat.dsl.commands.data.common import chosen
from sharestat.dsl.commands.describing.summaries import unweighted_note
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.declarations.argument_kinds import VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import weighted_data
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.odds import odds_table
from sharestat.engine.result.result import Result


@command(
    "tabodds",
    "Describing data",
    "The odds of an outcome at each level of an exposure, with a test of trend, without the design.",
    "tabodds poorhealth sex, or",
    arguments=VARLIST,
    clauses="if in weight",
    options=[Option("or", "Report odds ratios against the first level."), LEVEL],
    by="each",
)
def tabodds(session: Session, cmd: Command, *, or_: bool = False, level: float = 95) -> Result:
    """It takes fweights. For adjusted odds ratios, or with a design, use `logistic`."""
    if len(cmd.arguments) != 2:
        raise ShareError("tabodds takes two variables", "Write: tabodds outcome exposure")
    if cmd.weight and cmd.weight.kind not in ("fweight", "weight"):
        raise ShareError(f"tabodds does not take {cmd.weight.kind}s", "Use `logistic`, or fweights.", "[")
    rows = chosen(session, cmd)
    if session.imputations and len(session.data[session.imputations.variable].take(rows).factor[1]) > 1:
        raise ShareError("tabodds cannot pool imputations", "Use `logistic`, or choose one with `if`.")
    data, weight = weighted_data(session, cmd, rows)
    result = odds_table(data, *cmd.arguments, ratios=or_, where=rows, weight=weight, level=level)
    names = {"chi2_hom": "chi2", "df_hom": "df1", "p_hom": "p", "chi2_tr": "chi2_trend", "p_trend": "p_trend"}
    session.returned = {stata: result.stats[name] for stata, name in names.items()}
    return unweighted_note(session, cmd, result)
