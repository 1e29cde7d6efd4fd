"""Non-response adjustment, trimming, and checking weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.weights.calibrate import (
    BY,
    FLAG,
    GENERATE,
    READING,
    TERMS,
    adopted,
    weighting_design,
)
from sharestat.dsl.declarations.argument_kinds import FILES, INTEGER, NUMBER, VARIABLE, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.result import Result
from sharestat.engine.weights import nonresponse as response
from sharestat.engine.weights import trim as trimming
from sharestat.engine.weights.calibration.settings import LIMIT_UNITS
from sharestat.engine.weights.calibration.step import Calibration
from sharestat.engine.weights.diagnostics import margin_check, weight_summary
from sharestat.engine.weights.weighting_step import steps_of


@command(
    "nonresponse",
    "Weights",
    "Adjust the weights for unit non-response.",
    "sysuse share_gross, clear\n"
    "csplan, weight(dw) strata(stratum) cluster(psu)\n"
    "nonresponse responded sex urban c.age, by(country) generate(nrw)",
    arguments=replace(TERMS, usage="responded [terms]"),
    clauses="if in",
    options=[
        GENERATE,
        BY,
        FLAG,
        Option(
            "METHod",
            "Classes by default; propensity if there is a numeric term.",
            choice("CLasses", "PROPensity"),
        ),
        Option("CLasses", "Use the response rate in this many quantile groups of the propensity.", INTEGER),
        Option("UNWeighted", "Estimate the rates, or the model, without the weights."),
    ],
)
def nonresponse(session: Session, cmd: Command, **options: Any) -> Result:
    """The data hold the gross sample, and the first variable is 1 for respondents and 0 for the others;
    exclude the ineligible with `if`. Weighting classes are the combinations of the other variables.
    The propensity comes from a logistic regression on terms such as sex, sex#urban and c.age.

    Respondents' weights are divided by the response rate or propensity, and non-respondents get none.
    Linearised standard errors take these factors as fixed; replicates estimate them again.
    """
    responded, *predictors = cmd.arguments
    return adopted(
        session, response.nonresponse(weighting_design(session, cmd), responded, predictors, **options)
    )


@command(
    "trim",
    "Weights",
    "Limit extreme weights, keeping totals.",
    "trim, upper(2) unit(median) by(country) generate(tw)",
    options=[
        GENERATE,
        Option("LOWer", "The minimum weight.", NUMBER),
        Option("UPper", "The maximum weight.", NUMBER),
        Option(
            "unit",
            "The limits are weights (the default), multiples of the mean or median, or percentiles.",
            choice(*LIMIT_UNITS),
        ),
        BY,
        Option("MARgins", "Keep every margin of the last calibration, in its groups."),
    ],
)
def trim(session: Session, cmd: Command, **options: Any) -> Result:
    """What is cut off goes to the group's other weights in proportion, so their sum stays, and no weight
    ends beyond a limit.
    """
    return adopted(session, trimming.trim(weighting_design(session, cmd), **options))


@command(
    "weightcheck",
    "Weights",
    "The spread of the weights, and the margins before and after.",
    "weightcheck, by(country)",
    arguments=optional(TERMS),
    clauses="if in",
    using=optional(FILES),
    options=[
        Option("by", "The groups; by default those of the last weighting step.", BY.kind),
        Option("before", "The weight to compare with; by default the one before any adjustment.", VARIABLE),
        *READING,
    ],
)
def weightcheck(
    session: Session, cmd: Command, *, by: Sequence[str] = (), before: str | None = None, **reading: Any
) -> list[Result]:
    """The first table has the range of the weights and of their ratios, Kish's design effect and the
    effective n. The second sets weighted totals beside the margins: those of the last calibration, or of the
    terms and files given here.
    """
    if reading and not cmd.using:
        raise ShareError(
            f"{next(iter(reading))}() applies only to files of margins", "Add using, or leave it out."
        )
    session.declared_design()
    design = weighting_design(session, cmd)
    steps = steps_of(design.plan)
    if steps and not by and not cmd.arguments:
        by = [name for name in steps[-1].groups if name in session.data]
    results = [weight_summary(design, by=by, before=before)]
    if (
        cmd.arguments
        or cmd.using
        or any(isinstance(step, Calibration) and step.fixes_totals for step in steps)
    ):
        files = cmd.using and [session.reading(path) for path in cmd.using]
        results.append(
            margin_check(design, cmd.arguments or (), files, by=by, before=before, reading=reading)
        )
    return results
