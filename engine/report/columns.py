"""What one column of a table holds: a result's numbers by row, and the words for those rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import logit_interval, t_interval, t_probability
from sharestat.engine.data.column import Level, Meta, level_shown, level_text
from sharestat.engine.result.names import CONSTANT, Regressor, key_of, slots_of
from sharestat.engine.result.result import RATIO_NAMES, Result

Part = tuple[str, Level | None]
Cells = dict[str, float | str]
TOTAL = np.inf
"""The level that stands for all the levels of a variable."""
_ANCILLARY = re.compile(r"/|(?:var|sd|cov|corr)\(")


@dataclass(frozen=True, eq=False)
class Row:
    """A row's variables and levels. Rows of different models are equal if they are the same term."""

    parts: tuple[Part, ...]
    equation: str = ""
    spelled: str = ""
    """Its name, where that is not made from its parts."""

    @classmethod
    def named(cls, name: str) -> Row:
        """From a name such as ``age``, ``2.educ#c.age`` or ``Male:income``."""
        equation, _, term = name.rpartition(":")
        parts = (key_of(word)[1][0] for word in term.split("#"))
        if not re.fullmatch(r"(?:(?:c|co|o|\d+b?n?o?)\.)?[^\W\d]\w*(?:#(?:\w+\.)?\w+)*", term):
            return cls(((term, None),), equation)
        own = tuple((v, float(level) if level.isdigit() else level or None) for v, level in parts)
        return cls(() if term == CONSTANT else own, equation)

    @cached_property
    def _key(self) -> tuple[str, tuple[Part, ...]]:
        return self.equation, tuple(sorted(self.parts, key=lambda part: (part[0], str(part[1]))))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Row) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def term(self) -> str:
        return self.spelled or Regressor(self.parts).name

    @property
    def block(self) -> tuple[str, tuple[tuple[str, bool], ...]]:
        """What the levels of one factor, or the cells of one interaction, have in common."""
        return self.equation, tuple((name, level is None) for name, level in self._key[1])

    @property
    def has_levels(self) -> bool:
        return any(level is not None for _, level in self.parts)

    @property
    def ancillary(self) -> bool:
        """Whether it is a cut point or a variance, and not the coefficient of a term."""
        return bool(_ANCILLARY.match(self.term)) or self.equation.startswith("/")

    def matches(self, pattern: str) -> bool:
        """Whether it is ``2.educ``, ``i.educ``, ``educ``, ``*.educ``, ``3:age`` or ``3:``, say."""
        equation, _, term = pattern.rpartition(":")
        if equation and not fnmatchcase(self.equation, equation):
            return False
        factors = "#".join(f"{'c' if level is None else 'i'}.{name}" for name, level in self.parts)
        spellings = (self.term, self.term.lstrip("/"), factors, "#".join(name for name, _ in self.parts))
        term = re.sub(r"(?<![\w.])(\d+)(?:bn|b|o)\.", r"\1.", term) or "*"
        return any(fnmatchcase(own, term) for own in spellings) or key_of(term)[1] == key_of(self.term)[1]


@dataclass(frozen=True)
class Wording:
    """Variables and levels in words: their labels if they have any."""

    metas: Mapping[str, Meta] = field(default_factory=dict)

    def __or__(self, other: Wording) -> Wording:
        """With the other's labels in place of its own, where the other has any."""
        metas = dict(self.metas)
        for name, new in other.metas.items():
            old = metas.get(name, new)
            metas[name] = Meta(
                label=new.label or old.label, value_labels=new.value_labels or old.value_labels
            )
        return Wording(metas)

    def variable(self, name: str) -> str:
        return self.metas.get(name, Meta()).label or name

    def level(self, name: str, level: Level) -> str:
        if level == TOTAL:
            return "Total"
        return self.metas.get(name, Meta()).value_labels.get(level) or level_shown(level) or "(missing)"

    def explicit_level(self, name: str, level: Level) -> str:
        """A level that can stand alone: a bare number gets its variable's name."""
        named = isinstance(level, str) or level == TOTAL or level in self.metas.get(name, Meta()).value_labels
        return self.level(name, level) if named else f"{name} = {level_shown(level)}"

    def heading(self, row: Row) -> str:
        """The variables of a row."""
        if len(row.parts) == 2 and row.parts[0] == row.parts[1]:
            return f"{self.variable(row.parts[0][0])}, squared"
        return " × ".join(self.variable(name) for name, _ in row.parts) or "Constant"

    def under_heading(self, row: Row) -> str:
        """The levels of a row."""
        levels = [(name, level) for name, level in row.parts if level is not None]
        return " × ".join(self.level(*part) for part in levels)

    def alone(self, row: Row) -> str:
        """A row with no heading above it."""
        if not row.has_levels:
            return self.heading(row)
        words = (
            self.variable(v) if level is None else self.explicit_level(v, level) for v, level in row.parts
        )
        return " × ".join(words)


@dataclass(frozen=True)
class Column:
    """One model, or one group of a descriptive table."""

    rows: Mapping[Row, Cells]
    title: str = ""
    references: tuple[Row, ...] = ()
    omitted: tuple[Row, ...] = ()
    stats: Mapping[str, float | str] = field(default_factory=dict)
    outcome: str = ""
    measure: str = ""
    """What an estimate is, such as a coefficient or an odds ratio."""
    exponentiated: bool = False
    level: float = 95
    wording: Wording = Wording()

    @classmethod
    def of(
        cls,
        result: Result,
        title: str = "",
        *,
        eform: bool | None = None,
        level: float | None = None,
        tested: bool = False,
    ) -> Column:
        """A result's estimates: exponentiated or not, or by default as the result has them.

        ``tested`` gives every row a test against zero, which means and margins of tables do not come with.
        """
        if not isinstance(result, Result) or "estimate" not in result.values:
            raise ShareError(f"{title or 'this'} is not a result with estimates", "Give a model, or means.")
        named, references, omitted = _rows_of(result)
        named = _distinct(named)
        logged = np.broadcast_to(np.asarray(result.scale) == "log", len(result))
        wanted = logged if eform is None else np.array([eform and not row.ancillary for row in named], bool)
        wanted = np.where([row.ancillary for row in named], logged, wanted).astype(bool)
        values = _rescaled(result, logged, wanted, level, tested)
        flags = result.values.get("flag", [""] * len(result))
        rows: dict[Row, Cells] = {
            row: {name: float(own[i]) for name, own in values.items()} | {"flag": flags[i]}
            for i, row in enumerate(named)
        }
        exponentiated = any(own and not row.ancillary for row, own in zip(named, wanted, strict=True))
        return cls(
            rows,
            title,
            references,
            omitted,
            result.stats,
            result.outcome,
            _measure(result, exponentiated, bool(logged.any())),
            exponentiated,
            result.layout.level if level is None else level,
            wording_of(result),
        )

    def unstacked(self) -> Iterator[Column]:
        """A column for each equation."""
        equations = list(dict.fromkeys(row.equation for row in self.rows))
        for equation in equations:
            rows = {replace(r, equation=""): own for r, own in self.rows.items() if r.equation == equation}
            yield replace(
                self,
                rows=rows,
                title=self.equation_label(equation) if len(equations) > 1 else self.title,
                outcome="" if len(equations) > 1 else self.outcome,
                references=tuple(replace(r, equation="") for r in self.references if r.equation == equation),
                omitted=tuple(replace(r, equation="") for r in self.omitted if r.equation == equation),
                stats=self.stats if equation == equations[0] else {},
            )

    def equation_label(self, equation: str) -> str:
        is_code = self.outcome and re.fullmatch(r"-?\d+", equation)
        return self.wording.explicit_level(self.outcome, float(equation)) if is_code else equation


def wording_of(result: Result) -> Wording:
    """The labels of the variables behind a result."""
    own = {name: Meta(value_labels=labels) for name, labels in result.labels.items()}
    return Wording(own) | Wording(result.variables)


def levels_in_words(columns: Sequence[Column]) -> str:
    """The confidence level of the columns; if they differ, each level with the places of its models."""
    places: dict[float, list[str]] = {}
    for number, column in enumerate(columns, 1):
        places.setdefault(column.level, []).append(str(number))
    if len(places) == 1:
        return f"{columns[0].level:g}%"
    return " and ".join(
        f"{level:g}% (model{'s' * (len(own) > 1)} {', '.join(own)})" for level, own in places.items()
    )


def row_words(result: Result) -> list[str]:
    """Each row of a result in words."""
    wording = wording_of(result)
    rows = (_row_by_levels(result, row, "") for row in range(len(result)))
    return [wording.alone(row) for row in rows]


def _measure(result: Result, exponentiated: bool, was_exponentiated: bool) -> str:
    if exponentiated:
        heading = result.layout.headers.get("estimate") if was_exponentiated else None
        return heading if result.ratio == "other" and heading else RATIO_NAMES[result.ratio]
    if result.outcome or was_exponentiated:
        return "Coefficient"
    kinds = {"mean": "Mean", "total": "Total", "ratio": "Ratio"}
    if isinstance(result.scale, str) and result.scale in ("percent", "proportion"):
        return result.scale.capitalize()
    return result.layout.headers.get("estimate") or kinds.get(result.kind, "Estimate")


def _rows_of(result: Result) -> tuple[list[Row], tuple[Row, ...], tuple[Row, ...]]:
    """Each row of a result, and a model's base levels and omitted terms."""
    names = list(result.joint.names) if result.joint and len(result.joint.names) == len(result) else []
    slots = slots_of(result) if names else []
    if not any(slot.column for slot in slots):
        return [_row_by_levels(result, i, names[i] if names else "") for i in range(len(result))], (), ()

    def row(number: int) -> Row:
        slot = slots[number]
        equation = "" if slot.equation is None else level_text(slot.equation)
        return Row(slot.column.parts, equation) if slot.column else Row(((slot.name, None),))

    estimated = {slot.position: row(i) for i, slot in enumerate(slots) if slot.position is not None}
    equations = {own.equation for own in estimated.values()}
    absent = [(row(i), slot.status) for i, slot in enumerate(slots) if row(i).equation in equations]
    return (
        [estimated[position] for position in range(len(result))],
        tuple(own for own, status in absent if status == "base" and len(own.parts) == 1),
        tuple(own for own, status in absent if status == "omitted"),
    )


def _distinct(rows: list[Row]) -> list[Row]:
    """A row that has the name of an earlier one is numbered."""
    seen: Counter[Row] = Counter()
    distinct = []
    for row in rows:
        seen[row] += 1
        distinct.append(row if seen[row] == 1 else Row(((f"{row.term} ({seen[row]})", None),), row.equation))
    return distinct


def _row_by_levels(result: Result, row: int, name: str) -> Row:
    levels = {variable: keys[row] for variable, keys in result.levels.items() if keys[row] is not None}
    term = Row.named(result.terms[row])
    own = [part for part in term.parts if part[0] not in levels or part[1] is not None]
    return Row((*own, *levels.items()), term.equation, name.rpartition(":")[2] if ":" not in name else "")


def _rescaled(
    result: Result, logged: np.ndarray, wanted: np.ndarray, level: float | None, tested: bool
) -> dict[str, np.ndarray]:
    """The value columns, taken back to the scale of the tests and then exponentiated where ``wanted``."""
    missing = np.full(len(result), np.nan)
    shown = {
        name: np.asarray(result.values.get(name, missing), dtype=float)
        for name in ("estimate", "se", "t", "p", "ci_low", "ci_high")
    }
    df = result.values.get("df", result.joint.df if result.joint else np.inf)
    with np.errstate(all="ignore"):
        b, low, high = (
            np.where(logged, np.log(shown[k]), shown[k]) for k in ("estimate", "ci_low", "ci_high")
        )
        se = np.where(logged, shown["se"] / shown["estimate"], shown["se"])
        if level is not None and level != result.layout.level:
            low, high = _interval(result, b, se, df, level)
        if "p" not in result.values and tested:
            shown["t"] = divide(b, se)
            shown["p"] = t_probability(shown["t"], df)
        linear = {"estimate": b, "ci_low": low, "ci_high": high}
        shown |= {name: np.where(wanted, np.exp(own), own) for name, own in linear.items()}
        return shown | {"se": np.where(wanted, se * shown["estimate"], se)}


def _interval(
    result: Result, b: np.ndarray, se: np.ndarray, df: object, level: float
) -> tuple[np.ndarray, ...]:
    """At another level. That of a proportion stays a logit interval."""
    unit = {"proportion": 1, "percent": 100}.get(result.scale) if isinstance(result.scale, str) else None
    if unit is None:
        return t_interval(b, se, df, level)
    return tuple(unit * end for end in logit_interval(b / unit, se / unit, df, level))
