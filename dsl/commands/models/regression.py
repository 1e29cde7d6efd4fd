"""Regression models."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS, displayed, without_display
from sharestat.dsl.commands.estimates.estimation import COMMON_OPTIONS, DEFF, ESTIMATION, estimate
from sharestat.dsl.commands.models.factor_arguments import MODEL
from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NUMBER,
    STRING,
    VARIABLE,
    Kind,
    choice,
    number,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.dsl.syntax.source import Text
from sharestat.engine.base.errors import ShareError
from sharestat.engine.models import regression as estimators
from sharestat.engine.result.result import Result

_FAMILY = choice("GAUssian", "Normal", "Binomial", "Bernoulli", "Poisson", "NBinomial", "GAMma", "IGaussian")
_LINK = choice("Identity", "log", "Logit", "Probit", "Cloglog", "LOGLog", "cauchit", "POWer", "reciprocal")


def _family(text: Text) -> tuple[str, Text | None]:
    first, *rest = text.words()
    name = _FAMILY.parse(first)
    name = {"normal": "gaussian", "bernoulli": "binomial"}.get(name, name)
    if len(rest) > (name in ("binomial", "nbinomial")):
        raise rest[-1].error(
            f"unexpected {rest[-1]} in the family", "Only binomial and nbinomial take a value."
        )
    if name == "nbinomial" and rest:
        number(rest[0])
    return name, rest[0] if rest else None


def _family_keywords(family: tuple[str, Text | None], session: Session) -> dict[str, Any]:
    name, value = family
    if value is None:
        return {"family": name}
    given = variable_name(value, session.data) if value.value.isidentifier() else number(value)
    return {"family": name, "trials" if name == "binomial" else "dispersion": given}


def _link(text: Text) -> str | float:
    first, *rest = text.words()
    name = _LINK.parse(first)
    if len(rest) != (name == "power"):
        raise text.error(f"link({text}) is not understood", "Only power takes a number: link(power -1).")
    return number(rest[0]) if rest else name


_CONSTANT = Option("NOCONStant|NOCons", "Fit no constant.")
_OFFSET = Option("OFFset", "A variable whose coefficient is fixed at 1.", VARIABLE)
_EXPOSURE = Option("Exposure", "A variable whose logarithm is the offset.", VARIABLE)
_ITERATE = Option("ITERate", "The most iterations to allow; 100 by default.", INTEGER)
_CONVERGENCE = [
    Option(
        "TOLerance|LTOLerance|NRTOLerance",
        "Accepted from Stata scripts; every fit runs to full precision.",
        NUMBER,
        repeats=True,
    ),
    Option("DIFficult", "Accepted from Stata scripts; a step always goes uphill."),
]
_ODDS = Option("or", "Report odds ratios.")


def _model(*options: Option) -> dict[str, Any]:
    every = [*options, *_CONVERGENCE * (_ITERATE in options), DEFF, *COMMON_OPTIONS, *DISPLAY_OPTIONS]
    return {"arguments": optional(MODEL), "options": every, **ESTIMATION}


def _fit(session: Session, cmd: Command, model: Callable[..., Result], options: dict[str, Any]) -> Result:
    options = without_display(options)
    for option in _CONVERGENCE:
        options.pop(option.keyword, None)
    options |= options.pop("family", {})
    for typed, (name, value) in {
        "noconstant": ("constant", False),
        "coef": ("eform", False),
        **dict.fromkeys(("or_", "irr", "rrr"), ("eform", True)),
    }.items():
        options |= {name: value} if options.pop(typed, False) else {}
    for typed, name in (("iterate", "iterations"), ("baseoutcome", "base")):
        options |= {name: options.pop(typed)} if typed in options else {}
    if cmd.arguments is None:
        return displayed(_replayed(session, cmd, options), cmd)
    return displayed(estimate(session, cmd, model, *cmd.arguments, **options), cmd)


def _replayed(session: Session, cmd: Command, options: dict[str, Any]) -> Result:
    """The last model again, which is what a model's name alone means."""
    name, last = cmd.declaration.name, session.estimates
    binary = (estimators.logit, estimators.logistic)
    family = binary if name in ("logit", "logistic") else (getattr(estimators, name),)
    fresh = cmd.condition or cmd.range or cmd.weight or cmd.by or options.keys() - {"level", "eform", "deff"}
    if fresh or last is None or last.call is None or last.call.function not in family:
        raise ShareError(f"{name} needs an outcome", f"Write: {name} outcome terms", name)
    eform = {"eform": name == "logistic"} if "eform" in last.call.arguments else {}
    return replace(last.call.repeat(**eform | options), within=last.within)


@command(
    "REGress",
    "Models",
    "Linear regression.",
    "regress age i.sex##i.poorhealth",
    **_model(_CONSTANT, Option("eform", "Report exponentiated coefficients.")),
)
def regress(session: Session, cmd: Command, **options: Any) -> Result:
    """Terms are in factor-variable notation: i.educ, ib2.educ, i.sex#i.educ, i.sex##c.age, c.age#c.age.

    Collinear terms are dropped with a note. With a design, t tests use its degrees of freedom and the
    model's F is an adjusted Wald test. Without one, the results are those of ordinary least squares.
    """
    return _fit(session, cmd, estimators.regress, options)


@command(
    "logit",
    "Models",
    "Logistic regression.",
    "logit poorhealth i.sex c.age##c.age, or",
    **_model(_ODDS, _CONSTANT, _OFFSET, _ITERATE),
)
def logit(session: Session, cmd: Command, **options: Any) -> Result:
    """Every outcome but 0 counts as 1. A term that predicts the outcome perfectly is left out with its rows,
    and a note says so; any other separation is an error that names the terms."""
    return _fit(session, cmd, estimators.logit, options)


@command(
    "logistic",
    "Models",
    "Logistic regression, reported as odds ratios.",
    "logistic poorhealth i.sex age",
    **_model(Option("coef", "Report coefficients."), _ODDS, _CONSTANT, _OFFSET, _ITERATE),
)
def logistic(session: Session, cmd: Command, **options: Any) -> Result:
    return _fit(session, cmd, estimators.logistic, options)


@command(
    "PROBit",
    "Models",
    "Probit regression.",
    "probit poorhealth i.sex age",
    **_model(_CONSTANT, _OFFSET, _ITERATE),
)
def probit(session: Session, cmd: Command, **options: Any) -> Result:
    """After csplan the variance uses the expected information, as R does.

    Otherwise it uses the observed, as Stata does.
    """
    return _fit(session, cmd, estimators.probit, options)


@command(
    "poisson",
    "Models",
    "Poisson regression.",
    "poisson poorhealth i.sex age, irr",
    **_model(Option("IRr", "Report incidence-rate ratios."), _CONSTANT, _OFFSET, _EXPOSURE, _ITERATE),
)
def poisson(session: Session, cmd: Command, **options: Any) -> Result:
    """With a design and an outcome of 0 or 1, irr gives adjusted risk ratios."""
    return _fit(session, cmd, estimators.poisson, options)


@command(
    "nbreg",
    "Models",
    "Negative binomial regression.",
    "generate visits = floor(exp(rnormal()))\nnbreg visits i.sex age, irr",
    **_model(Option("IRr", "Report incidence-rate ratios."), _CONSTANT, _OFFSET, _EXPOSURE, _ITERATE),
)
def nbreg(session: Session, cmd: Command, **options: Any) -> Result:
    """The variance is mu + alpha*mu^2, and the last estimate is the logarithm of alpha."""
    return _fit(session, cmd, estimators.nbreg, options)


@command(
    "cloglog",
    "Models",
    "Complementary log-log regression.",
    "cloglog poorhealth i.sex age, eform",
    **_model(Option("EForm", "Report hazard ratios."), _CONSTANT, _OFFSET, _ITERATE),
)
def cloglog(session: Session, cmd: Command, **options: Any) -> Result:
    return _fit(session, cmd, estimators.cloglog, options)


@command(
    "glm",
    "Models",
    "Generalised linear models.",
    "glm age i.sex, family(gamma) link(log) eform",
    **_model(
        Option(
            "Family",
            "gaussian, binomial [trials], poisson, nbinomial [k], gamma or igaussian.",
            Kind("family", _family, _family_keywords),
        ),
        Option(
            "Link", "identity, log, logit, probit, cloglog, loglog, cauchit or power #.", Kind("link", _link)
        ),
        Option("EForm", "Report exponentiated coefficients."),
        _CONSTANT,
        _OFFSET,
        _EXPOSURE,
        _ITERATE,
    ),
)
def glm(session: Session, cmd: Command, **options: Any) -> Result:
    """The link defaults to the family's canonical one, and to log for nbinomial. A binomial outcome may be a
    fraction. After csplan the variance uses the expected information; otherwise the observed."""
    return _fit(session, cmd, estimators.glm, options)


@command(
    "OLOGit",
    "Models",
    "Ordered logistic regression.",
    "egen agegroup = cut(age), at(0 60 70 120)\nologit agegroup i.sex, or",
    **_model(
        _ODDS,
        Option(
            "link",
            "Another link: probit, cloglog, loglog or cauchit.",
            choice("logit", "probit", "cloglog", "loglog", "cauchit"),
        ),
        _OFFSET,
        _ITERATE,
    ),
)
def ologit(session: Session, cmd: Command, **options: Any) -> Result:
    """The model is logit P(y <= j) = cut_j - xb, so a positive coefficient favours higher outcomes."""
    return _fit(session, cmd, estimators.ologit, options)


@command(
    "OPROBit",
    "Models",
    "Ordered probit regression.",
    "egen agegroup = cut(age), at(0 60 70 120)\noprobit agegroup i.sex",
    **_model(_OFFSET, _ITERATE),
)
def oprobit(session: Session, cmd: Command, **options: Any) -> Result:
    return _fit(session, cmd, estimators.oprobit, options)


@command(
    "MLOGit",
    "Models",
    "Multinomial logistic regression.",
    "egen agegroup = cut(age), at(0 60 70 120)\nmlogit agegroup i.sex, baseoutcome(60) rrr",
    **_model(
        Option("Baseoutcome", "The reference outcome: a code, a label, first or last.", STRING),
        Option("RRr", "Report relative-risk ratios."),
        _CONSTANT,
        _ITERATE,
    ),
)
def mlogit(session: Session, cmd: Command, **options: Any) -> Result:
    """The base outcome defaults to the one with the most weight. A coefficient is named outcome:term."""
    return _fit(session, cmd, estimators.mlogit, options)
