"""Indicators of poverty and inequality."""

from typing import Any

from sharestat.dsl.commands.estimates.estimation import (
    COMMON_OPTIONS,
    ESTIMATION,
    OVER,
    PERIOD_OPTIONS,
    estimate,
)
from sharestat.dsl.commands.estimates.quantiles import RULE
from sharestat.dsl.declarations.argument_kinds import NEW_VARIABLE, NUMBER, NUMLIST, VARIABLE, VARLIST, WORDS
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.estimate import inequality as indices
from sharestat.engine.estimate import poverty as indicators
from sharestat.engine.estimate.poverty_status import poverty_status
from sharestat.engine.result.result import Result

_DESIGN = "sysuse silc, clear\ncsplan, weight(weight) strata(stratum) cluster(psu)\n"
_THRESHOLD = ("by", "percent", "line", "rule", "reference", "anchor", "prices")


@command(
    "poverty",
    "Estimates",
    "The poverty threshold, rate and gap, S80/S20 and the Gini, by Eurostat's definitions.",
    _DESIGN + "poverty income, by(country)",
    arguments=VARIABLE,
    options=[
        Option("by", "Give each group of these variables its own threshold.", VARLIST),
        OVER,
        Option("overall", "Add the mean over the groups of by(), weighted by their populations."),
        Option("PERcent", "The threshold as a percentage of the median, or several; 60 by default.", NUMLIST),
        Option("line", "A fixed threshold, in place of a share of the median.", NUMBER),
        Option("REFerence", "Another income, whose median sets the threshold.", VARIABLE),
        Option("ANChor", "One period's threshold for all: anchor(year 2019), or 2019 with change().", WORDS),
        Option("PRIces", "A price index, by which the anchored threshold is uprated.", VARIABLE),
        Option("arope", "Deprivation and low work intensity, as 0 or 1: adds the rate of AROPE.", VARLIST),
        Option("INDicators", "Some of: threshold rate gap fgt1 fgt2 s80s20 gini.", WORDS),
        Option("GENerate", "Make a variable that is 1 for the poor.", NEW_VARIABLE),
        RULE,
        *PERIOD_OPTIONS,
        *COMMON_OPTIONS,
    ],
    **ESTIMATION,
)
def poverty(session: Session, cmd: Command, *, generate: str | None = None, **options: Any) -> Result:
    """The variable is equivalised income, on a file with a row per person. over() forms domains under one
    threshold, whereas `if` also selects the rows that set it. With change(), each period has its own
    threshold.

    Rates, gaps and the Gini are in percent. Standard errors include the uncertainty of the threshold, and any
    calibration. For the rate before transfers, give that income, and disposable income in reference().
    """
    period = options.get("change") or options.get("average")
    if "anchor" in options:
        options["anchor"] = _anchor(session, cmd, options["anchor"], period)
    if len(options.get("percent", ())) == 1:
        (options["percent"],) = options["percent"]
    if generate and (cmd.only is not None or isinstance(options.get("percent"), list)):
        raise ShareError(
            "generate() takes one percentage, and no by: prefix", "Use the option by().", "generate"
        )
    result = estimate(session, cmd, indicators.poverty, cmd.arguments, **options)
    if generate:
        setting = {name: options[name] for name in _THRESHOLD if name in options}
        if period and "anchor" not in setting:
            setting["by"] = [*setting.get("by", ()), period]
        poor = poverty_status(design_for(session, cmd), cmd.arguments, **setting).to_numpy()
        session.data = session.data.assign(
            {generate: Column(poor, Meta("At risk of poverty", {0.0: "No", 1.0: "Yes"}))}
        )
    return result


def _anchor(session: Session, cmd: Command, words: list[str], period: str | None) -> tuple[str, str]:
    if len(words) == 2:
        return variable_name(cmd.text.find(words[0]), session.data), words[1]
    if len(words) != 1 or period is None:
        raise ShareError(
            "the anchor is a variable and one of its values", "Write anchor(year 2019), say.", "anchor"
        )
    return period, words[0]


@command(
    "inequality",
    "Estimates",
    "The Gini, generalised entropy, Atkinson's index, the Lorenz curve and the concentration index.",
    _DESIGN + "inequality income, ge(0 1) decompose(country)",
    arguments=VARIABLE,
    options=[
        Option("gini", "The Gini coefficient, from 0 to 1."),
        Option(
            "ge", "Generalised entropy with these powers: 0 is the mean log deviation, 1 Theil's.", NUMLIST
        ),
        Option("ATKinson", "Atkinson's index with these aversions to inequality.", NUMLIST),
        Option("LORenz", "The share of income held by these percentages of the poorest.", NUMLIST),
        Option("DECompose", "Split each entropy into the parts within and between these classes.", VARLIST),
        Option("rank", "Order the rows by this variable: the concentration index, and its curve.", VARIABLE),
        OVER,
        *PERIOD_OPTIONS,
        *COMMON_OPTIONS,
    ],
    **ESTIMATION,
)
def inequality(session: Session, cmd: Command, **options: Any) -> Result:
    """With no index named, it gives the Gini, GE(0), GE(1) and GE(2). An index that is not defined for values
    of zero or below is missing, with a note: no row is left out. `graph lorenz` draws the curves.
    """
    return estimate(session, cmd, indices.inequality, cmd.arguments, **options)
