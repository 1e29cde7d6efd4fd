"""The add-ons fitstat and epctile."""

from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.estimates.estimation import ESTIMATE_OPTIONS, ESTIMATION, estimate
from sharestat.dsl.declarations.argument_kinds import NUMLIST, VARIABLE
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import Subpopulation
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.estimate.quantiles import quantile
from sharestat.engine.postestimation.fit_statistics import fit_statistics
from sharestat.engine.result.result import Result

_STORED = {
    "Cox-Snell R2": "r2_ml", "Nagelkerke R2": "r2_cu", "McFadden R2": "r2_mf",
    "McFadden adjusted R2": "r2_mfadj", "AIC": "aic", "BIC": "bic",
}  # fmt: skip


@command(
    "fitstat|abich|abic",
    "Models",
    "Pseudo-R2, AIC and BIC of the last model, if it has no design.",
    "unweighted: logit poorhealth i.sex age\nfitstat",
)
def fitstat(session: Session, _cmd: Command) -> Result:
    """AIC and BIC are those of `estat ic`, and are not divided by the number of observations."""
    result = fit_statistics(session.last_estimates())
    stats = result.stats
    session.returned = {
        "N": stats["n"],
        "ll": stats["ll"],
        "ll_0": stats["ll_0"],
        "n_parm": stats["parameters"],
    }
    session.returned |= zip(map(_STORED.__getitem__, result.terms), result.values["estimate"], strict=True)
    return result


@command(
    "epctile",
    "Estimates",
    "The add-on's way to write `quantile`.",
    "epctile age, percentiles(25 50 75) svy",
    arguments=VARIABLE,
    options=[
        Option("Percentiles", "The percentiles, between 0 and 100.", NUMLIST, required=True),
        Option("svy", "Use the design of svyset."),
        *ESTIMATE_OPTIONS,
    ],
    **ESTIMATION,
)
def epctile(
    session: Session, cmd: Command, *, percentiles: list[float], svy: bool = False, **options: Any
) -> Result:
    """Standard errors and intervals are Woodruff's, and may differ a little from the add-on's."""
    if not all(0 < percentile < 100 for percentile in percentiles):
        raise ShareError("a percentile lies between 0 and 100", "Write, for example, p(25 50 75).")
    cmd = replace(cmd, svy=Subpopulation(None, None)) if svy and cmd.svy is None else cmd
    return estimate(session, cmd, quantile, [cmd.arguments], p=[own / 100 for own in percentiles], **options)
