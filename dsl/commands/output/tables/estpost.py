"""`estpost`, the add-on that copies a command's numbers to e(), for `esttab`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import stacking, weights_of
from sharestat.dsl.commands.output.requests import spelled
from sharestat.dsl.declarations.argument_kinds import VARLIST, Kind
from sharestat.dsl.declarations.command import Command, Rewritten
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.runtime.interpreter import parsed, results_of
from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.dsl.runtime.posted_tables import is_table, posted_table
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.intervals import t_probability
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.report.columns import Row
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.grammar import variables_of

_OWN_OPTIONS = ["LISTwise|CASEwise", "Quietly", "ESample", "ELabels", "MATrix", "NOHalf", "NOTotal"]
_KINDS = ["SUmmarize", "tabstat", "TAbulate", "ttest", "CORrelate"]
_MORE_THAN_NAMES = re.compile(r"\s(?:if|in)\b|\[|,|$")


@dataclass(frozen=True)
class _Posting(Rewritten):
    """The command as it runs alone, and what only `estpost` understands."""

    kind: str | None = None
    own: frozenset[str] = frozenset()
    variables: Text | None = None
    """Those of ttest or correlate, of which the command itself has none or one."""


def _posting(text: Text) -> _Posting:
    text = text[text.value.startswith(":") :].strip()
    kind, own, value = spelled(re.split(r"\W", text.value)[0], _KINDS), set(), text.value
    start = len(text) - len(text.split(",", 1)[1]) if len(text.split(",", 1)) > 1 else len(text)
    for match in re.finditer(r"\w+(?!\w*\s*\()(?![^(]*\))", value[start:]):
        if name := spelled(match[0], _OWN_OPTIONS):
            own.add(name)
            value = value[: start + match.start()] + " " * len(match[0]) + value[start + match.end() :]
    text, variables = replace(text, value=value).strip(), None
    if kind in ("ttest", "correlate") and (end := _MORE_THAN_NAMES.search(text.value)):
        variables = text[len(text.words()[0]) : end.start()].strip()
        text = _about(text, variables, variables.words()[0].value) if kind == "ttest" and variables else text
    return _Posting(text, kind, frozenset(own), variables)


def _about(text: Text, old: Text, new: str) -> Text:
    """The same command about other variables."""
    start = text.value.index(old.value, len(text.words()[0]))
    return Text.join([text[:start], old.standing_for(new), text[start + len(old) :]])


@command(
    "estpost",
    "Programming",
    "Run a command and copy its numbers to e(), for `esttab`.",
    'estpost summarize age poorhealth\nesttab, cells("count mean sd") noobs',
    arguments=Kind("command", _posting),
    form="raw",
    by="each",
)
def estpost(session: Session, cmd: Command) -> list[Result]:
    """That is done for summarize, tabstat, tabulate, ttest, correlate and svy: tabulate. With the option
    listwise, only the rows that have all the variables count."""
    posting: _Posting = cmd.arguments
    inner = replace(parsed(session, posting.text), by=cmd.by, only=cmd.only)
    names = _variables(session, posting, inner)
    if "listwise" in posting.own and names:
        complete = session.data.complete(names)
        inner = replace(inner, only=complete if cmd.only is None else complete & cmd.only)
    results = results_of(session, inner)
    result, posted = results[0] if len(results) == 1 else None, {}
    if result and is_table(result):
        posted = Posted(result).stored() | posted_table(result)
        del posted["V"], posted["deff"]
    elif result and posting.kind in ("summarize", "tabstat"):
        posted = _statistics(result, inner, "nototal" not in posting.own)
        used = session.rows(inner) & ~np.all([session.data[name].missing for name in _plain(result)], axis=0)
        if result.levels and not inner.keywords.get("missing"):
            used &= session.data.complete(list(result.levels))
        posted |= {"N": _observations(session, inner, used)}
    elif result and posting.kind == "tabulate" and {"percent", "cell"} & result.values.keys():
        posted = _frequencies(result, "nototal" not in posting.own)
    elif posting.kind == "ttest" and "by" in inner.keywords:
        results, posted = _tests(session, posting, inner, names)
    elif posting.kind == "correlate" and len(names) > 1:
        posted = _correlations(session, posting, inner, names)
        if result and posted["N"] > result.stats["n"]:
            session.note(
                "`estpost` keeps each correlation on the rows that have its pair, so `esttab` will differ "
                "from `correlate`. The option listwise uses complete rows for both."
            )
    else:
        session.note("`estpost` copies nothing to e() here. `export results` writes tables of results.")
    session.estimates = replace(results[0], joint=None) if results else None
    session.estimated = posted
    return [] if "quietly" in posting.own else results


def _variables(session: Session, posting: _Posting, inner: Command) -> list[str]:
    if posting.variables:
        return (
            VARLIST.parse(posting.variables).expand(session.data)
            if "=" not in posting.variables.value
            else []
        )
    if posting.kind not in ("summarize", "tabstat") or "listwise" not in posting.own:
        return []
    named: Any = inner.resolved(session).arguments or session.data.names
    return list(named) if isinstance(named[0], str) else list(variables_of(named))


def _plain(result: Result) -> set[str]:
    """The variables of a summary, whose terms may be levels of factors."""
    return {name for term in result.terms for name, _ in Row.named(term).parts}


def _observations(session: Session, inner: Command, used: Any) -> float:
    """The rows of one imputation, or the sum of their frequencies."""
    weights = weights_of(session, inner, used, "aweight fweight iweight pweight")
    counts = (
        np.nan_to_num(weights.values)
        if weights and weights.kind == "fweight"
        else weights.usable
        if weights
        else 1
    )
    numbers = [session.data.numeric(name) for name in stacking(session)]
    return float(np.sum((used & (numbers[0] == numbers[0].max()) if numbers else used) * counts))


def _vectors(names: Sequence[str], columns: Mapping[str, Any]) -> dict[str, Any]:
    return {name: Matrix.of([values], ["y1"], names) for name, values in columns.items()}


def _level(result: Result, variable: str, level: Level | None) -> str:
    """A label that can be part of a name, with its code if the total or another level has the same."""
    labels = {
        key: "Total" if key is None else result.level_label(variable, key).replace(":", " ")
        for key in {*result.levels[variable], level, None}
    }
    label = labels.pop(level)
    return f"{label} ({level_text(level)})" if level is not None and label in labels.values() else label


def _statistics(result: Result, inner: Command, totals: bool) -> dict[str, Any]:
    """A vector for each statistic; or with ``columns(variables)``, one for each variable."""
    whole = result.with_totals() if totals else result
    asked = inner.keywords.get("statistics", ["mean"])
    of_tabstat = inner.declaration.name == "tabstat"
    stata = {"n": "count", "estimate": "mean" if "mean" in asked else asked[0]} | (
        {} if of_tabstat else {"variance": "Var"}
    )
    columns = {stata.get(name, name): values for name, values in whole.values.items()}
    groups = [
        " ".join(_level(result, v, keys[i]) for v, keys in whole.levels.items()) for i in range(len(whole))
    ]
    variables = list(dict.fromkeys(whole.terms))
    across = inner.keywords.get("columns", "variables" if len(variables) > 1 else "statistics")
    if of_tabstat and across == "variables":
        names = [f"{group}:{name}".lstrip(":") for group in dict.fromkeys(groups) for name in columns]
        table = np.column_stack(list(columns.values())).reshape(-1, len(variables), len(columns))
        return _vectors(names, {name: table[:, i].ravel() for i, name in enumerate(variables)})
    alone = len(variables) == 1 and whole.levels
    names = [
        group if alone else f"{group}:{term}".lstrip(":")
        for group, term in zip(groups, whole.terms, strict=True)
    ]
    return _vectors(names, columns)


def _frequencies(result: Result, totals: bool) -> dict[str, Any]:
    whole = result.with_totals() if totals else result
    down, *across = result.levels
    if across:  # down each column in turn
        order = list(dict.fromkeys(whole.levels[across[0]]))
        whole = whole.take(sorted(range(len(whole)), key=lambda i: order.index(whole.levels[across[0]][i])))
    names = [
        ":".join(_level(result, v, whole.levels[v][i]) for v in (*across, down)) for i in range(len(whole))
    ]
    stata = {
        "estimate": "b",
        "percent": "pct",
        "cell": "pct",
        "cumulative": "cumpct",
        "column": "colpct",
        "row": "rowpct",
    }
    columns = {stata[name]: values for name, values in whole.values.items() if name in stata}
    return _vectors(names, columns) | {"N" if name == "n" else name: v for name, v in result.stats.items()}


def _returned(
    session: Session, posting: _Posting, inner: Command, names: str
) -> tuple[list[Result], dict[str, Any]]:
    """Run the command about other variables."""
    assert posting.variables is not None
    own = posting.variables.words()[0] if posting.kind == "ttest" else posting.variables
    again = replace(parsed(session, _about(posting.text, own, names)), by=inner.by, only=inner.only)
    return results_of(session, again), dict(session.returned)


def _tests(
    session: Session, posting: _Posting, inner: Command, names: Sequence[str]
) -> tuple[list[Result], dict[str, Any]]:
    runs = [_returned(session, posting, inner, name) for name in names]
    kept = ("se", "t", "df_t", "p_l", "p", "p_u", "N_1", "mu_1", "N_2", "mu_2")
    columns = {name: np.array([returned[name] for _, returned in runs]) for name in kept}
    columns |= {"b": columns["mu_1"] - columns["mu_2"], "count": columns["N_1"] + columns["N_2"]}
    return [r for results, _ in runs for r in results], _vectors(names, columns) | {
        "N": columns["count"].max()
    }


def _correlations(
    session: Session, posting: _Posting, inner: Command, names: Sequence[str]
) -> dict[str, Any]:
    """Of the first variable with the others, or with ``matrix`` of all pairs; each on the rows that have
    both."""
    pairs = [(names[0], other) for other in names[1:]]
    if "matrix" in posting.own:
        every = [(a, b) for a in names for b in names]
        pairs = (
            every
            if "nohalf" in posting.own
            else [(a, b) for a, b in every if a == b or (a, b) in combinations(names, 2)]
        )
    rho, n = np.empty((2, len(pairs)))
    for i, (a, b) in enumerate(pairs):
        returned = _returned(session, posting, inner, f"{a} {b}")[1] if a != b else {"rho": 1, "N": np.nan}
        rho[i], n[i] = returned["rho"], returned["N"]
    with np.errstate(all="ignore"):
        p = t_probability(rho * np.sqrt((n - 2) / (1 - rho**2)), n - 2)
    labels = [f"{a}:{b}" if "matrix" in posting.own else b for a, b in pairs]
    return _vectors(labels, {"b": rho, "rho": rho, "p": p, "count": n}) | {"N": float(np.nanmax(n))}
