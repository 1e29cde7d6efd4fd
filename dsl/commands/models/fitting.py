"""What the commands that fit a model have in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS, displayed, without_display
from sharestat.dsl.commands.estimates.estimation import COMMON_OPTIONS, DEFF, ESTIMATION, estimate
from sharestat.dsl.commands.models.factor_arguments import MODEL
from sharestat.dsl.declarations.argument_kinds import INTEGER, NUMBER, VARIABLE, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.result import Result

Estimator = Callable[..., Result]
NO_CONSTANT = Option("NOCONStant|NOCons", "Fit no constant.")
OFFSET = Option("OFFset", "A variable whose coefficient is fixed at 1.", VARIABLE)
EXPOSURE = Option("Exposure", "A variable whose logarithm is the offset.", VARIABLE)
ITERATE = Option("ITERate", "The most iterations to allow; 100 by default.", INTEGER)
_CONVERGENCE = [
    Option(
        "TOLerance|LTOLerance|NRTOLerance",
        "Accepted from Stata scripts; every fit runs to full precision.",
        NUMBER,
        repeats=True,
    ),
    Option("DIFficult", "Accepted from Stata scripts; a step always goes uphill."),
]
ODDS = Option("or|EForm", "Report odds ratios.")
_FLAGS = {"noconstant": ("constant", False), "coef": ("eform", False), "nohr": ("eform", False)}
_FLAGS |= dict.fromkeys(("or_", "irr", "rrr"), ("eform", True))
_RENAMED = {"iterate": "iterations", "baseoutcome": "base"}


def model_shape(*options: Option) -> dict[str, Any]:
    """The fields of a model's declaration, with its own options."""
    convergence = _CONVERGENCE if ITERATE in options else []
    every = [*options, *convergence, DEFF, *COMMON_OPTIONS, *DISPLAY_OPTIONS]
    return {"arguments": optional(MODEL), "options": every, **ESTIMATION}


def fit_model(
    session: Session, cmd: Command, model: Estimator, options: dict[str, Any], twins: Sequence[Estimator] = ()
) -> Result:
    """Fit a model; or with no arguments, show the last fit of it or of its ``twins`` again."""
    idle = {option.keyword for option in _CONVERGENCE}
    keywords = {}
    for name, value in without_display(options).items():
        name, value = _FLAGS.get(name, (_RENAMED.get(name, name), value))
        if name not in idle:
            keywords[name] = value
    if cmd.arguments is None:
        return displayed(_replayed(session, cmd, model, twins, keywords), cmd)
    return displayed(estimate(session, cmd, model, *cmd.arguments, **keywords), cmd)


def _replayed(
    session: Session, cmd: Command, model: Estimator, twins: Sequence[Estimator], options: dict[str, Any]
) -> Result:
    name, last = cmd.declaration.name, session.estimates
    shown = {"level", "eform", "deff", "beta", "stddeviations"}
    fresh = cmd.condition or cmd.range or cmd.weight or cmd.by or options.keys() - shown
    if fresh or last is None or last.call is None or last.call.function not in (model, *twins):
        raise ShareError(f"{name} needs an outcome", f"Write: {name} outcome terms", name)
    defaults = {
        key: own.default for key, own in signature(model).parameters.items() if key in ("eform", "beta")
    }
    return replace(last.call.repeat(**defaults | options), within=last.within)
