"""count, summarize and tabstat."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.commands.data.common import (
    chosen,
    no_effect,
    stacking,
    weights_of,
)
from sharestat.dsl.commands.estimates.factor_columns import FACTOR_LIST, plain_names, with_indicators
from sharestat.dsl.declarations.argument_kinds import (
    FORMAT,
    INTEGER,
    VARLIST,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import abbreviates
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.describe import summaries
from sharestat.engine.describe.statistics import STATISTICS, percent_of
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

DESCRIPTIVE: dict[str, Any] = {"clauses": "if in weight", "by": "each"}
_RETURNED = {"n": "N", "estimate": "mean", "variance": "Var"}
_SPELLINGS = {
    "Mean": "mean", "COunt": "n", "N": "n", "SUm": "sum", "total": "sum", "MAx": "max", "MIn": "min",
    "Range": "range", "Variance": "variance", "SEMean": "semean", "SKewness": "skewness",
    "Kurtosis": "kurtosis", "MEDian": "p50", "SEBinomial": "sebinomial", "SEPoisson": "sepoisson",
    "sumw": "sum_w",
}  # fmt: skip


def unweighted_note(session: Session, cmd: Command, result: Result) -> Result:
    """Say that a result does not use the design that `csplan` declared, or the imputations."""
    if session.imputations and not stacking(session):
        result = result.noting("As in Stata, this takes the chosen rows of all imputations as one sample.")
    if not session.declared or session.declared.needs_prefix or cmd.unweighted:
        return result
    name = cmd.declaration.name
    how = (
        "uses the weights in brackets, not the declared design"
        if cmd.weight
        else "is unweighted: it ignores the declared design"
    )
    return result.noting(
        f"{name} {how}. For estimates of the population, use `mean`, `quantile` or `regress`."
    )


def selection_of(session: Session, cmd: Command, kinds: str) -> dict[str, Any]:
    rows = chosen(session, cmd)
    weight, imputation = weights_of(session, cmd, rows, kinds), next(iter(stacking(session)), None)
    return {"where": None if rows.all() else rows, "weight": weight, "imputation": imputation}


def shown(result: Result, form: object = None, *, transposed: bool = False) -> Result:
    """With seven digits, or the decimals of a fixed format."""
    fixed = isinstance(form, str) and form.rstrip("c").endswith("f")
    decimals = int(str(form).replace(",", ".").partition(".")[2].rstrip("fc")) if fixed else None
    return result.shown(
        decimals=decimals, all_decimals=fixed, digits=None if fixed else 7, transposed=transposed
    )


@command("COUnt", "Describing data", "Count rows.", "count if age >= 80", clauses="if in", by="each")
def count(session: Session, cmd: Command) -> Result:
    """The count is left in r(N). It is of all rows of stacked imputations."""
    result = summaries.count(session.data, where=session.rows(cmd))
    session.returned = {"N": float(result.values["n"][0])}
    return result.noting("This counts the rows of all imputations.") if session.imputations else result


@command(
    "SUmmarize|summarise",
    "Describing data",
    "Means, standard deviations and ranges, without the design.",
    "summarize age, detail",
    arguments=optional(FACTOR_LIST),
    options=[
        Option("Detail", "Add percentiles, skewness and kurtosis."),
        Option("MEANonly", "Print nothing, and only leave the results in r()."),
        Option("Format", "Show the decimals of the first variable's display format."),
        no_effect("SEParator", INTEGER),
        *(no_effect(flag) for flag in ("BASElevels", "ALLBASElevels", "NOFVLABel", "vsquish")),
    ],
    **DESCRIPTIVE,
)
def summarize(
    session: Session,
    cmd: Command,
    *,
    detail: bool = False,
    meanonly: bool = False,
    format: bool = False,
    **_layout: object,
) -> Result | None:
    """It takes aweights, fweights and iweights. The last variable's results are left in r(N), r(sum_w),
    r(mean), r(Var), r(sd), r(min), r(max) and r(sum), and with detail r(p1) to r(p99), r(skewness) and
    r(kurtosis). Of stacked imputations it gives the average of each figure. A factor such as i.educ
    gives the share of each level."""
    if detail and meanonly:
        raise ShareError("detail and meanonly exclude each other", "Give one of them.", "meanonly")
    selection = selection_of(session, cmd, "aweight fweight" + " iweight" * (not detail))
    data, names = session.data, cmd.arguments and plain_names(cmd.arguments)
    if cmd.arguments and not names:
        design, names = with_indicators(Design.of(data, Plan()).where(selection["where"]), cmd.arguments)
        data = design.data
    result = summaries.summarize(data, names, detail=detail, **selection)
    session.returned = {_RETURNED.get(k, k): float(v[-1]) for k, v in result.values.items() if len(v)}
    if meanonly:
        return None
    form = data[result.terms[0]].meta.format if format and len(result) else None
    return unweighted_note(session, cmd, shown(result, form, transposed=detail))


def statistic_named(word: Text) -> str:
    """The engine's name for a statistic, from any of Stata's."""
    name = word.value.lower()
    for spelling, meaning in _SPELLINGS.items():
        if abbreviates(name, spelling):
            return meaning
    if name in STATISTICS or percent_of(name):
        return name
    raise word.locate(unknown("statistic", word.value, [*STATISTICS, "count", "p25"]))


def _statistics(text: Text) -> list[str]:
    text = Text(text.value.replace(",", " "), text.source, text.offsets)
    names = [["p25", "p50", "p75"] if word.value == "q" else [statistic_named(word)] for word in text.words()]
    return list(dict.fromkeys(name for some in names for name in some))


@command(
    "tabstat",
    "Describing data",
    "A table of chosen statistics, without the design.",
    "tabstat age, by(country) statistics(n mean sd p50)",
    arguments=VARLIST,
    options=[
        Option("by", "A row for each group of these variables.", VARLIST),
        Option("Statistics|STATS", "The statistics; the mean by default.", Kind("statistics", _statistics)),
        Option("Columns", "What runs across the table.", choice("Variables", "Statistics", "stats")),
        Option("Format", "The decimals to show, as in %9.2f.", optional(FORMAT)),
        Option("CASEwise|LISTwise", "Use only rows that have all the variables."),
        Option("NOTotal", "Leave out the row for all groups together."),
        Option("Missing", "Take missing values of by() as groups."),
        Option("save", "Leave the tables in r(StatTotal), r(Stat1), r(name1) and so on."),
        no_effect("LOngstub"),
        no_effect("NOSEParator"),
        no_effect("LAbelwidth", INTEGER),
        no_effect("VArwidth", INTEGER),
    ],
    **DESCRIPTIVE,
)
def tabstat(
    session: Session,
    cmd: Command,
    *,
    by: Sequence[str] = (),
    statistics: Sequence[str] = ("mean",),
    columns: str = "statistics",
    format: str | bool = False,
    casewise: bool = False,
    nototal: bool = False,
    missing: bool = False,
    save: bool = False,
    **_layout: object,
) -> Result:
    """The statistics are mean, count (or n), sum, min, max, range, sd, variance, cv, semean, skewness,
    kurtosis, median, iqr, p1 to p99, and q for the three quartiles. It takes aweights and fweights."""
    options: dict[str, Any] = {"by": by, "casewise": casewise, "missing": missing, "totals": not nototal}
    selection = selection_of(session, cmd, "aweight fweight")
    result = summaries.tabstat(session.data, cmd.arguments, statistics=statistics, **options, **selection)
    session.returned = _saved(result, cmd.arguments, statistics) if save else {}
    form = session.data[cmd.arguments[0]].meta.format if format is True else format
    return unweighted_note(session, cmd, shown(result, form, transposed=columns == "variables"))


def _saved(result: Result, names: Sequence[str], statistics: Sequence[str]) -> dict[str, Any]:
    def matrix(source: Result, start: int) -> pd.DataFrame:
        cells = np.array([column[start : start + len(names)] for column in source.values.values()])
        return pd.DataFrame(cells, ["N" if name == "n" else name for name in statistics], names)

    saved: dict[str, Any] = {}
    for number, start in enumerate(range(0, len(result), len(names)) if result.levels else (), 1):
        saved[f"Stat{number}"] = matrix(result, start)
        saved[f"name{number}"] = " ".join(
            result.level_label(n, keys[start]) for n, keys in result.levels.items()
        )
    whole = result.totals if result.levels else result
    return saved | ({"StatTotal": matrix(whole, 0)} if whole else {})
