"""What `margins` is asked for, checked against the model: factors, effects and fixed values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from math import isfinite, prod
from typing import Any, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.models.fit import Fit
from sharestat.engine.terms.encoding import Values, required_level
from sharestat.engine.terms.grammar import Part, level_of, terms_of, variable_named

MOST_MARGINS = 5_000
SUMMARIES = re.compile(r"mean|median|min|max|zero|base|asbalanced|asobserved|p[1-9]\d?")
_CLASSES = ("_all", "_factor", "_continuous")
At: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None


@dataclass(frozen=True)
class Scenario:
    """Predictors that are fixed at a value, or at a summary of their own values such as ``mean``."""

    fixed: Mapping[str, Level]
    summaries: Mapping[str, str]

    def describe(self) -> str:
        words = [f"{name} = {level_text(value)}" for name, value in self.fixed.items()]
        for summary in dict.fromkeys(self.summaries.values()):
            words.append(
                f"({summary}) " + " ".join(name for name, own in self.summaries.items() if own == summary)
            )
        return ", ".join(words)


def factor_terms(fit: Fit, text: str) -> list[tuple[Part, ...]]:
    """The terms whose levels get margins. With none, there is the one overall margin."""
    levels = fit.problem.encoding.levels
    marked = re.sub(r"(?<![\w.)])(\w+)(?![\w.(*?~])", r"i.\1", text)
    for word in re.findall(r"(?<=\.)\w+", marked):
        if (name := variable_named(word, fit.problem.data.names, fit.problem.data)) not in levels:
            remedy = f"Write i.{name} in the model, or use dydx({name}), at({name}=...) or over({name})."
            raise ShareError(f"{name} is not a factor of the model", remedy, word)
    terms = list(terms_of(marked, fit.problem.data))
    for part in (part for term in terms for part in term):
        if not part.factor or part.variable not in levels:
            raise ShareError(
                f"{part.variable} is not a factor here", "Use dydx() or at() for it.", part.variable
            )
    return terms or [()]


def cells_of(fit: Fit, term: Sequence[Part]) -> list[dict[str, Level]]:
    known = fit.problem.encoding.levels
    choices = [
        [required_level(level, p.variable, known[p.variable]) for level in p.only] or known[p.variable]
        for p in term
    ]
    require_few(prod(map(len, choices)))
    return [dict(zip((part.variable for part in term), cell, strict=True)) for cell in product(*choices)]


def predictors_named(fit: Fit, words: str | Sequence[str], extras: Sequence[str] = ()) -> list[str]:
    """The model's predictors that some names, wildcards or ``_all``, ``_factor`` and ``_continuous`` mean."""
    encoding, found = fit.problem.encoding, []
    every = [*encoding.variables, *extras]
    classes = dict(
        zip(_CLASSES, (every, list(encoding.levels), [*encoding.continuous, *extras]), strict=True)
    )
    for word in (w for item in names_of(words) for w in ([item] if item in every else item.split())):
        bare = word if word in every else re.sub(r"^[ic]\.", "", word)
        own = classes.get(bare) or [name for name in every if fnmatchcase(name, bare)]
        if not own and bare.isidentifier() and bare not in classes:
            name = variable_named(bare, fit.problem.data.names, fit.problem.data)
            own = [name] if name in every else []
        if not own and bare not in (*classes, "*"):
            raise ShareError(
                f"{word} is not a predictor of the model", f"Those are: {listing(every) or 'none'}.", word
            )
        found += own
    return list(dict.fromkeys(found))


def scenarios_of(fit: Fit, at: At, atmeans: bool, asbalanced: bool) -> list[Scenario]:
    """Every combination of the values in each mapping of ``at``."""
    problem = fit.problem
    scenarios: list[Scenario] = []
    factors, extras = problem.encoding.levels, problem.model.extras
    defaults = {"_all": "mean"} if atmeans else {}
    defaults |= {"_factor": "asbalanced"} if asbalanced else {}
    for given in [at] if isinstance(at, Mapping) else at or [{}]:
        summaries: dict[str, str] = {}
        values: dict[str, list[Level]] = {}
        for key, value in sorted(
            [*defaults.items(), *given.items()], key=lambda item: item[0] not in _CLASSES
        ):
            for name in predictors_named(fit, key, extras):
                if not (isinstance(value, str) and SUMMARIES.fullmatch(value)):
                    values[name] = [
                        _value(fit, name, own) for own in ([value] if np.ndim(value) == 0 else value)
                    ]
                elif value in ("mean", "asobserved") or (value in ("base", "asbalanced")) == (
                    name in factors
                ):
                    summaries[name] = value
                elif key not in _CLASSES:
                    kind = "factor" if name in factors else "continuous variable"
                    raise ShareError(
                        f"({value}) does not apply to the {kind} {name}", "Give it a value.", name
                    )
        summaries = {
            name: own for name, own in summaries.items() if own != "asobserved" and name not in values
        }
        require_few(len(scenarios) + prod(map(len, values.values())))
        cells = product(*map(dict.fromkeys, values.values()))
        scenarios += [Scenario(dict(zip(values, cell, strict=True)), summaries) for cell in cells]
    if not scenarios:
        raise ShareError("at() gives a predictor no value", "Give one or more.", "at")
    return scenarios


def require_few(count: int) -> None:
    if count > MOST_MARGINS:
        raise ShareError(f"there would be over {MOST_MARGINS:,} margins", "Ask for fewer values or groups.")


def _value(fit: Fit, name: str, typed: Any) -> Level:
    level = level_of(typed, fit.problem.data[name], name)
    if name in fit.problem.encoding.levels:
        return required_level(level, name, fit.problem.encoding.levels[name])
    if isinstance(level, str) or not isfinite(level):
        raise ShareError(f"{name} cannot be set to a missing value", "Give a number.", name)
    return level


def values_under(fit: Fit, scenario: Scenario, observed: Values, weights: Floats, group: Ints) -> Values:
    """The predictors in a scenario. Summaries are weighted, and taken within each group."""
    encoding, totals = fit.problem.encoding, np.bincount(group, weights)
    numbers: dict[str, Any] = {}
    shares: dict[str, Any] = {}

    def means(name: str, level: Level | None) -> Floats:
        return divide(np.bincount(group, weights * observed.of(name, level)), totals)

    for name, summary in scenario.summaries.items():
        if name in encoding.levels:
            levels = encoding.levels[name]
            base = levels[0] if encoding.bases[name] is None else encoding.bases[name]
            table = {level: means(name, level) for level in levels} if summary == "mean" else {}
            shares[name] = {
                "mean": lambda level, table=table: table[level][group],
                "base": lambda level, base=base: level == base,
                "asbalanced": lambda _, levels=levels: 1 / len(levels),
            }[summary]
        if summary == "mean" and not fit.problem.data[name].is_string:
            numbers[name] = means(name, None)[group]
        elif name not in encoding.levels:
            numbers[name] = _summary(summary, observed.of(name, None), weights, group)
    return with_fixed(Values(observed.data, observed.rows, observed.size, numbers, shares), scenario.fixed)


def with_fixed(values: Values, fixed: Mapping[str, Level]) -> Values:
    shares: Any = {name: lambda level, value=value: level == value for name, value in fixed.items()}
    return Values(
        values.data, values.rows, values.size, {**values.numbers, **fixed}, {**values.shares, **shares}
    )


def _summary(summary: str, x: Floats, weights: Floats, group: Ints) -> Floats:
    """Zero, an extreme or a percentile of each group, by the rule of Stata's ``summarize``."""
    column = np.zeros(len(x))
    order = np.lexsort((x, group))
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if summary != "zero" else ():
        if summary in ("min", "max"):
            column[rows] = x[rows[0 if summary == "min" else -1]]
            continue
        shares, p = (
            np.cumsum(weights[rows]) / weights[rows].sum(),
            50 if summary == "median" else int(summary[1:]),
        )
        column[rows] = np.mean([x[rows[np.argmax(shares > p / 100 + slack)]] for slack in (-1e-10, 1e-10)])
    return column
