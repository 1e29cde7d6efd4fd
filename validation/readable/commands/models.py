"""Regression models, by svyglm, svyolr and nnet."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.engine.terms.grammar import Part, Term
from sharestat.validation.readable.code import called, name
from sharestat.validation.readable.designs import VARIANCE_OPTIONS, Sample, sample_of
from sharestat.validation.readable.estimates import Fitted, tidied
from sharestat.validation.readable.registry import NotInRError, in_r, refuse
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal

_IGNORED = f"{VARIANCE_OPTIONS} iterate tolerance difficult"
_MODELS = {
    "regress": ("gaussian", "identity"), "logit": ("binomial", "logit"), "logistic": ("binomial", "logit"),
    "probit": ("binomial", "probit"), "cloglog": ("binomial", "cloglog"), "poisson": ("poisson", "log"),
}  # fmt: skip
_FAMILIES = {
    "gaussian": ("gaussian", "identity"), "binomial": ("quasibinomial", "logit"),
    "poisson": ("quasipoisson", "log"), "gamma": ("Gamma", "reciprocal"),
}  # fmt: skip
"""Each family's function in R, and its canonical link."""
_LINKS = {"reciprocal": "inverse"} | {own: own for own in ("identity", "log", "logit", "probit", "cloglog")}
OPTIMISER = 1e-3
"""What optim and nnet reach. Such a result is then also checked from our variables, to the usual digits."""


def terms_in_r(r: Writer, terms: Sequence[Term], constant: bool = True) -> list[str]:
    """A model's terms for R's formula, once its factors have been made in ``domain``."""
    parts = [part for term in terms for part in term]
    factors = {part.variable: part for part in parts if part.factor}
    keys = [frozenset(Counter(part.variable for part in term).items()) for term in terms]
    for part in parts:
        if part.only or part.variable not in r.data or (part.variable in factors) != part.factor:
            raise NotInRError(f"this use of {part.variable} in the terms")
    for term, key in zip(terms, keys, strict=True):  # R codes a factor by what else the model holds
        smaller = (frozenset(own) for own in combinations(key, len(key) - 1) if own)
        if any(part.factor for part in term) and (not constant or any(own not in keys for own in smaller)):
            raise NotInRError("a factor without the terms below it")
    if factors:
        made = (f"{name(own)} = {_factor(r, part)}" for own, part in factors.items())
        r.line(f"domain <- {called('update', 'domain', *made)}")
    return [_term([part.variable for part in term]) for term in terms]


def _term(variables: Sequence[str]) -> str:
    return ":".join(name(own) if n == 1 else f"I({name(own)}^{n})" for own, n in Counter(variables).items())


def _factor(r: Writer, part: Part) -> str:
    own, rule = name(part.variable), part.base.rule if part.base else "first"
    calibrated = r.state.declared and r.state.declared.keeps_rows
    values = f"{own}[weights(domain) != 0]" if calibrated else own
    if rule == "level" and part.base:
        base = part.base.value
        return f"relevel(factor({own}), {literal(base if isinstance(base, str) else literal(base) + '')})"
    if rule not in ("first", "last"):
        raise NotInRError(f"this base of {part.variable}")
    if rule == "first" and not calibrated and not r.is_text(part.variable):
        return f"factor({own})"
    order = {
        "decreasing": "TRUE" if rule == "last" else None,
        "method": '"radix"' if r.is_text(part.variable) else None,
    }
    return f"factor({own}, {called('sort', f'unique({values})', **order)})"


def model_sample(r: Writer, cmd: Command, *others: str | None) -> tuple[Sample, str, Sequence[Term]]:
    if not cmd.arguments or cmd.by:
        raise NotInRError("by: before a model" if cmd.by else "showing the last estimates again")
    outcome, terms = cmd.arguments
    predictors = [part.variable for term in terms for part in term]
    if absent := [own for own in predictors if own not in r.data]:
        raise NotInRError(f"the term {absent[0]}")
    return sample_of(r, cmd, [outcome, *predictors, *filter(None, others)]), outcome, terms


def _coefficient_named(order: Sequence[str], typed: str) -> str:
    """``2.sex#c.age`` is sex2:age, with its parts in the order in which the formula first has them."""
    if typed == "_cons":
        return "(Intercept)"
    parts = [re.fullmatch(r"(?:c\.|(\w+?)(?:bn?)?\.)?(\w+)", part) for part in typed.split("#")]
    levels = {part[2]: part[1] or "" for part in parts if part}
    written = _term([part[2] for part in parts if part]).split(":")
    if not all(parts) or not set(written) <= set(order):
        raise NotInRError(f"the name {typed}")
    return ":".join(own + levels.get(own, "") for own in sorted(written, key=order.index))


@in_r(*_MODELS, "glm", ignores=_IGNORED)
def glm(r: Writer, cmd: Command, *, level: float | None = None, **options: Any) -> None:
    command, given = cmd.declaration.name, dict(options.pop("family", {}))
    family, link = _MODELS.get(command) or (given.pop("family", "gaussian"), None)
    if family not in _FAMILIES or given:
        raise NotInRError("this family")
    function, canonical = _FAMILIES[family]
    if (link := options.pop("link", link or canonical)) not in _LINKS:
        raise NotInRError("this link")
    asked = [options.pop(word, False) for word in ("or_", "irr", "eform")]
    eform = (any(asked) or command == "logistic") and not options.pop("coef", False)
    offset, exposure = options.pop("offset", None), options.pop("exposure", None)
    constant, deff = not options.pop("noconstant", False), options.pop("deff", False)
    refuse(options)
    sample, outcome, terms = model_sample(r, cmd, offset, exposure)
    written = terms_in_r(r, terms, constant)
    shifts = [f"offset({name(offset)})"] if offset else [f"offset(log({name(exposure)}))"] if exposure else []
    left = f"as.numeric({name(outcome)} != 0)" if family == "binomial" and command != "glm" else name(outcome)
    model = f"{left} ~ {' + '.join([*(() if constant else '0'), *written, *shifts]) or '1'}"
    linear = (family, link) == ("gaussian", "identity")
    function = function.removeprefix("quasi") if sample.classical else function
    settings = {
        "family": None if linear else called(function, None if link == canonical else f'"{_LINKS[link]}"'),
        "control": None if linear else "glm.control(1e-14, 100)",
    }
    if sample.classical:
        r.line(f"fit <- {called('glm', model, data='domain$variables', **settings)}")
    else:
        r.line(f"fit <- {called('svyglm', model, 'domain', **settings)}")
    r.hidden("require_plain_fit(fit)")
    df, ordinary = sample.df(), sample.rules == "ordinary"
    if ordinary and command != "regress":
        df = "Inf"
    elif ordinary:
        df = df if sample.declared.ids else "nrow(domain) - fit$rank"
        r.line(
            *(
                []
                if sample.classical
                else ["fit$cov.unscaled <- vcov(fit) * (nrow(domain) - 1) / (nrow(domain) - fit$rank)"]
            )
        )
    observed = link != canonical and sample.rules != "sharestat"
    if observed:
        r.note(
            "Stata and SPSS take the observed information here and R the expected, so standard errors differ."
        )
    if r.state.imputation and (eform or observed):
        raise NotInRError("pooling on another scale")
    rows = tidied(r, "fit", "data.frame(term = names(coef(fit)))", df, level)
    order = list(dict.fromkeys(part for term in written for part in term.split(":")))
    factors = [part.variable for term in terms for part in term if part.factor]
    naming = partial(_coefficient_named, order)
    fitted = Fitted(
        sample,
        df,
        naming,
        eform=command == "logistic" and eform,
        factors=factors,
        terms=written,
        tolerance=ITERATIVE,
    )
    r.change(fitted=None if observed else fitted)
    statistics = (
        f"model_statistics(fit, vcov(fit), {df}, {literal(not ordinary)}, {literal(command == 'regress')})"
    )
    checked = sample.checked(
        "transform(rows, term = stata_names(term, fit$xlevels))",
        stats=f"c({statistics}, df = {df})",
        notes=called("c", f"residual_df_note(fit, {df})", "model_deff_note(fit)" if deff else None),
        without='c("se", "ci_low", "ci_high", "t", "z", "p", "F")' if observed else None,
    )
    if r.state.imputation:
        rows = tidied(r, "fit", "data.frame(term = names(coef(fit)))", df, level)
        r.hidden("names(fit$coefficients) <- stata_names(names(coef(fit)), fit$xlevels)")
    else:
        rows = called("tested", rows, eform="TRUE" if eform else None)
    by = {"stats::glm" if sample.classical else "survey::svyglm": ("estimate", "se")}
    r.table(rows, by=by, checked=checked, tolerance=ITERATIVE)


@in_r("ologit", "oprobit", ignores=_IGNORED + " deff")
def ordered(r: Writer, cmd: Command, *, level: float | None = None) -> None:
    sample, outcome, terms = model_sample(r, cmd)
    if sample.rules == "ordinary" or r.state.imputation or not terms:
        raise NotInRError("an ordered model without one design and some terms")
    if sample.declared.masked:
        raise NotInRError("an ordered model under this kind of design")
    model = f"factor({name(outcome)}) ~ {' + '.join(terms_in_r(r, terms))}"
    method = '"probit"' if cmd.declaration.name == "oprobit" else None
    control = "list(reltol = 1e-14, maxit = 1000)"
    r.line(f"fit <- {called('svyolr', model, 'domain', method=method, control=control)}")
    names = 'c(stata_names(names(fit$coefficients), fit$xlevels), paste0("/cut", seq_along(fit$zeta)))'
    r.hidden(
        'if (fit$convergence != 0 || max(abs(coef(fit) / SE(fit))) == Inf) stop("svyolr has not converged")'
    )
    r.table(
        called("tested", tidied(r, "fit", "data.frame(term = names(coef(fit)))", sample.df(), level)),
        by={"survey::svyolr": ("estimate",)},
        checked=f"result(data.frame(term = {names}, estimate = rows$estimate, floor_estimate = rows$se))",
        tolerance=OPTIMISER,
    )


@in_r("mlogit", ignores=_IGNORED + " deff level")
def multinomial(r: Writer, cmd: Command, *, baseoutcome: str | None = None, rrr: bool = False) -> None:
    sample, outcome, terms = model_sample(r, cmd)
    if r.state.imputation or sample.declared.replicate_df or not (baseoutcome or "0").isdigit():
        raise NotInRError("this form of mlogit")
    model = f".outcome ~ {' + '.join(terms_in_r(r, terms)) or '1'}"
    r.line("used <- subset(cbind(domain$variables, .w = weights(domain) / mean(weights(domain))), .w > 0)")
    heaviest = f"names(which.max(tapply(used$.w, used${name(outcome)}, sum)))"
    base = literal(baseoutcome) if baseoutcome else heaviest
    r.line(f"used$.outcome <- relevel(factor(used${name(outcome)}), {base})")
    settings = {"weights": ".w", "reltol": "1e-14", "maxit": "5000", "MaxNWts": "1e5", "trace": "FALSE"}
    r.note("survey has no multinomial model, so R gives no standard errors.")
    r.line(f"fit <- {called('nnet::multinom', model, 'used', **settings)}")
    r.table(
        "exp(coef(fit))" if rrr else "coef(fit)",
        by={"nnet::multinom": ("estimate",)},
        checked=f"multinomial_table(rows, fit, {literal(outcome)})",
        tolerance=OPTIMISER,
    )
