"""Regression models on a survey design.

Each maximises the weighted likelihood, and has the linearised or replicate variance of the design.
Coefficients have t tests on the design's degrees of freedom, and the model has an adjusted Wald test.
Collinear columns are dropped with a note. A fit with no finite maximum raises `ShareError`.
"""

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Level
from sharestat.engine.design.design import Design
from sharestat.engine.likelihood.families import Distribution, FamilyName, LinkName
from sharestat.engine.likelihood.newton import ITERATIONS
from sharestat.engine.models.generalised import GeneralisedFit, GlmFit, LeastSquares, LikelihoodFit
from sharestat.engine.models.model import model
from sharestat.engine.models.negative_binomial import negative_binomial
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import ModelKind
from sharestat.engine.models.summary import summary, with_betas
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors

REGRESS = ModelKind("regress", "Linear regression")
LOGIT = ModelKind("logit", "Logistic regression", "binomial", "logit", binary=True)
LOGISTIC = ModelKind("logistic", "Logistic regression", "binomial", "logit", binary=True)
PROBIT = ModelKind("probit", "Probit regression", "binomial", "probit", binary=True)
CLOGLOG = ModelKind("cloglog", "Complementary log-log regression", "binomial", "cloglog", binary=True)
POISSON = ModelKind("poisson", "Poisson regression", "poisson", "log")
NBREG = ModelKind("nbreg", "Negative binomial regression", "poisson", "log")
GLM = ModelKind("glm", "Generalised linear model", link=None)
OLOGIT = ModelKind("ologit", "Ordered {link} regression", "ordinal", "logit", absorbed=True)
OPROBIT = ModelKind("oprobit", "Ordered {link} regression", "ordinal", "probit", absorbed=True)
MLOGIT = ModelKind("mlogit", "Multinomial logistic regression", "multinomial", "logit")


@model
def regress(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    beta: bool = False,
) -> Result:
    """Weighted least squares. ``beta`` adds standardised coefficients, ``b·sd(x)/sd(y)``."""
    if beta and not constant:
        raise ShareError("standardised coefficients need a constant", "Keep the constant.", "beta")
    asked = REGRESS.specified(design.data, outcome, predictors, constant=constant)
    fit = LeastSquares.of(Problem.of(design, asked))
    result = summary(fit, level, eform, deff)
    return with_betas(result, fit.standardised()) if beta else result


@model
def logit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    offset: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Logistic regression; ``eform`` gives odds ratios. Every outcome but 0 counts as 1."""
    asked = LOGIT.specified(design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(GeneralisedFit.of(Problem.of(design, asked), iterations), level, eform, deff)


@model
def logistic(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    offset: str | None = None,
    eform: bool = True,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """`logit`, reported as odds ratios."""
    asked = LOGISTIC.specified(design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(GeneralisedFit.of(Problem.of(design, asked), iterations), level, eform, deff)


@model
def probit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    offset: str | None = None,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Probit regression. The variance uses the expected information, as R's svyglm does."""
    asked = PROBIT.specified(design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(GeneralisedFit.of(Problem.of(design, asked), iterations), level, False, deff)


@model
def poisson(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    offset: str | None = None,
    exposure: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Poisson regression; ``eform`` gives incidence-rate ratios, or risk ratios for a 0/1 outcome."""
    asked = POISSON.specified(
        design.data, outcome, predictors, constant=constant, offset=offset, exposure=exposure
    )
    return summary(GeneralisedFit.of(Problem.of(design, asked), iterations), level, eform, deff)


@model
def nbreg(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    offset: str | None = None,
    exposure: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Negative binomial regression, with variance ``μ + α·μ²``; log α is the estimate ``/lnalpha``."""
    asked = NBREG.specified(
        design.data, outcome, predictors, constant=constant, offset=offset, exposure=exposure
    )
    return summary(negative_binomial(Problem.of(design, asked), iterations), level, eform, deff)


@model
def cloglog(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    offset: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Complementary log-log regression; ``eform`` gives hazard ratios. Every outcome but 0 counts as 1."""
    asked = CLOGLOG.specified(design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(GeneralisedFit.of(Problem.of(design, asked), iterations), level, eform, deff)


@model
def glm(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    family: FamilyName = "gaussian",
    link: LinkName | float | None = None,
    trials: str | float = 1,
    dispersion: float = 1,
    constant: bool = True,
    offset: str | None = None,
    exposure: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """A generalised linear model. The variance uses the expected information, as R's svyglm does.

    ``family`` is gaussian, binomial (with ``trials``), poisson, nbinomial (with a fixed ``dispersion``),
    gamma or igaussian. ``link`` is identity, log, logit, probit, cloglog, loglog, cauchit, or a power.
    """
    asked = GLM.specified(
        design.data,
        outcome,
        predictors,
        family=family,
        link=link,
        trials=trials,
        dispersion=dispersion,
        constant=constant,
        offset=offset,
        exposure=exposure,
    )
    return summary(GlmFit.of(Problem.of(design, asked), iterations), level, eform, deff)


@model
def ologit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    link: Distribution = "logit",
    offset: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Proportional odds: ``logit P(y ≤ j) = cut_j − x'β``.

    ``link`` may also be probit, cloglog, loglog or cauchit.
    """
    asked = OLOGIT.specified(design.data, outcome, predictors, link=link, offset=offset)
    return summary(LikelihoodFit.of(Problem.of(design, asked), iterations), level, eform, deff)


@model
def oprobit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    offset: str | None = None,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Ordered probit: ``P(y ≤ j) = Φ(cut_j − x'β)``."""
    asked = OPROBIT.specified(design.data, outcome, predictors, offset=offset)
    return summary(LikelihoodFit.of(Problem.of(design, asked), iterations), level, False, deff)


@model
def mlogit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    base: Level | None = None,
    constant: bool = True,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Multinomial logistic regression; ``eform`` gives relative-risk ratios.

    ``base`` is a level, a label, ``first`` or ``last``; by default, the outcome with the most weight.
    """
    asked = MLOGIT.specified(design.data, outcome, predictors, base=base, constant=constant)
    return summary(LikelihoodFit.of(Problem.of(design, asked), iterations), level, eform, deff)
