"""Models that other packages than survey fit. Their coefficients are compared."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, name
from sharestat.validation.readable.commands.models import OPTIMISER, model_sample, terms_in_r
from sharestat.validation.readable.designs import VARIANCE_OPTIONS, Sample
from sharestat.validation.readable.registry import NotInRError, in_r, refuse
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_IGNORED = f"{VARIANCE_OPTIONS} level deff iterate tolerance difficult"


def right_side(r: Writer, cmd: Command, *others: str) -> tuple[Sample, str, list[str]]:
    """Make ``used``, the rows of the estimate with their weights ``.w``. Gives the outcome and the terms."""
    if r.state.imputation:
        raise NotInRError("this model on imputations")
    sample, outcome, terms = model_sample(r, cmd, *others)
    written = terms_in_r(r, terms) or ["1"]
    weight = "1" if sample.classical else 'c(as.matrix(weights(domain, "sampling")))'
    r.line(f"used <- subset(cbind(domain$variables, .w = {weight}), .w > 0)")
    return sample, name(outcome), written


def report_fit(r: Writer, sample: Sample, function: str, fit: str, coefficients: str = "coef(fit)") -> None:
    if not sample.classical:
        r.note(f"{function} knows the weights and not the design, so R gives no standard errors.")
    r.line(f"fit <- {fit}")
    r.table(
        "summary(fit)" if sample.classical else coefficients,
        by={function: ("estimate",)},
        checked=f"coefficient_table({coefficients}, used)",
        tolerance=OPTIMISER,
    )


@in_r("mixed", "melogit", ignores=f"{_IGNORED} mle stddeviations")
def multilevel(r: Writer, cmd: Command, *, reml: bool = False) -> None:
    levels = [(stage.arguments, dict(stage.keywords)) for stage in cmd.stages]
    if not levels or any(stage.condition or stage.range or stage.weight for stage in cmd.stages):
        raise NotInRError("this form of the model")
    slopes = [_slopes(r, level.slopes) for level, _ in levels]
    groups = [level.group for level, _ in levels]
    if not all(isinstance(own, str) and own in r.data for own in groups):
        raise NotInRError("these groups")
    sample, outcome, terms = right_side(r, cmd, *groups, *(own for each in slopes for own in each))
    if not sample.classical:
        raise NotInRError("weights or a design, which lme4 does not take")
    for depth, ((_, options), own) in enumerate(zip(levels, slopes, strict=True), 1):
        reml, covariance = options.pop("reml", reml), options.pop("covariance", "independent")
        refuse({word: value for word, value in options.items() if word not in ("mle", "stddeviations")})
        if own and covariance not in ("independent", "unstructured"):
            raise NotInRError(f"covariance({covariance})")
        bar = "||" if own and covariance == "independent" else "|"
        terms.append(f"({' + '.join(['1', *map(name, own)])} {bar} {':'.join(map(name, groups[:depth]))})")
    model = " + ".join(terms)
    if cmd.declaration.name == "mixed":
        function, fit = "lme4::lmer", called("lme4::lmer", f"{outcome} ~ {model}", "used", REML=literal(reml))
    elif len(levels) == 1 and not slopes[0]:
        function, fit = (
            "lme4::glmer",
            called("lme4::glmer", f"{outcome} != 0 ~ {model}", "used", "binomial", nAGQ="25"),
        )
    else:
        raise NotInRError("quadrature beyond one random intercept, which lme4 lacks")
    report_fit(r, sample, function, fit, "lme4::fixef(fit)")
    r.hidden('if (length(fit@optinfo$conv$lme4$messages)) stop("lme4 doubts its fit")')


def _slopes(r: Writer, slopes: Any) -> list[str]:
    terms = slopes.split() if isinstance(slopes, str) else slopes
    names = [
        term if isinstance(term, str) else term[0].variable * (len(term) == 1 and not term[0].factor)
        for term in terms
    ]
    if not all(own in r.data for own in names):
        raise NotInRError("these random slopes")
    return names


@in_r("nbreg", ignores=_IGNORED)
def negative_binomial(r: Writer, cmd: Command) -> None:
    sample, outcome, terms = right_side(r, cmd)
    fit = called("MASS::glm.nb", f"{outcome} ~ {' + '.join(terms)}", "used", ".w / mean(.w)", maxit="200")
    report_fit(r, sample, "MASS::glm.nb", fit)


@in_r("tobit", ignores=_IGNORED)
def tobit(r: Writer, cmd: Command, *, ll: Any = float("-inf"), ul: Any = float("inf")) -> None:
    if not isinstance(ll, float) or not isinstance(ul, float):
        raise NotInRError("limits that are not numbers")
    sample, outcome, terms = right_side(r, cmd)
    model = f"{outcome} ~ {' + '.join(terms)}"
    fit = called("AER::tobit", model, literal(ll), literal(ul), data="used", weights=".w / mean(.w)")
    report_fit(r, sample, "AER::tobit", fit)


@in_r("qreg", ignores=_IGNORED)
def quantile_regression(r: Writer, cmd: Command, *, quantile: float = 0.5) -> None:
    sample, outcome, terms = right_side(r, cmd)
    share = literal(quantile / 100 if quantile > 1 else quantile)
    fit = called("quantreg::rq", f"{outcome} ~ {' + '.join(terms)}", share, "used", weights=".w")
    r.hidden(f'tryCatch({fit}, warning = function(w) stop("this fit may be one of several"))')
    report_fit(r, sample, "quantreg::rq", fit)


@in_r("clogit", ignores=_IGNORED)
def conditional_logit(r: Writer, cmd: Command, *, group: str | Sequence[str]) -> None:
    groups = [group] if isinstance(group, str) else list(group)
    sample, outcome, terms = right_side(r, cmd, *groups)
    if not sample.classical:
        raise NotInRError("weights, which the exact likelihood of survival does not take")
    model = f"{outcome} != 0 ~ {' + '.join(terms)} + strata({', '.join(map(name, groups))})"
    report_fit(r, sample, "survival::clogit", called("survival::clogit", model, "used"))


@in_r("ivregress", ignores=f"{_IGNORED} small")
def instrumented(r: Writer, cmd: Command) -> None:
    model, parts = cmd.arguments
    endogenous, instruments = (parts[role].split() for role in ("endogenous", "instruments"))
    if not all(own in r.data for own in [*endogenous, *instruments]):
        raise NotInRError("these endogenous variables or instruments")
    sample, outcome, terms = right_side(r, replace(cmd, arguments=model), *endogenous, *instruments)
    sides = (" + ".join([*map(name, own), *terms]) for own in (endogenous, instruments))
    fit = called("AER::ivreg", f"{outcome} ~ {' | '.join(sides)}", data="used", weights=".w")
    report_fit(r, sample, "AER::ivreg", fit)
