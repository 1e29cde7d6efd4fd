"""Quantiles, and the indicators of poverty and inequality."""

from typing import Any

from sharestat.dsl.commands.estimates.estimation import (
    COMMON_OPTIONS,
    ESTIMATE_OPTIONS,
    ESTIMATION,
    OVER,
    estimate,
)
from sharestat.dsl.declarations.argument_kinds import NUMBER, NUMLIST, VARIABLE, VARLIST, WORDS, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.describe.distribution import RULE_ALIASES, RULES
from sharestat.engine.estimate import poverty as indicators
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


@command(
    "poverty",
    "Estimates",
    "The poverty threshold, rate and gap, S80/S20 and the Gini, by Eurostat's definitions.",
    "sysuse silc, clear\ncsplan, weight(weight) strata(stratum) cluster(psu)\npoverty income, by(country)",
    arguments=VARIABLE,
    options=[
        Option("by", "Give each group of these variables its own threshold.", VARLIST),
        OVER,
        Option("PERcent", "The threshold as a percentage of the median; 60 by default.", NUMBER),
        Option("line", "A fixed threshold, in place of a share of the median.", NUMBER),
        Option("INDicators", "Only some of: threshold rate gap s80s20 gini.", WORDS),
        RULE,
        *COMMON_OPTIONS,
    ],
    **ESTIMATION,
)
def poverty(session: Session, cmd: Command, **options: Any) -> Result:
    """The variable is equivalised income, on a file with a row per person. over() forms domains under one
    threshold, whereas `if` also selects the rows that set it.

    The rate, the gap and the Gini are in percent. Standard errors include the uncertainty of the threshold,
    and any calibration.
    """
    return estimate(session, cmd, indicators.poverty, cmd.arguments, **options)
