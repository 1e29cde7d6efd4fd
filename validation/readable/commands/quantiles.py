"""Quantiles by svyquantile, and indicators of poverty by laeken."""

from collections.abc import Sequence

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, formula, name, vector
from sharestat.validation.readable.designs import VARIANCE_OPTIONS, Sample, sample_of
from sharestat.validation.readable.estimates import groups_of
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal

_AT_TIE = {"average": None, "lower": "min", "upper": "max"}
_INDICATORS = ("threshold", "rate", "gap", "s80s20", "gini")


def in_groups(code: str, by: Sequence[str]) -> str:
    return called("each_group", "domain", formula(by), f"function(domain) {code}") if by else code


@in_r("quantile", ignores=VARIANCE_OPTIONS + " deff")
def quantile(
    r: Writer,
    cmd: Command,
    *,
    p: Sequence[float] = (0.5,),
    rule: str = "average",
    over: Sequence[str] = (),
    level: float | None = None,
) -> None:
    if len(cmd.arguments) > 1 or rule not in _AT_TIE or r.state.imputation:
        raise NotInRError("this form of quantile")
    shares = [own / 100 for own in p] if max(p) > 1 else p
    if not all(0 < share < 1 for share in shares):
        raise NotInRError("a minimum or maximum")
    sample = sample_of(r, cmd, [*cmd.arguments, *cmd.by, *over])
    by, level = groups_of(cmd, over, sample), r.state.level if level is None else level
    own_df = sample.rules == "sharestat" or not by
    r.line(*[] if own_df else [f"df <- {sample.df()}"])
    fit = called(
        "svyquantile",
        formula(cmd.arguments),
        "domain",
        vector(shares),
        alpha=None if level == 95 else f"1 - {literal(level / 100)}",
        qrule=called("first_reaching", _AT_TIE[rule]),
        df=sample.df() if own_df else "df",
        na_rm="TRUE",
    )
    terms = vector(f"p{100 * share:g}" for share in shares)
    values = f'setNames(data.frame({fit}[[1]]), c("estimate", "ci_low", "ci_high", "se"))'
    rows = called(
        "data.frame", f"term = {terms}", values, df=sample.df() if own_df else "df", row_names="NULL"
    )
    r.table(
        in_groups(rows, by),
        by={"survey::svyquantile": ("estimate", "se", "ci_low", "ci_high")},
        checked=sample.checked(),
        tolerance=ITERATIVE,
    )


def values_and_weights(sample: Sample, variable: str) -> tuple[str, str]:
    values = f"domain$variables${name(variable)}"
    if sample.declared.keeps_rows:
        return f"{values}[weights(domain) != 0]", "weights(domain)[weights(domain) != 0]"
    return (
        values,
        'unlist(weights(domain, "sampling"))' if sample.declared.replicate_df else "weights(domain)",
    )


@in_r("inequality", ignores=VARIANCE_OPTIONS + " level")
def inequality(r: Writer, cmd: Command, *, gini: bool = False, over: Sequence[str] = ()) -> None:
    if not gini or r.state.imputation:
        raise NotInRError("other indices than the Gini")
    sample = sample_of(r, cmd, [cmd.arguments, *cmd.by, *over])
    index = called("laeken::gini", *values_and_weights(sample, cmd.arguments))
    r.table(
        in_groups(f'data.frame(term = "gini", estimate = {index}$value / 100)', groups_of(cmd, over, sample)),
        by={"laeken::gini": ("estimate",)},
        checked="result(unfactored(rows))",
        tolerance=ITERATIVE,
    )


@in_r("poverty", ignores=VARIANCE_OPTIONS + " level")
def poverty(
    r: Writer,
    cmd: Command,
    *,
    by: Sequence[str] = (),
    percent: Sequence[float] = (60,),
    indicators: Sequence[str] = _INDICATORS,
) -> None:
    if not set(indicators) <= set(_INDICATORS) or len(percent) > 1 or r.state.imputation:
        raise NotInRError("these indicators")
    sample = sample_of(r, cmd, [cmd.arguments, *cmd.by, *by])
    values, used = values_and_weights(sample, cmd.arguments)
    groups = groups_of(cmd, by, sample)
    r.hidden(in_groups(f"{{ require_no_tie({values}, {used}, {vector(percent)}); 1 }}", groups))
    r.note("Neither laeken nor survey linearises these indicators, so R gives no standard errors.")
    r.note("Where a quantile falls between two values, as it often does with equal weights, laeken takes the")
    r.note("higher and sharestat their mean. The threshold, rate, gap and S80/S20 then differ.")
    rows = in_groups(
        called("poverty_of", values, used, None if percent[0] == 60 else vector(percent)), groups
    )
    r.table(
        rows if set(indicators) == set(_INDICATORS) else f"subset({rows}, term %in% {vector(indicators)})",
        by={"laeken::arpt, arpr, rmpg, qsr and gini": ("estimate",)},
        checked="result(unfactored(rows))",
        tolerance=ITERATIVE,
    )
