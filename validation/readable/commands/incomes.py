"""Poverty in domains or under a fixed line, and indices of inequality. R gives their estimates alone."""

from collections.abc import Sequence

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, formula, name, vector
from sharestat.validation.readable.commands.quantiles import in_groups, values_and_weights
from sharestat.validation.readable.designs import VARIANCE_OPTIONS, sample_of
from sharestat.validation.readable.estimates import groups_of, plain_levels
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal

_USUAL = ("threshold", "rate", "gap", "s80s20", "gini")
_IGNORED = f"{VARIANCE_OPTIONS} level"


def _beyond_laeken(_r: Writer, cmd: Command) -> bool:
    options = cmd.keywords
    return "over" in options or "line" in options or not set(options.get("indicators", ())) <= set(_USUAL)


@in_r("poverty", ignores=_IGNORED, when=_beyond_laeken)
def poverty(
    r: Writer,
    cmd: Command,
    *,
    by: Sequence[str] = (),
    over: Sequence[str] = (),
    line: float | None = None,
    percent: Sequence[float] = (60,),
    indicators: Sequence[str] = _USUAL,
) -> None:
    """Each group of by() has one threshold, which all its rows set, whatever their levels of over()."""
    if not set(indicators) <= {*_USUAL, "fgt1", "fgt2"} or len(percent) > 1 or r.state.imputation:
        raise NotInRError("these indicators")
    if set(over) & {*by, *cmd.by}:
        raise NotInRError("a variable in both by() and over()")
    sample = sample_of(r, cmd, [cmd.arguments, *cmd.by, *by])
    values, weights = values_and_weights(sample, cmd.arguments)
    known = " & ".join(r.known(own) for own in plain_levels(over))
    threshold = called("laeken::arpt", values, weights, p=literal(percent[0] / 100))
    each = called("poverty_under", values, weights, "line")
    untied = f"y <- {values}; w <- {weights}; require_untied(y, w, c(0.2, 0.8)); "
    untied += "require_untied(y[y < line], w[y < line], 0.5); 1"
    if over:
        each, untied = (
            called("each_group", f"subset(domain, {known})", formula(over), f"function(domain) {code}")
            for code in (each, f"{{ {untied} }}")
        )
    r.note("Neither laeken nor survey linearises these indicators, so R gives no standard errors.")
    r.line("indicators <- function(domain) {", f"  line <- {threshold if line is None else literal(line)}")
    r.hidden(untied, *([f"require_untied({values}, {weights}, 0.5)"] if line is None else []))
    first = called(
        "data.frame", *(f"{own} = NA" for own in map(name, over)), term='"threshold"', estimate="line"
    )
    r.line(f"  subset(rbind({first}, {each}), term %in% {vector(indicators)})", "}")
    r.table(
        in_groups("indicators(domain)", groups_of(cmd, by, sample)),
        by={"laeken::arpt, weightedMedian, qsr and gini": ("estimate",)},
        checked="result(unfactored(rows))",
        tolerance=ITERATIVE,
    )


def _beyond_gini(_r: Writer, cmd: Command) -> bool:
    return "gini" not in cmd.keywords or bool(cmd.keywords.keys() & {"ge", "atkinson", "lorenz"})


@in_r("inequality", ignores=_IGNORED, when=_beyond_gini)
def inequality(
    r: Writer,
    cmd: Command,
    *,
    gini: bool = False,
    ge: Sequence[float] = (),
    atkinson: Sequence[float] = (),
    lorenz: Sequence[float] = (),
    over: Sequence[str] = (),
) -> None:
    if r.state.imputation:
        raise NotInRError("indices of imputations")
    if not (gini or ge or atkinson or lorenz):
        gini, ge = True, (0, 1, 2)
    shares = [own / 100 for own in lorenz] if max(lorenz, default=0) > 1 else lorenz
    sample = sample_of(r, cmd, [cmd.arguments, *cmd.by, *over])
    indices = {"gini": "laeken::gini(y, w)$value / 100"} if gini else {}
    indices |= {_term("ge", a): f"entropy_index(y, w, {literal(a)})" for a in ge}
    indices |= {_term("atkinson", e): f"atkinson_index(y, w, {literal(e)})" for e in atkinson}
    indices |= {_term("lorenz", 100 * p): f"lorenz_share(y, w, {literal(p)})" for p in shares}
    r.note("survey has none of these indices, so R gives no standard errors.")
    table = called("data.frame", term=vector(indices), estimate=called("c", *indices.values()))
    r.line(f"indices <- function(y, w) {table}")
    r.table(
        in_groups(
            called("indices", *values_and_weights(sample, cmd.arguments)), groups_of(cmd, over, sample)
        ),
        by={},
        checked="result(unfactored(rows))",
        tolerance=ITERATIVE,
    )


def _term(index: str, parameter: float) -> str:
    """``ge0_5``, ``gem1``."""
    return index + f"{parameter:.10g}".replace(".", "_").replace("-", "m")
