"""From models to the steps of a round: one per variable, with its predictors, in a workable order."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import HIDDEN, Dataset, names_of
from sharestat.engine.impute.filters import follow_ups, unconditional_follow_ups
from sharestat.engine.impute.flags import Gaps
from sharestat.engine.impute.model import CATEGORICAL, Model, Reading, Recorder, Rule
from sharestat.engine.terms import grammar

CODED_TEXT = f"{HIDDEN}text"
"""The label name that marks the codes of a text variable."""
PARTNER = "partner_"
"""``partner_x`` is the partner's current value of x."""

Part = tuple[str, bool]
"""A variable, and whether it enters as indicators."""
Term = tuple[Part, ...]
"""A product of variables."""


@dataclass(frozen=True, eq=False)
class Visit:
    """One variable's turn. A two-part model makes two: ownership, and the amount that it gates."""

    name: str
    method: str
    model: Model
    terms: tuple[Term, ...] = ()
    fewer: tuple[Term, ...] | None = None
    """The smaller set of predictors."""
    alone: tuple[Term, ...] = ()
    """The predictors that are not being imputed."""
    eligible: Reading | None = None
    lower: Reading | None = None
    upper: Reading | None = None
    of: Reading | None = None
    weight: Reading | None = None
    brackets: tuple[str, ...] = ()
    gate: str | None = None
    """For an amount, its ownership variable."""
    amount: str | None = None
    """For ownership, its amount. The bounds are then the amount's."""

    joint: tuple[str, ...] = ()
    """For a joint hot deck, all its variables. The first one's turn serves them all."""

    @property
    def drawn(self) -> tuple[str, ...]:
        return self.joint or (self.name,)

    @property
    def sharers(self) -> tuple[str, ...]:
        """The id of those who share the value, if the model names its own."""
        return (self.model.shared,) if isinstance(self.model.shared, str) else ()

    @property
    def outcome(self) -> Term:
        return ((self.name, False),)

    @property
    def description(self) -> str:
        if self.amount or (self.joint and self.joint[0] != self.name):
            return "probit" if self.amount else f"with {self.joint[0]}"
        return self.model.method + (f", {self.scale}" if self.scale != "linear" else "")

    @property
    def scale(self) -> str:
        return "linear" if self.amount else self.model.scale

    @property
    def title(self) -> str:
        return f"ownership of {self.amount}" if self.amount else self.name

    @property
    def ruled_by(self) -> list[str]:
        """The variables that must be up to date before this step."""
        readings = (self.eligible, self.lower, self.upper, self.of, self.weight)
        return [*(name for reading in readings if reading for name in reading.names), *names_of(self.gate)]

    @property
    def reads(self) -> list[str]:
        return [
            *variables_of((*self.terms, *(self.fewer or ()))),
            *self.ruled_by,
            *self.brackets,
            *self.sharers,
        ]


@dataclass(eq=False)
class Equations:
    """The steps, and the data with any columns that they added."""

    data: Dataset
    coupled: bool
    steps: list[Visit] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def base(self, name: str) -> str:
        """The variable itself, for a partner's value of it."""
        return name.removeprefix(PARTNER) if name not in self.data else name

    def column(self, name: str) -> Column:
        if self.base(name) != name and not self.coupled:
            remedy = "Name the variable that two partners share in couple()."
            raise ShareError(f"{name} needs to know who the partners are", remedy, name)
        return self.data[self.base(name)]

    def reading(self, rule: Rule, variable: str) -> Reading | None:
        if rule is None:
            return None
        if isinstance(rule, str):
            self.column(name := rule.replace("@", variable))
            return Reading((name,), name)
        if callable(rule):
            recorder = Recorder(lambda name: self.column(name).values)
            Reading((), rule)(recorder, len(self.data))
            return Reading(tuple(recorder), rule)
        if np.ndim(rule) == 0:
            return Reading((), float(rule))
        name = f"{HIDDEN}rule {len(self.data.columns)}"
        self.data = self.data.assign({name: np.array(rule, dtype=float)})
        return Reading((name,), name)

    def terms(self, predictors: str | Iterable[str]) -> list[Term]:
        """Terms in the factor notation of models, in which partners' values are variables too."""
        texts, data = names_of(predictors), self.data
        if any(PARTNER in text for text in texts):
            mirrors = {PARTNER + name: data[name] for name in data.names if PARTNER + name not in data}
            data = data.assign(mirrors)
        return list(
            dict.fromkeys(
                tuple(map(self._part, term)) for term in grammar.terms_of(texts, data, bare="by type")
            )
        )

    def _part(self, part: grammar.Part) -> Part:
        name = part.variable
        if part.only or self.base(name) not in self.data:
            remedy = "Write x, i.x, or products such as i.a##c.x. For anything else, `generate` a variable."
            raise ShareError(
                f"{name if not part.only else f'one level of {name}'} cannot be a predictor here",
                remedy,
                name,
            )
        return name, bool(part.factor) or self.column(name).meta.label_name == CODED_TEXT


def variables_of(terms: Iterable[Term]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name, _ in term))


def equations(
    data: Dataset,
    models: Sequence[Model],
    predictors: str | Sequence[str],
    fallback: str | Sequence[str] | None,
    gaps: Gaps,
    coupled: bool,
) -> Equations:
    """Each variable is predicted by ``predictors`` and by the other imputed variables, but no aggregate."""
    asked = [(name, model) for model in models for name in names_of(model.variables)]
    names = [name for name, _ in asked] + [m.owner.replace("@", name) for name, m in asked if m.owner]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ShareError(f"{twice[0]} has more than one model", "Give each variable one.", twice[0])
    if not asked:
        raise ShareError("there is no variable to impute", "Give at least one model.")
    blank: Array = np.full(len(data), np.nan)
    new = [name for name, model in asked if model.method == "aggregate" and name not in data]
    new += [f"{HIDDEN}owns {name}" for name, model in asked if model.method == "twopart" and not model.owner]
    system = Equations(data.assign(dict.fromkeys(new, blank)), coupled)
    for name in names:
        system.data.numeric(name)
    common = system.terms(predictors)
    fewer = None if fallback is None else system.terms(fallback)
    imputed: list[Term] = [
        ((name, _is_categorical(data, name, m)),) for name, m in asked if m.of is None and m.predicts
    ]
    for name, model in asked:
        system.steps += _steps(system, name, model, common, imputed, fewer)
    system.steps = _without_follow_ups(system, _ordered(system), gaps)
    return system


def _is_categorical(data: Dataset, name: str, model: Model) -> bool:
    if data[name].meta.label_name == CODED_TEXT:
        return True
    labelled = model.method == "hotdeck" and _is_labelled(data[name])
    return (model.method in CATEGORICAL or labelled) and not model.continuous


def _is_labelled(column: Column) -> bool:
    """Whether every value is a labelled code."""
    codes = [key for key in column.meta.value_labels if not isinstance(key, str)]
    return not column.is_string and bool(np.isin(column.values[~column.missing], codes).all())


def _without_follow_ups(system: Equations, steps: list[Visit], gaps: Gaps) -> list[Visit]:
    """No filter question is predicted from its follow-ups, which would only give back its last draw."""
    conditions = {s.name: [system.base(name) for name in s.eligible.names] for s in steps if s.eligible}
    parts = {s.name: [system.base(name) for name in s.of.names] for s in steps if s.of}
    barred = follow_ups(conditions, parts, {step.name: step.gate for step in steps if step.gate})
    filters = [step for step in steps if step.method in CATEGORICAL or step.method == "hotdeck"]
    candidates = {
        step.name: [name for name in variables_of(step.terms) if name not in (*conditions, *parts)]
        for step in filters
        if not step.name.startswith(HIDDEN)
    }
    for name, found in unconditional_follow_ups(system.data, candidates, gaps).items():
        barred.setdefault(name, set()).update(found)
        system.notes.append(
            f"Not used to predict {name}, whose answer decides whether they apply: {listing(found)}. "
            f"To impute them for those whose {name} is imputed, give them a condition."
        )
    imputed, kept = {step.name for step in steps}, []
    for step in steps:
        gone = set().union(*(barred.get(name, ()) for name in step.drawn))
        own = system.terms(
            [word.replace("@", step.amount or step.name) for word in names_of(step.model.include)]
        )
        if asked := [name for name in variables_of(own) if name in gone]:
            cause = f"{asked[0]} depends on the answer to {step.title}, so it cannot predict that"
            raise ShareError(cause, "Take it out of include().", asked[0])
        terms, fewer = _without(step.terms, gone), None if step.fewer is None else _without(step.fewer, gone)
        alone = _without(terms, {name for name in variables_of(terms) if system.base(name) in imputed})
        kept.append(replace(step, terms=terms, fewer=fewer, alone=alone))
    return kept


def _without(terms: Iterable[Term], gone: Container[str | None]) -> tuple[Term, ...]:
    return tuple(term for term in dict.fromkeys(terms) if not any(name in gone for name, _ in term))


def _steps(
    system: Equations,
    name: str,
    model: Model,
    common: list[Term],
    imputed: list[Term],
    fewer: list[Term] | None,
) -> list[Visit]:
    gate = (model.owner or f"{HIDDEN}owns @").replace("@", name) if model.method == "twopart" else None
    joint = names_of(model.variables) if model.joint else ()

    def without(terms: Iterable[Term], gone: Iterable[str] = ()) -> tuple[Term, ...]:
        barred = {name, gate, *joint, *gone, *([PARTNER + name, f"{PARTNER}{gate}"] if model.shared else [])}
        return _without(terms, barred)

    def own(words: str | Sequence[str]) -> list[Term]:
        return system.terms([word.replace("@", name) for word in names_of(words)])

    omitted = variables_of(own(model.omit))
    if absent := [other for other in omitted if other not in variables_of([*common, *imputed])]:
        raise ShareError(f"{absent[0]} is not a predictor of {name}", "Take it out of omit().", absent[0])
    terms = without([*without([*common, *(imputed if model.imputed else ())], omitted), *own(model.include)])
    smaller = None if fewer is None else without(fewer)
    if model.method == "hotdeck":
        classes = (part for term in own(model.classes) or common for part in term)
        terms = without(
            ((other, is_factor or _is_labelled(system.column(other))),) for other, is_factor in classes
        )
        smaller = None
    step = Visit(
        name,
        model.method if gate is None else "pmm" if model.knn else "regress",
        model,
        () if model.method == "aggregate" else terms,
        None if model.method == "aggregate" else smaller,
        eligible=system.reading(model.eligible, name),
        lower=system.reading(model.lower, name),
        upper=system.reading(model.upper, name),
        weight=system.reading(model.weight, name),
        of=system.reading(model.of, name),
        brackets=_brackets(system.data, name, model),
        gate=gate,
        joint=joint,
    )
    if gate is None:
        return [step]
    return [replace(step, name=gate, method="probit", brackets=(), gate=None, amount=name), step]


def _brackets(data: Dataset, name: str, model: Model) -> tuple[str, ...]:
    if isinstance(model.brackets, bool):
        stem = name if f"{name}ub" in data else name.removesuffix("e")  # SHARE: co002e, co002ub
        names = [f"{stem}{end}" for end in ("ub", "v1", "v2", "v3")] * model.brackets
    else:
        names = [word.replace("@", name) for word in names_of(model.brackets)]
    if len(names) == 1:
        raise ShareError("brackets need thresholds", "Give the result, then each threshold.", "brackets")
    if absent := [other for other in names if other not in data]:
        remedy = "Name the result and then the thresholds, as in brackets(@ub @v1 @v2 @v3)."
        raise ShareError(
            f"the brackets of {name} need {absent[0]}, which is not in the data", remedy, "brackets"
        )
    for other in names:
        data.numeric(other)
    return tuple(names)


def _ordered(system: Equations) -> list[Visit]:
    """The steps as they were given, but each after those that its conditions and bounds read."""
    waiting, ordered = {step.name: step for step in system.steps}, []
    while waiting:
        free = (s for s in waiting.values() if not any(system.base(name) in waiting for name in s.ruled_by))
        if (step := next(free, None)) is None:
            names = [name for name in waiting if not name.startswith(HIDDEN)]
            cause = f"the conditions, bounds or aggregates of {listing(names)} depend on themselves"
            raise ShareError(
                cause, "Let each depend only on variables that can be imputed before it.", names[0]
            )
        ordered.append(waiting.pop(step.name))
    return ordered
