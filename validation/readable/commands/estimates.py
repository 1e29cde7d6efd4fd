"""Means, totals, ratios, proportions and tables."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import variable_name
from sharestat.validation.readable.code import called, formula, name, vector
from sharestat.validation.readable.commands.describing import frequencies
from sharestat.validation.readable.designs import VARIANCE_OPTIONS, Sample, sample_of
from sharestat.validation.readable.estimates import (
    Fitted,
    deff_of,
    grouped,
    groups_of,
    na_rm,
    plain_levels,
    plain_variables,
    rows_of,
    tidied,
)
from sharestat.validation.readable.registry import NotInRError, in_r, refuse
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import CLOSED_FORM, ITERATIVE
from sharestat.validation.rscript import literal

_SHOWN = (
    "se ci cv obs proportion pearson wrap nokey format nomarginals vertical stubwidth cellwidth csepwidth"
)
_SHARES = ("cell", "row", "column", "count")


def _tolerance(sample: Sample) -> float:
    return ITERATIVE if sample.declared.calibration else CLOSED_FORM


def _with_deff(rows: str, deff: str | None) -> str:
    return f"cbind({rows}, deff = design_effects(fit))" if deff else rows


@in_r("mean", "total", ignores=VARIANCE_OPTIONS)
def mean(
    r: Writer,
    cmd: Command,
    *,
    over: Sequence[str] = (),
    level: float | None = None,
    deff: bool = False,
    null: float | None = None,
    stdize: str | None = None,
    stdweight: str | None = None,
) -> None:
    variables, function = plain_variables(cmd), f"svy{cmd.declaration.name}"
    sample = sample_of(r, cmd, [*variables, *cmd.by, *over, *filter(None, [stdize, stdweight])])
    by, effect = groups_of(cmd, over, sample), deff_of(sample, deff)
    if stdize and stdweight:
        _standardise(r, sample, stdize, stdweight, by)
    if sample.classical and (function == "svytotal" or (by and (len(variables) > 1 or r.state.imputation))):
        raise NotInRError("textbook standard errors of totals, or of several variables in groups")
    if sample.classical and by:
        each = tidied(
            r, f"lm({name(variables[0])} ~ 1, domain$variables)", rows_of(variables), sample.df(), level
        )
        rows = called("each_group", "domain", formula(by), f"function(domain) {each}")
        r.table(rows, by={"stats::lm": ("estimate", "se")}, checked=sample.checked())
        return
    estimate = partial(grouped, function, formula(variables), by, na_rm=na_rm(sample))
    inline = by and not effect
    r.line(*[] if inline else [f"fit <- {estimate(deff=effect)}"])
    rows = _with_deff(
        tidied(r, estimate() if inline else "fit", rows_of(variables), sample.df(by), level), effect
    )
    joint = estimate(covmat="TRUE") if by else "fit"
    naming = partial(_mean_named, variables, by)
    if not (by and sample.declared.masked):  # svyby then fails, or takes the groups for independent
        r.change(fitted=Fitted(sample, sample.df(), naming, joint, tolerance=_tolerance(sample)))
    r.table(
        rows if null is None else f"tested({rows}, {literal(null)})",
        by={f"survey::{function}": ("estimate", "se", "deff")},
        checked=sample.checked(),
        tolerance=_tolerance(sample),
    )


def _standardise(r: Writer, sample: Sample, strata: str, weight: str, by: Sequence[str]) -> None:
    if sample.rules == "ordinary" or sample.declared.keeps_rows or sample.declared.replicate_df:
        raise NotInRError("stdize() with this design")
    crossed = f"table(domain$variables[{vector([strata, *by])}])"
    r.hidden(f'if (any({crossed} == 0)) stop("a group lacks a standard stratum")')
    shares = f"with(domain$variables, c(tapply({name(weight)}, {name(strata)}, mean)))"
    r.line(f"domain <- svystandardize(domain, {formula([strata])}, {formula(by)}, {shares})")


def _mean_named(variables: Sequence[str], by: Sequence[str], typed: str) -> str:
    """``c.y@1.sex`` is 1 for ``svyby``, or 1:y if there are several variables."""
    match = re.fullmatch(r"(?:c\.)?(\w+)(?:@(.+))?", typed)
    levels = dict(part.rpartition(".")[::-2] for part in match[2].split("#")) if match and match[2] else {}
    if not match or match[1] not in variables or set(levels) != set(by):
        raise NotInRError(f"the name {typed}")
    group = ".".join(levels[own].removesuffix("bn") for own in by)
    return match[1] if not by else group if len(variables) == 1 else f"{group}:{match[1]}"


@in_r("ratio", ignores=VARIANCE_OPTIONS + " deff")
def ratio(r: Writer, cmd: Command, *, over: Sequence[str] = (), level: float | None = None) -> None:
    if not cmd.arguments or len(cmd.arguments) > 1:
        raise NotInRError("several ratios in one command")
    title, *sides = cmd.arguments[0]
    top, bottom = (variable_name(side, r.data) for side in sides)
    sample = sample_of(r, cmd, [top, bottom, *cmd.by, *over])
    by = groups_of(cmd, over, sample)
    if by:
        fit = grouped("svyratio", formula([top]), by, denominator=formula([bottom]), na_rm=na_rm(sample))
    else:
        fit = called("svyratio", formula([top]), formula([bottom]), "domain", na_rm=na_rm(sample))
    r.line(f"fit <- {fit}")
    r.table(
        tidied(r, "fit", rows_of([title or f"{top}/{bottom}"]), sample.df(by), level),
        by={"survey::svyratio": ("estimate", "se")},
        checked=sample.checked(),
        tolerance=_tolerance(sample),
    )


def _factors(r: Writer, sample: Sample, variables: Sequence[str], bases: Sequence[str] = ()) -> None:
    """The levels are those of the whole domain, whichever group is estimated. ``bases`` only form groups."""
    domain = r.step.lines.pop().removeprefix("domain <- ")
    if sample.declared.keeps_rows and not sample.whole:  # which keeps the rows outside the domain
        r.line(f"domain <- {domain}")
        domain, made = (
            "domain",
            [f"{own} = factor(replace({own}, weights(domain) == 0, NA))" for own in variables],
        )
    else:
        made = [f"{own} = factor({own})" for own in variables if own not in bases]
    r.line(f"domain <- {called('update', domain, *made)}")


def _cells(
    r: Writer,
    sample: Sample,
    shown: Sequence[str],
    by: Sequence[str],
    term: str,
    *,
    count: bool = False,
    percent: bool = False,
    level: float | None = None,
    deff: str | None = None,
) -> tuple[str, str]:
    """Code for the estimates of the cells of some factors, and for their table from ``fit``."""
    of = formula(shown) if len(shown) == 1 else f"~interaction({', '.join(map(name, shown))})"
    fit = grouped("svytotal" if count else "svymean", of, by, na_rm=na_rm(sample), deff=deff)
    levels = {own: f"levels(domain$variables${name(own)})" for own in shown}
    scales = {"logit": None if count else "TRUE", "scale": "100" if percent and not count else None}
    return fit, _with_deff(tidied(r, "fit", rows_of([term], levels), sample.df(by), level, **scales), deff)


@in_r("proportion", ignores=VARIANCE_OPTIONS)
def proportion(
    r: Writer,
    cmd: Command,
    *,
    over: Sequence[str] = (),
    level: float | None = None,
    deff: bool = False,
    percent: bool = False,
) -> None:
    if not cmd.arguments or len(cmd.arguments) > 1 or len(cmd.arguments[0]) > 1:
        raise NotInRError("several variables in one command")
    (variable,) = plain_levels([cmd.arguments[0][0].variable])
    sample = sample_of(r, cmd, [variable, *cmd.by, *over])
    if sample.classical:
        raise NotInRError("textbook standard errors of proportions")
    by = groups_of(cmd, over, sample)
    _factors(r, sample, [variable])
    fit, rows = _cells(
        r, sample, [variable], by, variable, percent=percent, level=level, deff=deff_of(sample, deff)
    )
    r.line(f"fit <- {fit}")
    r.table(
        rows,
        by={"survey::svymean": ("estimate", "se", "deff")},
        checked=sample.checked(percent=literal(percent)),
        tolerance=_tolerance(sample),
    )


@in_r("tabulate", ignores=f"{VARIANCE_OPTIONS} {_SHOWN}")
def tabulate(r: Writer, cmd: Command, **options: Any) -> None:
    declared = r.state.declared
    if not cmd.arguments:
        raise NotInRError("showing the last estimates again")
    if cmd.svy is None and (declared is None or declared.needs_prefix or cmd.unweighted):
        frequencies(r, cmd)
        return
    variables = plain_levels(cmd.arguments)
    shares = [share for share in _SHARES if options.pop(share, False)] or ["cell"]
    over, percent, level = options.pop("over", ()), options.pop("percent", False), options.pop("level", None)
    deff, tested = options.pop("deff", False), not options.pop("notest", False) and len(variables) == 2
    refuse(options)
    shares += ["cell"] if percent and shares == ["count"] else []
    if len(variables) == 1:
        shares = list(dict.fromkeys("cell" if share == "column" else share for share in shares))
    if (len(variables) == 1 and "row" in shares) or (r.state.imputation and len(shares) > 1):
        raise NotInRError("these shares")
    sample = sample_of(r, cmd, [*variables, *cmd.by, *over])
    by = groups_of(cmd, over, sample)
    only_bases = (
        {"row": variables[:1], "column": variables[1:]}.get(shares[0], []) if len(shares) == 1 else []
    )
    _factors(r, sample, variables, only_bases)
    for share in shares:
        base = {"row": variables[:1], "column": variables[1:]}.get(share, [])
        own = {"count": share == "count", "percent": percent, "level": level, "deff": deff_of(sample, deff)}
        shown = [variable for variable in variables if variable not in base]
        fit, rows = _cells(r, sample, shown, [*by, *base], variables[-1], **own)
        test = tested and share == shares[-1] and not r.leave_out_tests and not r.state.imputation
        r.line(f"fit <- {fit}")
        margins = called(
            "table_margins",
            "domain",
            *map(literal, (variables, by, base, share == "count")),
            f"function(by) {sample.df([]) if sample.df(variables) == sample.df([]) else 'df_of(domain, by)'}",
            literal((r.state.level if level is None else level) / 100),
            literal(percent and share != "count"),
            own["deff"],
        )
        chisq = called("svychisq", formula(variables), "domain")
        r.table(
            rows,
            by={"survey::svytotal" if share == "count" else "survey::svymean": ("estimate", "se", "deff")}
            | {"survey::svychisq": ("F", "df1")},
            checked=sample.checked(
                percent=literal(percent and share != "count"),
                totals=margins,
                test=called("rao_scott", chisq, "domain", literal(variables), sample.df())
                if test and not by
                else None,
            ),
            tolerance=_tolerance(sample),
        )
        if test and by:
            each = f'function(domain) {chisq}[c("statistic", "p.value")]'
            r.printed(called("each_group", "domain", formula(by), each))
        elif test:
            r.printed(chisq)
