"""Panel models other than the within estimator: between and random effects, and logistic models."""

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, name
from sharestat.validation.readable.commands.further_models import report_fit, right_side
from sharestat.validation.readable.designs import VARIANCE_OPTIONS
from sharestat.validation.readable.estimates import tidied
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal


def _panel(r: Writer, given: str | None) -> str:
    if not (unit := given or r.state.panel) or unit not in r.data:
        raise NotInRError("a panel that xtset has not declared in this script")
    return unit


@in_r("xtreg", ignores=f"{VARIANCE_OPTIONS} re", when=lambda _r, cmd: "fe" not in cmd.keywords)
def linear(
    r: Writer, cmd: Command, *, be: bool = False, i: str | None = None, level: float | None = None
) -> None:
    unit = _panel(r, i)
    sample, outcome, terms = right_side(r, cmd, unit)
    if not sample.classical:
        raise NotInRError("this model with robust standard errors")
    model = f"{outcome} ~ {' + '.join(terms)}"
    if be:
        fit = called("plm::plm", model, "used", index=literal(unit), model='"between"')
    else:
        fit = called("random_effects", model, "used", f"used${name(unit)}")
    r.line(f"fit <- {fit}")
    r.hidden('if (any(fit$aliased) || anyNA(coef(fit))) stop("some terms are collinear")')
    rows = tidied(r, "fit", "data.frame(term = names(coef(fit)))", "df.residual(fit)" if be else "Inf", level)
    factors = "lapply(Filter(is.factor, used), levels)"
    r.table(
        called("tested", rows),
        by={"plm::plm": ("estimate", "se")} if be else {},
        checked=f"result(transform(rows, z = t, term = stata_names(term, {factors})))",
        tolerance=ITERATIVE,
    )


@in_r("xtlogit", ignores=f"{VARIANCE_OPTIONS} re level iterate tolerance difficult")
def logistic(r: Writer, cmd: Command, *, fe: bool = False, i: str | None = None, or_: bool = False) -> None:
    unit = _panel(r, i)
    sample, outcome, terms = right_side(r, cmd, unit)
    if not sample.classical:
        raise NotInRError("weights or a design, which neither lme4 nor the exact likelihood takes")
    model = f"{outcome} != 0 ~ {' + '.join(terms)}"
    if fe:
        function, coefficients = "survival::clogit", "coef(fit)"
        fit = called(function, f"{model} + strata({name(unit)})", "used")
    else:
        function, coefficients = "lme4::glmer", "lme4::fixef(fit)"
        fit = called(function, f"{model} + (1 | {name(unit)})", "used", "binomial", nAGQ="25")
    report_fit(r, sample, function, fit, f"exp({coefficients})" if or_ else coefficients)
    r.printed(*([f"exp({coefficients})"] if or_ else []))
    r.hidden(*([] if fe else ['if (length(fit@optinfo$conv$lme4$messages)) stop("lme4 doubts its fit")']))
