"""count, summarize, tabstat, table, correlate, ttest and centile, by R's own statistics."""

from collections.abc import Sequence
from typing import Any

from sharestat.engine.data.arguments import row_mask
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.describe import classical, summaries
from sharestat.engine.describe.summaries import Names
from sharestat.engine.describe.weighting import Weights
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call


def rows_code(
    r: RScript,
    data: Any,
    where: Any,
    weight: str | Weights | None = None,
    imputation: str | None = None,
    complete: Sequence[str] = (),
    kind: str = "aweight",
) -> Code:
    """R's counterpart of `Rows`. ``kind`` is that of a weight which is given without one."""
    r.use("descriptives")
    given = summaries.Rows.of(data, where, weight, imputation, kind)
    data, weight, imputation = given.data, given.weights, given.imputation
    return call(
        "described_rows",
        len(data),
        r.mask(None if where is None else row_mask(data, where)),
        weight and r.column(weight.values),
        weight.kind if weight else "none",
        imputation and r.column(data[imputation]),
        call("list", *(r.column(data[name]) for name in complete)),
    )


def vectors_code(r: RScript, data: Dataset, names: Sequence[str]) -> Code:
    """Numeric vectors, in which text is missing."""
    columns = (data[name] for name in names)
    return call(
        "list", *(Code(f"rep(NA_real_, {len(data)})") if c.is_string else r.column(c) for c in columns)
    )


def _columns(statistics: Sequence[str], main: str) -> dict[str, str]:
    return {"estimate" if name == main else name: name for name in statistics}


@translates(summaries.count)
def count(r: RScript, data: Any, where: Any) -> Code:
    return call("check_count", rows_code(r, Dataset.of(data), where))


@translates(summaries.summarize)
def summarize(r: RScript, data: Any, variables: Names, detail: bool, **rows: Any) -> Code:
    base, data = rows_code(r, data, **rows), Dataset.of(data)
    names, columns = (
        names_of(variables) or data.names,
        _columns(summaries.DETAILED if detail else summaries.BRIEF, "mean"),
    )
    return call("check_statistics", base, vectors_code(r, data, names), names, columns)


@translates(summaries.tabstat)
def tabstat(
    r: RScript,
    data: Any,
    variables: Names,
    statistics: Sequence[str],
    by: Names,
    casewise: bool,
    missing: bool,
    totals: bool,
    **rows: Any,
) -> Code:
    given, data, names, by = data, Dataset.of(data), names_of(variables), names_of(by)
    return call(
        "check_statistics",
        rows_code(r, given, complete=[*(names if casewise else ()), *(() if missing else by)], **rows),
        vectors_code(r, data, names),
        names,
        _columns(names_of(statistics), "mean" if "mean" in names_of(statistics) else names_of(statistics)[0]),
        groups=r.frame(data, by, keyed=by),
        by=r.names(by),
        totals=bool(by) and totals,
    )


@translates(summaries.table)
def table(
    r: RScript,
    data: Any,
    by: Names,
    cells: Sequence[tuple[str, str | None]],
    missing: bool,
    totals: bool,
    **rows: Any,
) -> Code:
    base, data = rows_code(r, data, complete=() if missing else names_of(by), **rows), Dataset.of(data)
    by, names = names_of(by), [summaries.cell_name(*cell) for cell in cells]
    contents = {
        column: {"statistic": statistic, "x": variable and r.column(data[variable])}
        for column, (statistic, variable) in zip(["estimate", *names[1:]], cells, strict=True)
    }
    margins = call("list", *(r.names(kept) for kept in (summaries.margins_of(by) if totals else ())))
    return call("check_cells", base, contents, names[0], r.frame(data, by, keyed=by), r.names(by), margins)


@translates(classical.correlate, by={"stats::cov.wt": ("estimate",)})
def correlation_code(
    r: RScript,
    data: Any,
    variables: Names,
    pairwise: bool,
    covariance: bool,
    adjust: str | None,
    ranked: bool = False,
    **rows: Any,
) -> Code:
    data, names = Dataset.of(data), names_of(variables)
    base, keys = rows_code(r, data, complete=() if pairwise else names, **rows), r.names(["variable", "with"])
    options = {"pairwise": pairwise, "covariance": covariance, "adjust": adjust or "none", "ranked": ranked}
    return call("check_correlations", base, vectors_code(r, data, names), names, keys, **options)


@translates(classical.ttest)
def ttest(
    r: RScript,
    data: Any,
    variable: str,
    against: float | str,
    by: str | None,
    where: Any,
    weight: Any,
    **options: Any,
) -> Code:
    data, other = Dataset.of(data), against if isinstance(against, str) and not by else None
    return call(
        "check_ttest",
        rows_code(r, data, where, weight, kind="cases"),
        r.column(data[variable]),
        other and r.column(data[other]),
        terms=[variable, other or variable],
        null=0 if other else against,
        groups=by and r.column(data[by]),
        by=by and r.name(by),
        **options,
    )


@translates(classical.centile)
def centile(r: RScript, data: Any, variables: Names, where: Any, **options: Any) -> Code:
    data, names = Dataset.of(data), names_of(variables)
    base = rows_code(r, data, where)
    return call("check_centiles", base, vectors_code(r, data, names), names, r.name("percentile"), **options)
