"""Finding an estimate by any of the names that Stata has for it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product

from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.models.fit import Fit
from sharestat.engine.result.names import Key as Key
from sharestat.engine.result.names import key_of as key_of
from sharestat.engine.result.result import Joint, Result


def joint_of(result: Result) -> Joint:
    if not isinstance(result, Result) or result.joint is None:
        raise ShareError("there are no estimates to work on", "Start from a mean, a table or a model.")
    return result.joint


def as_estimated(result: Result) -> Result:
    """The estimator's own result, without the other intervals or the tests that were added to it."""
    while result.call and result.call.kind == "restated":
        result = result.call.arguments["result"]
    return result


def fit_of(result: Result) -> Fit | None:
    """The model behind a result; that of the first imputation for a pooled one."""
    model = joint_of(result.imputations[0] if result.imputations else result).model
    return model if isinstance(model, Fit) else None


def coefficient_position(result: Result, name: str) -> int | None:
    """Where an estimate stands in ``result.joint``; None for a base or omitted term, which counts as zero.

    A model's equation may be written ``eq:x`` or ``[eq]x``, by code, label or number (``#1``). A group of
    ``over()`` may be written ``c.y@1.sex``, or in the older ways ``[y]1``, ``[y]Male`` and ``[y]_subpop_1``.
    """
    return Names(result).position(name)


class Names:
    """The names of one result's estimates."""

    def __init__(self, result: Result) -> None:
        self.result, self.names, self.fit = result, list(joint_of(result).names), fit_of(result)
        self.keys = [key_of(name) for name in self.names]
        self.equations = list(dict.fromkeys(equation for equation, _ in self.keys))

    def position(self, name: str) -> int | None:
        """As `coefficient_position`. A name with no equation is in the first that has it."""
        return self.positions(name)[0]

    def positions(self, name: str) -> list[int | None]:
        """The estimate of this name in each equation, or in the one that it names."""
        name = re.sub(r"^(\[[^\]]*\])?\s*_(?:b|coef)\[(.*)\]$", r"\1\2", name.strip())
        if name in self.names:
            return [self.names.index(name)]
        typed, parts = key_of(name)
        equation = self.equation(typed)
        for spelled in (parts, tuple(sorted(map(self._in_full, parts)))):
            own = (i for i, key in enumerate(self.keys) if key[1] == spelled and equation in ("", key[0]))
            if found := list(own):
                return [*found]
            if spelled in self.zeros and equation in ("", *self.equations, self.base_equation):
                return [None]
            if equation and equation == self.base_equation and any(spelled == key[1] for key in self.keys):
                return [None]
        found = list(self._older(typed, re.sub(r"^\[.*?\]|^.*:|[\s\"]", "", name)))
        if len(found) > 1:
            options = listing([self.names[i] for i in found], 6)
            raise ShareError(f"{name} is ambiguous", f"It could be {options}.", name)
        if not found:
            error = unknown("estimate", name, self.names, kind="unknown name")
            raise ShareError(
                error.cause, f"The estimates are {listing(self.names, 12)}.", name, kind=error.kind
            )
        return [*found]

    def equation(self, typed: str) -> str:
        """An equation as the names have it."""
        if re.fullmatch(r"#[1-9]\d{0,5}", typed):
            every = self.equations
            if self.fit and self.base_equation:  # Stata counts the base outcome too
                every = [_compact(level_text(level)) for level in self.fit.problem.outcomes]
            return every[int(typed[1:]) - 1] if int(typed[1:]) <= len(every) else typed
        if self.fit is None or typed in self.equations:
            stacked = [
                own for own in self.equations if typed and own.startswith(f"{typed}_")
            ]  # as after suest
            return stacked[0] if len(stacked) == 1 and typed not in self.equations else typed
        if self.equations == [""]:
            return "" if typed == self.fit.outcome else typed
        return self._code(self.fit.outcome, typed)

    @cached_property
    def base_equation(self) -> str | None:
        if self.fit is None or self.equations == [""]:
            return None
        problem = self.fit.problem
        return _compact(level_text(next(own for own in problem.outcomes if own not in problem.equations)))

    @cached_property
    def zeros(self) -> set[tuple[tuple[str, str], ...]]:
        if self.fit is None:
            return set()
        encoding, fitted = self.fit.problem.encoding, {c.column for c in self.fit.coefficients}
        omitted = [column for column in encoding.columns if column.parts and column not in fitted]
        return {key_of(column.name)[1] for column in (*encoding.references, *omitted)}

    @cached_property
    def _variables(self) -> list[str]:
        return list(dict.fromkeys(variable for _, parts in self.keys for variable, _ in parts))

    def _in_full(self, part: tuple[str, str]) -> tuple[str, str]:
        """A part with its variable unabbreviated, and a code in place of a label."""
        variable, level = part
        longer = [name for name in self._variables if variable and name.startswith(variable)]
        in_data = self.fit is not None and variable in self.fit.problem.data
        variable = longer[0] if len(longer) == 1 and not in_data else variable
        return variable, self._code(variable, level)

    def _code(self, variable: str, word: str) -> str:
        labels: Mapping[Level, str] = self.result.labels.get(variable, {})
        if self.fit and variable in self.fit.problem.data:
            labels = self.fit.problem.data[variable].meta.value_labels
        return next((level_text(key) for key, label in labels.items() if word in _spellings(label)), word)

    def _older(self, equation: str, term: str) -> Iterator[int]:
        """The rows that a name of Stata 15 or earlier means."""
        result = self.result
        if self.fit or len(result) != len(self.names):
            return
        groups: dict[tuple[object, ...], int] = {}
        ranks = [list(dict.fromkeys(keys)) for keys in result.levels.values()]
        for row, own in enumerate(result.terms):
            words = {
                variable: {level_text(key), *_spellings(result.level_label(variable, key))}
                for variable, keys in result.levels.items()
                if (key := keys[row]) is not None
            }
            numbered = f"_ratio_{list(dict.fromkeys(result.terms)).index(own) + 1}" if "/" in own else own
            owns = words.pop(own, {own, numbered})
            group = groups.setdefault(tuple(result.levels[name][row] for name in words), len(groups) + 1)
            over = {f"_subpop_{group}"}.union(*words.values() if len(words) == 1 else ())
            pairs = set(product({*owns, ""}, over) if words else product({own, ""}, owns))
            pairs |= {("", _cell_name(result, ranks, row))} if result.totals is not None else set()
            if (equation, term) in pairs:
                yield row


def _cell_name(result: Result, ranks: Sequence[list[Level | None]], row: int) -> str:
    """``p12``: row 1, column 2 of a table."""
    numbers = (rank.index(keys[row]) + 1 for rank, keys in zip(ranks, result.levels.values(), strict=True))
    return "p" + "".join(map(str, numbers))


def _spellings(label: str) -> set[str]:
    return {_compact(label), re.sub(r"\W", "_", label)} - {""}


def _compact(text: str) -> str:
    return "".join(text.split())
