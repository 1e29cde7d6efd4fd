"""Sample sizes, their allocation, and design effects."""

from typing import Any

import numpy as np

from sharestat.dsl.commands.sampling.common import (
    ALLOCATION,
    ALLOCATION_OPTIONS,
    BY,
    TOPIC,
    Fieldwork,
    condition,
)
from sharestat.dsl.declarations.argument_kinds import NEW_VARIABLE, NUMBER, NUMLIST, VARIABLE, VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for
from sharestat.dsl.runtime.session import Session
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.result import Result
from sharestat.engine.sampling import allocation, effects, sizes


@command(
    "sampsize",
    TOPIC,
    "Effective, net and gross sample size, each from any other.",
    "sampsize, neff(1500) rho(0.05) clustersize(10) deffp(1.2) response(0.7) ineligible(0.03)",
    options=[
        Option("neff", "The effective sample size to reach.", NUMBER),
        Option("net", "The number of interviews, partners and any panel included.", NUMBER),
        Option("gross", "The number of units drawn.", NUMBER),
        Option("deff", "The design effect, in place of its parts.", NUMBER),
        Option("rho", "The intraclass correlation; 0.02 by default.", NUMBER),
        Option("CLUSTERSize", "The mean number of interviews in a cluster.", NUMBER),
        Option("deffp", "The design effect of unequal probabilities.", NUMBER),
        Option(
            "HHSizes",
            "The shares of households with 1, 2, ... eligible members, one of whom is chosen.",
            NUMLIST,
        ),
        Option("shares", "The population shares of groups sampled at different rates.", NUMLIST),
        Option("OVERsample", "Those groups' relative sampling rates.", NUMLIST),
        Option("RESPonse", "The response rate among the eligible.", NUMBER),
        Option("INELigible", "The share of drawn units that are ineligible.", NUMBER),
        Option("screening", "The share of screened units that hold someone of eligible age.", NUMBER),
        Option("SCREENResponse", "The share of units that complete the screening.", NUMBER),
        Option("partners", "The share of respondents with a partner to interview.", NUMBER),
        Option("PARTNERResponse", "The partners' response rate.", NUMBER),
        Option("panel", "The size of the panel; the draw is then a refreshment sample.", NUMBER),
        Option("RETention", "The share of the panel that will be interviewed again.", NUMBER),
        Option(
            "cohort", "The share of the population that became eligible after the panel was drawn.", NUMBER
        ),
    ],
)
def sampsize(session: Session, _cmd: Command, **options: Any) -> Result:
    """Give one of neff(), net() and gross(). Rates are fractions. Required sizes are rounded up.

    Each row is also in r(), as in r(n_gross), and `signoff` takes the last plan.
    """
    result = session.state(Fieldwork).plan = sizes.sampsize(**options)
    session.returned = dict(zip(result.terms, result.values["estimate"].tolist(), strict=True))
    return result


@command(
    "allocate",
    TOPIC,
    "Spread a sample over strata.",
    "sysuse frame, clear\nallocate, n(2000) strata(region) method(neyman income) minimum(150) generate(nh)",
    clauses="if in",
    options=[
        Option("STRata", "The variables that identify a stratum.", VARLIST, required=True),
        Option("n", "The total sample size.", NUMBER),
        Option("budget", "The total cost, in place of n().", NUMBER),
        Option(
            "Method",
            "The rule, and the variable whose spread it follows; proportional by default.",
            ALLOCATION,
        ),
        Option("size", "How many units each row stands for, if the data are a table of strata.", VARIABLE),
        *ALLOCATION_OPTIONS,
        Option("GENerate", "Give each row its stratum's sample size, for draw's n().", NEW_VARIABLE),
    ],
)
def allocate(
    session: Session,
    cmd: Command,
    *,
    method: tuple[Any, str | None] = ("proportional", None),
    generate: str | None = None,
    **options: Any,
) -> Result:
    """The data are the frame, or a table of strata with size(). Sizes are whole numbers that sum to n().

    Every stratum gets at least 1 unit, unless minimum() or controlled says otherwise.
    """
    rows, data = condition(session, cmd), session.data
    seed = session.random if options.get("controlled") else None
    result = allocation.allocate(data, method=method[0], variable=method[1], where=rows, seed=seed, **options)
    if generate:
        own = Groups.of(data, options["strata"], rows).spread(np.asarray(result.values["estimate"]))
        session.data = data.assign({generate: Column(own, Meta("Sample size of the stratum"))})
    return result


@command(
    "deff",
    TOPIC,
    "The ESS's model-based design effects, and the effective sample size.",
    "sysuse ess, clear\ncsplan, weight(dweight) strata(stratum) cluster(psu)\ndeff ppltrst happy, by(cntry)",
    arguments=VARLIST,
    clauses="if in",
    options=[BY],
    by="each",
    estimation=True,
)
def deff(session: Session, cmd: Command, **options: Any) -> Result:
    """Uses the declared weight and first-stage clusters. The benchmark is the mean over the variables.

    The last column is the design-based effect on the mean, which also credits strata and calibration.
    """
    if cmd.svy is not None or cmd.unweighted:
        return effects.deff(design_for(session, cmd), cmd.arguments, **options)
    rows = session.rows(cmd, session.groups(cmd))
    return effects.deff(
        session.declared_design().where(None if rows.all() else rows), cmd.arguments, **options
    )
