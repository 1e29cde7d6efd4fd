"""tobit, intreg, qreg and ivregress."""

import re
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.models.factor_arguments import MODEL, TERMS
from sharestat.dsl.commands.models.fitting import ITERATE, NO_CONSTANT, OFFSET, fit_model, model_shape
from sharestat.dsl.declarations.argument_kinds import NUMBER, VARIABLE, Kind, number, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, variable_name
from sharestat.engine.models import censored, instrumental, quantile_regression
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text


def _limit(text: Text) -> Any:
    return Varlist.parse(text) if text.value.isidentifier() else number(text)


_LIMIT = optional(
    Kind(
        "#|varname",
        _limit,
        lambda own, session: VARIABLE.resolve(own, session) if isinstance(own, Varlist) else own,
    )
)


@command(
    "tobit",
    "Models",
    "Regression of an outcome that is censored at a limit.",
    "generate capped = min(age, 85)\ntobit capped i.sex i.educ, ul(85)",
    **model_shape(
        Option("ll", "Values at or below this are censored; alone, at the minimum.", _LIMIT),
        Option("ul", "Values at or above this are censored; alone, at the maximum.", _LIMIT),
        NO_CONSTANT,
        OFFSET,
        ITERATE,
    ),
)
def tobit(session: Session, cmd: Command, **options: Any) -> Result:
    """The coefficients, predictions and margins are those of the outcome before censoring."""
    renamed = {{"ll": "lower", "ul": "upper"}.get(name, name): value for name, value in options.items()}
    return fit_model(session, cmd, censored.tobit, renamed)


def _ends(text: Text) -> tuple[Text, Text]:
    lower = text.words()[0]
    if not (rest := text[len(lower) :].strip()):
        raise text.error("the two ends of the interval come first", "Write: intreg lower upper terms")
    return lower, MODEL.parse(rest)


_INTERVAL = Kind(
    "lower upper [terms]",
    _ends,
    lambda own, session: (variable_name(own[0], session.data), *MODEL.resolve(own[1], session)),
)


@command(
    "intreg",
    "Models",
    "Regression of an amount that is known only to lie in a bracket.",
    "generate from = 10 * floor(age / 10)\ngenerate to = from + 10 if from < 80\nintreg from to i.sex i.educ",
    **model_shape(NO_CONSTANT, OFFSET, ITERATE) | {"arguments": optional(_INTERVAL)},
)
def intreg(session: Session, cmd: Command, **options: Any) -> Result:
    """A missing end is open, and equal ends give the exact amount. The amount is taken to be normal, so for
    incomes and wealth give the logarithms of the ends."""
    return fit_model(session, cmd, censored.intreg, options)


@command(
    "qreg",
    "Models",
    "Regression of the median, or of another quantile.",
    "qreg income i.sex age, quantile(.25)",
    **model_shape(Option("Quantile", "The quantile, as .25 or 25; the median by default.", NUMBER)),
)
def qreg(session: Session, cmd: Command, **options: Any) -> Result:
    """Standard errors rest on the density at the quantile, which is estimated from two neighbouring fits."""
    return fit_model(session, cmd, quantile_regression.qreg, options)


def _equation(text: Text) -> tuple[Text, str, str]:
    """``2sls y x (endogenous = instruments) x``: the outcome with the exogenous terms, and the two lists."""
    method = text.words()[0]
    if method.value in ("liml", "gmm"):
        raise method.error(f"{method} is not supported", "Use 2sls.").unsupported()
    if method.value != "2sls":
        raise method.error("the estimator comes first", "Write: ivregress 2sls y x (p = z)")
    text = text[len(method) :].strip()
    for opening in re.finditer(r"(?<![.#])\(", text.value):
        end = text.closing(opening.start())
        if len(sides := text[opening.end() : end - 1].split("=", 1)) == 2 and all(map(Text.strip, sides)):
            blanked = text.value[: opening.start()] + " " * (end - opening.start()) + text.value[end:]
            if rest := replace(text, value=blanked).strip():
                endogenous, instruments = (TERMS.parse(side.strip()).value for side in sides)
                return MODEL.parse(rest), endogenous, instruments
    raise text.error("the outcome or the instruments are lacking", "Write: y x (endogenous = instruments)")


_EQUATION = Kind(
    "2sls outcome [terms] (endogenous = instruments)",
    _equation,
    lambda own, session: (MODEL.resolve(own[0], session), {"endogenous": own[1], "instruments": own[2]}),
)


@command(
    "ivregress",
    "Models",
    "Two-stage least squares.",
    "ivregress 2sls income age (poorhealth = i.educ)",
    **model_shape(Option("small", "Without a design: t tests, and the corrections of regress."), NO_CONSTANT)
    | {"arguments": optional(_EQUATION)},
)
def ivregress(session: Session, cmd: Command, **options: Any) -> Result:
    """A note says when the instruments are weak."""
    model, lists = cmd.arguments or (None, {})
    return fit_model(session, replace(cmd, arguments=model), instrumental.ivregress, options | lists)
