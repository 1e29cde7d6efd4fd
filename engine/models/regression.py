"""Regression models on a survey design.

Each maximises the weighted likelihood, and has the linearised or replicate variance of the design.
``predictors`` is in Stata's notation, such as ``"i.educ##c.age income"``, or a list of such terms.
Coefficients have t tests on the design's degrees of freedom, and the model has an adjusted Wald test.
Collinear columns are dropped with a note. A fit with no finite maximum raises `ShareError`.
"""

from sharestat.engine.data.column import Level
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.likelihood.newton import ITERATIONS
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.negative_binomial import DispersedFit
from sharestat.engine.models.problem import Problem
from sharestat.engine.models.specification import Specification
from sharestat.engine.models.summary import summary
from sharestat.engine.result.result import Result
from sharestat.engine.terms.grammar import Predictors


@estimator
def regress(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    constant: bool = True,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
) -> Result:
    """Weighted least squares."""
    model = Specification.of("regress", design.data, outcome, predictors, constant=constant)
    return summary(Fit.of(Problem.of(design, model), ITERATIONS), level, eform, deff)


@estimator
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
    model = Specification.of("logit", design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(Fit.of(Problem.of(design, model), iterations), level, eform, deff)


@estimator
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
    model = Specification.of("logistic", design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(Fit.of(Problem.of(design, model), iterations), level, eform, deff)


@estimator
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
    model = Specification.of("probit", design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(Fit.of(Problem.of(design, model), iterations), level, False, deff)


@estimator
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
    model = Specification.of(
        "poisson", design.data, outcome, predictors, constant=constant, offset=offset, exposure=exposure
    )
    return summary(Fit.of(Problem.of(design, model), iterations), level, eform, deff)


@estimator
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
    model = Specification.of(
        "nbreg", design.data, outcome, predictors, constant=constant, offset=offset, exposure=exposure
    )
    return summary(DispersedFit.of(Problem.of(design, model), iterations), level, eform, deff)


@estimator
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
    model = Specification.of("cloglog", design.data, outcome, predictors, constant=constant, offset=offset)
    return summary(Fit.of(Problem.of(design, model), iterations), level, eform, deff)


@estimator
def glm(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    family: str = "gaussian",
    link: str | float | None = None,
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
    model = Specification.of(
        "glm",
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
    return summary(Fit.of(Problem.of(design, model), iterations), level, eform, deff)


@estimator
def ologit(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    link: str = "logit",
    offset: str | None = None,
    eform: bool = False,
    level: float = 95,
    deff: bool = False,
    iterations: int = ITERATIONS,
) -> Result:
    """Proportional odds: ``logit P(y ≤ j) = cut_j − x'β``.

    ``link`` may also be probit, cloglog, loglog or cauchit.
    """
    model = Specification.of("ologit", design.data, outcome, predictors, link=link, offset=offset)
    return summary(Fit.of(Problem.of(design, model), iterations), level, eform, deff)


@estimator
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
    model = Specification.of("oprobit", design.data, outcome, predictors, offset=offset)
    return summary(Fit.of(Problem.of(design, model), iterations), level, False, deff)


@estimator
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
    model = Specification.of("mlogit", design.data, outcome, predictors, base=base, constant=constant)
    return summary(Fit.of(Problem.of(design, model), iterations), level, eform, deff)
