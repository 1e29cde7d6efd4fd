"""Counts, summaries and frequencies, which use no design."""

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import all_of, called, name, vector
from sharestat.validation.readable.estimates import plain_levels, plain_variables
from sharestat.validation.readable.expressions import Scope
from sharestat.validation.readable.registry import NotInRError, in_r, refuse
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_RETURNED = {
    "N": "n",
    "mean": "estimate",
    "sd": "sd",
    "Var": "variance",
    "min": "min",
    "max": "max",
    "sum": "sum",
}


def selected(r: Writer, cmd: Command, *conditions: str) -> str:
    """Code for the rows that a command without a design uses."""
    if cmd.weight or r.state.imputation:
        raise NotInRError("weights or imputations here")
    rows = all_of([Scope(r).rows(cmd), *conditions])
    return called("subset", "d", rows) if rows else "d"


@in_r("count")
def count(r: Writer, cmd: Command) -> None:
    r.line(f".returned <- list(N = nrow({selected(r, cmd)}))")
    r.change(returned=frozenset({"N"}))
    r.table(
        'data.frame(term = "count", estimate = .returned$N, n = .returned$N)',
        by={"base::nrow": ("estimate", "n")},
    )


@in_r("summarize", ignores="format meanonly")
def summarize(r: Writer, cmd: Command) -> None:
    names = plain_variables(cmd) if cmd.arguments else r.data.names
    if any(r.is_text(own) for own in names):
        raise NotInRError("a summary of text")
    r.line(f"summary <- summarised({selected(r, cmd)}[{vector(names)}])")
    r.line(
        f".returned <- with(tail(summary, 1), list({', '.join(f'{a} = {b}' for a, b in _RETURNED.items())}))"
    )
    r.change(returned=frozenset(_RETURNED))
    r.table("summary", by={"base R": tuple(_RETURNED.values())}, checked="result(transform(rows, sum_w = n))")


def frequencies(r: Writer, cmd: Command) -> None:
    """``tabulate`` without a design."""
    options = {
        word: value
        for word, value in cmd.keywords.items()
        if word not in ("row", "column", "cell", "nolabel", "nokey", "nofreq")
    }
    tested = options.pop("chi2", False)
    refuse(options)
    if cmd.unweighted and r.state.declared and not r.state.declared.needs_prefix and not tested:
        raise NotInRError("unweighted: before a table")
    variables = plain_levels(cmd.arguments)
    if any(name(own) != own or own in ("row", "column", "cell", "expected") for own in variables):
        raise NotInRError("a variable with this name")
    rows = selected(r, cmd, *map(r.known, variables))
    r.line(f"counts <- table({rows}[{vector(variables)}], dnn = {vector(variables)})")
    r.printed("addmargins(counts)")
    for share, margin in (("row", "1"), ("column", "2"), ("cell", None)):
        r.printed(*[f"100 * {called('prop.table', 'counts', margin)}"] if share in cmd.keywords else [])
    r.table(
        "chisq.test(counts, correct = FALSE)" if tested else None,
        by={"base::table": ("estimate",), "stats::chisq.test": ("chi2", "df_chi2", "p")},
        checked=f"frequency_table(counts, {literal(variables[-1])}, rows)",
    )
