"""Quantiles."""

from typing import Any

from sharestat.dsl.commands.estimates.estimation import (
    ESTIMATE_OPTIONS,
    ESTIMATION,
    estimate,
)
from sharestat.dsl.declarations.argument_kinds import NUMLIST, VARLIST, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.describe.distribution import RULE_ALIASES, RULES
from sharestat.engine.estimate import quantiles
from sharestat.engine.result.result import Result

RULE = Option(
    "rule|ties|qrule",
    "What to take where the cumulative weight equals p exactly; average, as Eurostat does, by default.",
    choice(*RULES, *RULE_ALIASES),
)


@command(
    "quantile",
    "Estimates",
    "Quantiles, with Woodruff's intervals.",
    "quantile age, p(.25 .5 .75) over(country)",
    arguments=VARLIST,
    options=[
        Option("p|Percentiles", "Shares such as .25 .5, or percentages; the median by default.", NUMLIST),
        RULE,
        *ESTIMATE_OPTIONS,
    ],
    **ESTIMATION,
)
def quantile(session: Session, cmd: Command, **options: Any) -> Result:
    """A quantile is the first value at which the cumulative share of the weights reaches p.

    Where that share equals p, the rule lower takes this value, upper the next, and average their mean;
    interpolate joins the steps by straight lines. No rule depends on the scale of the weights, and rows of
    weight zero never count. The estimates are named p25, p50 and so on.
    """
    return estimate(session, cmd, quantiles.quantile, cmd.arguments, **options)
