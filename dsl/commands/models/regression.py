"""Regression models."""

from typing import Any

from sharestat.dsl.commands.models.fitting import (
    EXPOSURE,
    ITERATE,
    NO_CONSTANT,
    ODDS,
    OFFSET,
    fit_model,
    model_shape,
)
from sharestat.dsl.declarations.argument_kinds import (
    STRING,
    Kind,
    choice,
    number,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.models import regression as estimators
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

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


@command(
    "REGress",
    "Models",
    "Linear regression.",
    "regress age i.sex##i.poorhealth",
    **model_shape(
        NO_CONSTANT,
        Option("eform", "Report exponentiated coefficients."),
        Option("Beta", "Add standardised coefficients."),
    ),
)
def regress(session: Session, cmd: Command, **options: Any) -> Result:
    """Terms are in factor-variable notation: i.educ, ib2.educ, i.sex#i.educ, i.sex##c.age, c.age#c.age.

    Collinear terms are dropped with a note. With a design, t tests use its degrees of freedom and the
    model's F is an adjusted Wald test. Without one, the results are those of ordinary least squares.
    """
    return fit_model(session, cmd, estimators.regress, options)


@command(
    "logit",
    "Models",
    "Logistic regression.",
    "logit poorhealth i.sex c.age##c.age, or",
    **model_shape(ODDS, NO_CONSTANT, OFFSET, ITERATE),
)
def logit(session: Session, cmd: Command, **options: Any) -> Result:
    """Every outcome but 0 counts as 1. A term that predicts the outcome perfectly is left out with its rows,
    and a note says so; any other separation is an error that names the terms."""
    return fit_model(session, cmd, estimators.logit, options, [estimators.logistic])


@command(
    "logistic",
    "Models",
    "Logistic regression, reported as odds ratios.",
    "logistic poorhealth i.sex age",
    **model_shape(Option("coef", "Report coefficients."), ODDS, NO_CONSTANT, OFFSET, ITERATE),
)
def logistic(session: Session, cmd: Command, **options: Any) -> Result:
    return fit_model(session, cmd, estimators.logistic, options, [estimators.logit])


@command(
    "PROBit",
    "Models",
    "Probit regression.",
    "probit poorhealth i.sex age",
    **model_shape(NO_CONSTANT, OFFSET, ITERATE),
)
def probit(session: Session, cmd: Command, **options: Any) -> Result:
    """After csplan the variance uses the expected information, as R does.

    Otherwise it uses the observed, as Stata does.
    """
    return fit_model(session, cmd, estimators.probit, options)


@command(
    "poisson",
    "Models",
    "Poisson regression.",
    "poisson poorhealth i.sex age, irr",
    **model_shape(Option("IRr", "Report incidence-rate ratios."), NO_CONSTANT, OFFSET, EXPOSURE, ITERATE),
)
def poisson(session: Session, cmd: Command, **options: Any) -> Result:
    """With a design and an outcome of 0 or 1, irr gives adjusted risk ratios."""
    return fit_model(session, cmd, estimators.poisson, options)


@command(
    "nbreg",
    "Models",
    "Negative binomial regression.",
    "generate visits = floor(exp(rnormal()))\nnbreg visits i.sex age, irr",
    **model_shape(Option("IRr", "Report incidence-rate ratios."), NO_CONSTANT, OFFSET, EXPOSURE, ITERATE),
)
def nbreg(session: Session, cmd: Command, **options: Any) -> Result:
    """The variance is mu + alpha*mu^2, and the last estimate is the logarithm of alpha."""
    return fit_model(session, cmd, estimators.nbreg, options)


@command(
    "cloglog",
    "Models",
    "Complementary log-log regression.",
    "cloglog poorhealth i.sex age, eform",
    **model_shape(Option("EForm", "Report hazard ratios."), NO_CONSTANT, OFFSET, ITERATE),
)
def cloglog(session: Session, cmd: Command, **options: Any) -> Result:
    return fit_model(session, cmd, estimators.cloglog, options)


@command(
    "glm",
    "Models",
    "Generalised linear models.",
    "glm age i.sex, family(gamma) link(log) eform",
    **model_shape(
        Option(
            "Family",
            "gaussian, binomial [trials], poisson, nbinomial [k], gamma or igaussian.",
            Kind("family", _family, _family_keywords),
        ),
        Option(
            "Link", "identity, log, logit, probit, cloglog, loglog, cauchit or power #.", Kind("link", _link)
        ),
        Option("EForm", "Report exponentiated coefficients."),
        NO_CONSTANT,
        OFFSET,
        EXPOSURE,
        ITERATE,
    ),
)
def glm(session: Session, cmd: Command, **options: Any) -> Result:
    """The link defaults to the family's canonical one, and to log for nbinomial. A binomial outcome may be a
    fraction. After csplan the variance uses the expected information; otherwise the observed."""
    family = options.pop("family", {})
    return fit_model(session, cmd, estimators.glm, options | family)


@command(
    "OLOGit",
    "Models",
    "Ordered logistic regression.",
    "egen agegroup = cut(age), at(0 60 70 120)\nologit agegroup i.sex, or",
    **model_shape(
        ODDS,
        Option(
            "link",
            "Another link: probit, cloglog, loglog or cauchit.",
            choice("logit", "probit", "cloglog", "loglog", "cauchit"),
        ),
        OFFSET,
        ITERATE,
    ),
)
def ologit(session: Session, cmd: Command, **options: Any) -> Result:
    """The model is logit P(y <= j) = cut_j - xb, so a positive coefficient favours higher outcomes."""
    return fit_model(session, cmd, estimators.ologit, options)


@command(
    "OPROBit",
    "Models",
    "Ordered probit regression.",
    "egen agegroup = cut(age), at(0 60 70 120)\noprobit agegroup i.sex",
    **model_shape(OFFSET, ITERATE),
)
def oprobit(session: Session, cmd: Command, **options: Any) -> Result:
    return fit_model(session, cmd, estimators.oprobit, options)


@command(
    "MLOGit",
    "Models",
    "Multinomial logistic regression.",
    "egen agegroup = cut(age), at(0 60 70 120)\nmlogit agegroup i.sex, baseoutcome(60) rrr",
    **model_shape(
        Option("Baseoutcome", "The reference outcome: a code, a label, first or last.", STRING),
        Option("RRr", "Report relative-risk ratios."),
        NO_CONSTANT,
        ITERATE,
    ),
)
def mlogit(session: Session, cmd: Command, **options: Any) -> Result:
    """The base outcome defaults to the one with the most weight. A coefficient is named outcome:term."""
    return fit_model(session, cmd, estimators.mlogit, options)
