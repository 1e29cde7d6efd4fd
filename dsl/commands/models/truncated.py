"""Models of truncated counts."""

from typing import Any

from sharestat.dsl.commands.models.fitting import (
    EXPOSURE,
    ITERATE,
    NO_CONSTANT,
    OFFSET,
    fit_model,
    model_shape,
)
from sharestat.dsl.declarations.argument_kinds import INTEGER
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.models.truncated import truncated_counts
from sharestat.engine.result.result import Result

_SHAPE = model_shape(
    Option("ll", "The limit that every count exceeds; 0 by default.", INTEGER),
    Option("IRr", "Report incidence-rate ratios."),
    NO_CONSTANT,
    OFFSET,
    EXPOSURE,
    ITERATE,
)
_COUNTS = "generate nights = rpoisson(rgamma(2, 2))\n"


@command(
    "tpoisson|ztp",
    "Models",
    "Poisson regression for counts that are seen only above a limit.",
    _COUNTS + "tpoisson nights i.sex age if nights > 0, irr",
    **_SHAPE,
)
def tpoisson(session: Session, cmd: Command, **options: Any) -> Result:
    """Predictions are of the mean before truncation. With `logit` for any count at all, it makes a hurdle
    model.
    """
    return fit_model(session, cmd, truncated_counts, _keywords(options))


@command(
    "tnbreg|ztnb",
    "Models",
    "Negative binomial regression for counts that are seen only above a limit.",
    _COUNTS + "tnbreg nights i.sex age if nights > 0, irr",
    **_SHAPE,
)
def tnbreg(session: Session, cmd: Command, **options: Any) -> Result:
    """Before truncation the variance is mu + alpha*mu^2. The last estimate is the logarithm of alpha."""
    family = {"family": "nbinomial"} if cmd.arguments else {}
    return fit_model(session, cmd, truncated_counts, _keywords(options) | family)


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    return {"limit" if name == "ll" else name: value for name, value in options.items()}
