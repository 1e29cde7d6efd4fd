"""The terms of a model, a calibration or an imputation, from Stata's factor-variable notation."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, TypeAlias

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column, Level, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.names import CONSTANT
from sharestat.engine.terms.parsing import parsed
from sharestat.engine.terms.time_operators import OPERATORS, Shift, shifts_of, split

MOST_TERMS = 5_000
_GRAMMAR = Path(__file__).with_name("terms.lark")
_REMEDY = "Write terms such as age, i.educ, ib2.educ, i.sex#i.educ or i.sex##c.age."
_OPERATOR = re.compile(r"i?(?:(\d+)|\(([^()]*)\))?(?:(bn)|b(\d+)|b\(([^()]*)\)|(b))?")
_WITH_TIME = re.compile(rf"(c|{_OPERATOR.pattern})(?P<time>{OPERATORS})")
Rule: TypeAlias = Literal["first", "last", "frequent", "none", "level", "position"]
_RULES: dict[str, Rule] = {
    "first": "first", "last": "last", "freq": "frequent", "frequent": "frequent", "none": "none",
}  # fmt: skip
Bare: TypeAlias = Literal["continuous", "factor", "by type"]
"""What a name with no operator is, outside an interaction. ``by type``: a factor if it holds text."""


@dataclass(frozen=True)
class Base:
    """How a factor's reference level is chosen."""

    rule: Rule = "first"
    value: Level | None = None
    """The level, or its position from 1."""


@dataclass(frozen=True)
class Part:
    """One variable within a term."""

    variable: str
    """Its name, with any time-series operator, as in ``L2.x``."""
    factor: bool | None = None
    """None until it is known whether a bare name stands alone (continuous) or is crossed (a factor)."""
    base: Base | None = None
    only: tuple[Level, ...] = ()
    """The levels that get an indicator, if not all."""


Term: TypeAlias = tuple[Part, ...]
Predictors: TypeAlias = str | Sequence[str | Term]


def parse_terms(text: str) -> Any:
    """The tree of a list of terms, which needs no data."""
    return parsed(_GRAMMAR, "terms", text, "the list of terms", _REMEDY)


def terms_of(predictors: Predictors, data: Dataset, *, bare: Bare = "continuous") -> tuple[Term, ...]:
    """The terms, each once. A variable that has a base in the data's characteristics (`fvset`) gets it.

    Where ``bare`` names are factors, as in a calibration, ``_cons`` is the term with no parts.
    """
    terms: list[Term] = []
    for item in [predictors] if isinstance(predictors, str) else predictors:
        if isinstance(item, tuple) and all(isinstance(part, Part) for part in item):
            terms.append(item)
        elif not isinstance(item, str):
            raise ShareError(f"{item!r} is not a term", _REMEDY)
        elif item in data:
            terms.append((Part(item),))
        elif item.strip():
            for node in parse_terms(item).children:
                constant = bare == "factor" and node.children == [None, CONSTANT, None, None]
                terms += [()] if constant else _expand(node, data)
    terms = [tuple(_decided(part, bare, data) for part in term) for term in terms]
    bases = _bases(terms, data)
    distinct: dict[Any, Term] = {}
    for term in terms:
        based = tuple(replace(part, base=bases.get(part.variable)) if part.factor else part for part in term)
        distinct.setdefault(key_of(based), based)
    return tuple(distinct.values())


def column_of(name: str, data: Dataset) -> Column:
    """The variable of that name, or the one that a name such as ``L.x`` is made from."""
    return data[name if name in data else split(name)[1]]


def key_of(parts: Iterable[Part]) -> tuple[Any, ...]:
    """What makes two terms the same, whatever the order of their parts."""
    return tuple(sorted((part.variable, bool(part.factor), part.only) for part in parts))


def crossed(left: Sequence[Term], right: Sequence[Term]) -> list[Term]:
    """Each term of one list times each of the other. A factor times itself is that factor."""
    if len(left) * len(right) > MOST_TERMS:
        raise ShareError(f"the model has more than {MOST_TERMS:,} terms", "Cross fewer variables.")
    return [
        (*a, *(part for part in b if not (part.factor and key_of([part])[0] in key_of(a))))
        for a in left
        for b in right
    ]


def variables_of(terms: Iterable[Term]) -> list[str]:
    return list(dict.fromkeys(part.variable for term in terms for part in term))


def variable_named(word: str, names: Sequence[str], data: Dataset) -> str:
    """The one of ``names`` that a word spells or abbreviates."""
    longer = [name for name in names if name.startswith(word)]
    if word in names or not longer:
        data[word]
        return word
    if len(longer) > 1:
        raise ShareError(
            f"{word} is an ambiguous abbreviation",
            f"It could be {listing(longer, 6)}.",
            word,
            kind="unknown name",
        )
    return longer[0]


def level_of(typed: Level, column: Column, variable: str) -> Level:
    """The level that a code or a value label stands for. A numeral is a code, unless it is in quotes."""
    if not isinstance(typed, str):
        return f"{typed:.16g}" if column.is_string else float(typed)
    word = typed.strip().strip('"')
    if column.is_string:
        return word
    labelled = [level for level, label in column.meta.value_labels.items() if label == word]
    is_number, quoted = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", word), typed.strip().startswith('"')
    if len(labelled) > 1 and (quoted or not is_number):
        cause = f"{word} is the label of several levels of {variable}"
        raise ShareError(cause, f"Give one of their codes: {listing(map(level_text, labelled))}.", word)
    if labelled and (quoted or not is_number):
        return labelled[0]
    if is_number:
        return float(word)
    raise ShareError(f"{word} is not a level of {variable}", "Give a code, or a value label.", word)


def base_of(word: str, column: Column, variable: str) -> Base:
    """A base as it is typed within ``ib()``."""
    word = word.strip()
    if word in _RULES:
        return Base(_RULES[word])
    if re.fullmatch(r"#\d+", word):
        return Base("position", float(word[1:]))
    return Base("level", level_of(word, column, variable))


def _decided(part: Part, bare: Bare, data: Dataset) -> Part:
    text = column_of(part.variable, data).is_string
    if part.factor is None:
        part = replace(part, factor=bare == "factor" or (text and bare == "by type"))
    if text and not part.factor:
        cause = f"{part.variable} holds text, so it cannot be a continuous predictor"
        remedy = f"Write i.{part.variable} for its categories, or convert it with `destring`."
        raise ShareError(cause, remedy, part.variable, kind="type mismatch")
    return part


def _bases(terms: Sequence[Term], data: Dataset) -> dict[str, Base]:
    """A base that is given once holds in every term."""
    bases: dict[str, Base] = {}
    factors = [part for term in terms for part in term if part.factor]
    for part in factors:
        if part.base and bases.setdefault(part.variable, part.base) != part.base:
            raise ShareError(f"{part.variable} is given two base levels", "Give it one.", part.variable)
    for name in (part.variable for part in factors):
        if name not in bases and (stored := data.characteristics.get(f"{name}[fv_base]")):
            bases[name] = base_of(stored, data[name], name)
    return bases


def _expand(node: Any, data: Dataset) -> list[Term]:
    if node.data == "terms":
        return [term for child in node.children for term in _expand(child, data)]
    if node.data == "variables":
        operator, first, _, last = node.children
        names = _matching(str(first), data) if last is None else _between(str(first), str(last), data)
        return [term for name in names for term in _under(operator, (Part(name),), data)]
    if node.data == "group":
        operator, inner = node.children
        return [term for own in _expand(inner, data) for term in _under(operator, own, data)]
    left, right = (
        [tuple(replace(p, factor=p.factor is not False) for p in term) for term in _expand(child, data)]
        for child in node.children
    )
    both = crossed(left, right)
    return both if node.data == "product" else [*left, *right, *both]


def _under(operator: str | None, term: Term, data: Dataset) -> list[Term]:
    """A term under operators such as ``i.`` or ``c.L.``; several terms if there is a list of lags."""
    terms = [term]
    for word in reversed(re.findall(r"(?:[^.(]|\([^()]*\))+", operator or "")):
        timed = _WITH_TIME.fullmatch(word)
        if timed and not any(_is_level(word, column_of(part.variable, data)) for part in term):
            word, shifts = timed[1], shifts_of(timed["time"])
            terms = [tuple(_shifted(part, shift) for part in own) for own in terms for shift in shifts]
        terms = [tuple(_operated(part, word, data) for part in own) for own in terms]
    return terms


def _shifted(part: Part, shift: Shift) -> Part:
    earlier, name = split(part.variable)
    return replace(part, variable=(earlier + shift).name(name))


def _is_level(word: str, column: Column) -> bool:
    return (column.is_string and word in column.factor[1]) or word in column.meta.value_labels.values()


def _operated(part: Part, word: str, data: Dataset) -> Part:
    if not word or part.factor is not None:
        return part
    operator, name, column = f"{word}.", part.variable, column_of(part.variable, data)
    if word == "c":
        return Part(name, False)
    if not (match := _OPERATOR.fullmatch(word)):
        if _is_level(word, column):
            return Part(name, True, None, (level_of(word, column, name),))
        remedy = "Use i., c., ib#., ibn. or a level; or after `xtset`, L., F., D. or S."
        raise ShareError(f"{operator} is not a factor-variable operator", remedy, operator)
    one, several, none, number, rule, itself = match.groups()
    only = tuple(level_of(typed, column, name) for typed in _listed(one or several or ""))
    if itself and len(only) != 1:
        raise ShareError(f"{operator} names no base level", f"Write, for example, ib2.{name}.", operator)
    typed = "none" if none else one if itself else number or rule
    return Part(name, True, base_of(typed, column, name) if typed else None, only)


def _listed(text: str) -> list[str]:
    words = []
    for word in re.findall(r'"[^"]*"|[^\s,]+', text):
        run = re.fullmatch(r"(\d+)/(\d{1,4})", word)
        words += [str(number) for number in range(int(run[1]), int(run[2]) + 1)] or [word] if run else [word]
    return words


def _matching(pattern: str, data: Dataset) -> list[str]:
    if not set(pattern) & set("*?~"):
        return [variable_named(pattern, data.names, data)]
    if names := [name for name in data.names if fnmatchcase(name, pattern.replace("~", "*"))]:
        return names
    raise ShareError(
        f"no variable matches {pattern}", "`describe` lists the variables.", pattern, kind="unknown name"
    )


def _between(first: str, last: str, data: Dataset) -> list[str]:
    start, stop = (data.names.index(variable_named(end, data.names, data)) for end in (first, last))
    if start > stop:
        raise ShareError(f"{first} comes after {last} in the data", f"Write {last}-{first}.", first)
    return data.names[start : stop + 1]
