"""What `margins` is asked for, checked against the model: factors, effects and fixed values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import product
from math import isfinite, prod
from typing import Any, Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.describe.statistics import quantiles
from sharestat.engine.models.fit import Fit
from sharestat.engine.terms.encoding import Values, cells_in, count_of, required_level
from sharestat.engine.terms.grammar import Term, level_of, terms_of, variable_named
from sharestat.engine.terms.time_operators import split

MOST_MARGINS = 5_000
SUMMARIES = re.compile(r"mean|median|min|max|zero|base|asbalanced|asobserved|p[1-9]\d?")
_CLASSES = ("_all", "_factor", "_continuous")
EffectKind: TypeAlias = Literal["dydx", "eydx", "dyex", "eyex"]
At: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None


@dataclass(frozen=True)
class Generated:
    """In ``at``, a predictor's value in each row: the variable ``column``, which ``words`` describe."""

    column: str
    words: str = ""


@dataclass(frozen=True)
class Scenario:
    """Predictors that are fixed at a value, or at a summary of their own values such as ``mean``."""

    fixed: Mapping[str, Level]
    summaries: Mapping[str, str]
    generated: Mapping[str, Generated] = field(default_factory=dict)

    @property
    def copies(self) -> dict[str, str]:
        """The predictors that take their values from another variable."""
        return {name: own.column for name, own in self.generated.items()}

    def describe(self) -> str:
        words = [f"{name} = {level_text(value)}" for name, value in self.fixed.items()]
        words += [f"{name} = {own.words or own.column}" for name, own in self.generated.items()]
        for summary in dict.fromkeys(self.summaries.values()):
            words.append(
                f"({summary}) " + " ".join(name for name, own in self.summaries.items() if own == summary)
            )
        return ", ".join(words)


def factor_terms(fit: Fit, text: str) -> list[Term]:
    """The terms whose levels get margins. With none, there is the one overall margin."""
    levels = fit.problem.encoding.levels
    terms = list(terms_of(text, fit.problem.data, bare="factor"))
    for part in (part for term in terms for part in term):
        name = part.variable
        if not part.factor:
            raise ShareError(f"{name} is not a factor here", "Use dydx() or at() for it.", name)
        if name not in levels:
            remedy = f"Write i.{name} in the model, or use dydx({name}), at({name}=...) or over({name})."
            raise ShareError(f"{name} is not a factor of the model", remedy, name)
    return terms or [()]


def cells_of(fit: Fit, term: Term) -> list[dict[str, Level]]:
    known = fit.problem.encoding.levels
    require_few(count_of(term, known))
    return [cell.levels for cell in cells_in(term, known)]


def predictors_named(fit: Fit, words: str | Sequence[str], extras: Sequence[str] = ()) -> list[str]:
    """The model's predictors that some names, wildcards or ``_all``, ``_factor`` and ``_continuous`` mean."""
    encoding, found = fit.problem.encoding, []
    every = [*encoding.variables, *extras]
    classes = dict(
        zip(_CLASSES, (every, list(encoding.levels), [*encoding.continuous, *extras]), strict=True)
    )
    for word in (w for item in names_of(words) for w in ([item] if item in every else item.split())):
        bare = word if word in every else re.sub(r"^[ic]\.", "", word)
        bare = bare if bare in every else split(bare)[0].name(split(bare)[1])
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
        generated: dict[str, Generated] = {}
        for key, value in sorted(
            [*defaults.items(), *given.items()], key=lambda item: item[0] not in _CLASSES
        ):
            for name in predictors_named(fit, key, extras):
                if isinstance(value, Generated):
                    if name in factors:
                        raise ShareError(f"the factor {name} cannot be generated", "Give it a level.", name)
                    generated[name] = value
                elif not (isinstance(value, str) and SUMMARIES.fullmatch(value)):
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
            name: own
            for name, own in summaries.items()
            if own != "asobserved" and name not in values | generated
        }
        require_few(len(scenarios) + prod(map(len, values.values())))
        cells = product(*map(dict.fromkeys, values.values()))
        scenarios += [Scenario(dict(zip(values, cell, strict=True)), summaries, generated) for cell in cells]
    if not scenarios:
        raise ShareError("at() gives a predictor no value", "Give one or more.", "at")
    return scenarios


def require_few(count: int) -> None:
    if count > MOST_MARGINS:
        raise ShareError(f"there would be over {MOST_MARGINS:,} margins", "Ask for fewer values or groups.")


def _value(fit: Fit, name: str, typed: Any) -> Level:
    column = fit.problem.data[name]
    is_label = isinstance(typed, str) and typed in column.meta.value_labels.values()
    level = level_of(f'"{typed}"' if is_label else typed, column, name)  # text such as "1" is no code
    if name in fit.problem.encoding.levels:
        return required_level(level, name, fit.problem.encoding.levels[name])
    if isinstance(level, str) or not isfinite(level):
        raise ShareError(f"{name} cannot be set to a missing value", "Give a number.", name)
    return level


@dataclass(frozen=True, eq=False)
class Setting:
    """The values that a scenario gives some predictors in one group."""

    numbers: Mapping[str, Level]
    shares: Mapping[str, Mapping[Level, float]]
    """For a factor, the value of each level's indicator; zero for a level that is not listed."""
    copies: Mapping[str, str]

    @property
    def names(self) -> set[str]:
        return {*self.numbers, *self.shares, *self.copies}

    def fixing(self, fixed: Mapping[str, Level]) -> Setting:
        shares = {name: {level: 1.0} for name, level in fixed.items()}
        return Setting({**self.numbers, **fixed}, {**self.shares, **shares}, self.copies)

    def on(self, observed: Values) -> Values:
        copies = {name: observed.of(source, None) for name, source in self.copies.items()}
        return replace(observed, numbers={**copies, **self.numbers}, shares=self.shares)


def setting_of(fit: Fit, scenario: Scenario, observed: Values, weights: Floats) -> Setting:
    """A scenario in one group. Its summaries are weighted, by the rules of Stata's ``summarize``."""
    encoding, numbers, shares = fit.problem.encoding, dict[str, Level](), dict[str, Mapping[Level, float]]()

    def mean(name: str, level: Level | None) -> float:
        return float(divide(weights @ observed.of(name, level), weights.sum()))

    for name, summary in scenario.summaries.items():
        levels = encoding.levels.get(name, ())
        if levels and summary == "base":
            shares[name] = {base_level(fit, name): 1.0}
        elif levels:
            shares[name] = {
                level: mean(name, level) if summary == "mean" else 1 / len(levels) for level in levels
            }
        if summary == "mean" and not fit.problem.data[name].is_string:
            numbers[name] = mean(name, None)
        elif not levels:
            numbers[name] = _summary(summary, observed.of(name, None), weights)
    return Setting(numbers, shares, scenario.copies).fixing(scenario.fixed)


def base_level(fit: Fit, name: str) -> Level:
    """What a factor's effects are measured from: its base, or with none its first level."""
    base = fit.problem.encoding.bases[name]
    return fit.problem.encoding.levels[name][0] if base is None else base


def _summary(summary: str, x: Floats, weights: Floats) -> float:
    if summary in ("zero", "min", "max"):
        return {"zero": 0.0, "min": x.min(), "max": x.max()}[summary]
    return float(quantiles(x, [0.5 if summary == "median" else int(summary[1:]) / 100], weights)[0])
